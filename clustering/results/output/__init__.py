"""The output folder: drafts, the pointer to the latest run, and retention."""
