"""Scores for each K, and the choice."""
