"""The flow `score`: load, scan, label and publish.

Its body is in `clustering/flows/__init__.py`, where a project's own `flows/` cannot hide it.
"""

from clustering.flows import score

__all__ = ["score"]
