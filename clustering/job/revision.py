"""What `clustering revise` asks for: one change to the clusters of a run."""

import re
from dataclasses import dataclass
from pathlib import Path

from clustering.errors import InputError


@dataclass(frozen=True)
class Revision:
    """One of `alternative`, `merge` and `split` is set."""

    run: Path  # the live one
    model: str  # that is to change. The run's other models stay as they are
    alternative: int | None = None  # from 1
    merge: tuple[int, ...] = ()  # cluster ids, of which the first stays
    split: int | None = None  # a cluster id
    hold: bool = False

    def __str__(self) -> str:
        if self.merge:
            return f"merged clusters {' and '.join(map(str, self.merge))}"
        if self.alternative:
            return f"took alternative {self.alternative}"
        return f"split cluster {self.split}"


def parse_merge(text: str) -> tuple[int, ...]:
    """Return the ids in a `text` such as 1,3."""
    words = text.split(",") if re.fullmatch(r"( *\d{1,9} *,)+ *\d{1,9} *", text) else []
    if len(ids := tuple(dict.fromkeys(map(int, words)))) < 2:
        raise InputError("Give --merge two or more different cluster ids, such as 1,3.")
    return ids
