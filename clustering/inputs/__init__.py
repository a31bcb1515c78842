"""From paths to batches of columns."""
