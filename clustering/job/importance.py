"""The key `importance`: how much each source column counts in the squared distances."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

_LEAST, _MOST = 1e-6, 1e6  # beyond which float32 loses the lighter columns
_PAIR = re.compile(r"\s*(.+?)\s*=\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(?:,|$)", re.IGNORECASE)


def as_pairs(value: Any) -> Any:
    """Write a mapping as the pairs name=value that a job stores."""
    return [f"{name}={own}" for name, own in value.items()] if isinstance(value, Mapping) else value


def parse_importance(texts: Iterable[str]) -> dict[str, float]:
    """Return the importance by name or pattern. One text may hold several pairs, with commas."""
    found: dict[str, float] = {}
    for text in texts:
        if _PAIR.sub("", text) or not _PAIR.match(text):
            raise ValueError("write a column and a number, as in tenure=2,age=0.5")
        for name, number in _PAIR.findall(text):
            if name in found:
                raise ValueError(f'give "{name}" one importance')
            if number.count(".") > 1 or not _LEAST <= float(number.rstrip(".") or 0) <= _MOST:
                raise ValueError(
                    f"keep each importance between {_LEAST:f} and {_MOST:,.0f}. To leave a column "
                    "out, use --exclude"
                )
            found[name] = float(number)
    return found
