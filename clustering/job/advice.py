"""Writes a key and its values as a flag that can be pasted into a shell."""

import glob
import re
import shlex
from collections.abc import Iterable


def option(key: str, values: Iterable[str]) -> str:
    """Return such as --exclude 'Area (sq km)'. A comma would part a name, so ? stands for it."""
    text = ",".join(glob.escape(own).replace(",", "?") if "," in own else own for own in values)
    return f"--{key}{'=' if re.match('-[^0-9.]', text) else ' '}{shlex.quote(text)}"
