"""Which code is running."""

import hashlib
import platform
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path


@cache
def build() -> str:
    """The version and a digest of the source, which tells installs of two commits apart."""
    return f"{version('clustering-flows')}+{source_digest('**/*.py')}"


@cache
def source_digest(*patterns: str) -> str:
    """A digest of the files of this package that match the glob `patterns`."""
    digest = hashlib.sha256()
    for pattern in patterns:
        for file in sorted(Path(__file__).parent.glob(pattern)):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:8]


@cache
def library_versions() -> dict[str, str]:
    """Of those that a result's bits depend on."""
    names = ("numpy", "numba", "pyarrow", "dask")
    return {
        "python": platform.python_version(),
        **{name: import_module(name).__version__ for name in names},
    }
