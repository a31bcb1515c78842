"""What `import flows` finds first in an install: the wheel has this file as `flows.py`.

Most Prefect projects have a `flows/` of their own. If there is one anywhere, it becomes `flows`,
and ours only adds the modules that it lacks. A folder without this file would hide parts of a
project that is installed as editable, and an `__init__.py` would overwrite an installed project's.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec
from pathlib import Path

__path__ = [str(Path(__file__).with_name("flows"))]


def _find_other() -> ModuleSpec | None:
    """Return what `import flows` would find if clustering-flows were not installed."""
    others = [path for path in sys.path if not any(Path(path).glob("clustering_flows-*.dist-info"))]
    specs = (f.find_spec(__name__, others if f is PathFinder else None) for f in sys.meta_path)
    return next(filter(None, specs), None)


if _spec := _find_other():
    _other = sys.modules[__name__] = module_from_spec(_spec)
    _other.__path__ = [*getattr(_other, "__path__", ()), *__path__]
    if _spec.loader:
        _spec.loader.exec_module(_other)
