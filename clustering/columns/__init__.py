"""Decides what each column is, and how its values become numbers or levels."""
