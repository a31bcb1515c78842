"""Finds good starts on the sample, and fits them to all rows."""
