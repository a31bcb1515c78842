"""The flow `train`: load, scan, prepare, search, refine, choose, label and publish.

Its body is in `clustering/flows/__init__.py`, where a project's own `flows/` cannot hide it.
"""

from clustering.flows import train

__all__ = ["train"]
