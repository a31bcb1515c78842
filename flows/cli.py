"""The command `clustering`, which is in `clustering/cli/`."""

from clustering.cli import main

__all__ = ["main"]
