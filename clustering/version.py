"""Which code is running."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path


@cache
def build() -> str:
    """The version and a digest of the source, which tells installs of two commits apart."""
    digest = hashlib.sha256()
    for file in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(file.read_bytes())
    return f"{version('clustering-flows')}+{digest.hexdigest()[:8]}"
