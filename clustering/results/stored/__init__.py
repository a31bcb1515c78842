"""The files of a run: how each is written and read."""
