"""Tables of text, which the page and the terminal both draw."""

from collections.abc import Sequence
from dataclasses import dataclass

from clustering.report.charts import Look

# In pixels, for the widest of the usual fonts.
_CHARACTER, _SMALL_CHARACTER, _PADDING, _BADGE, _PART = 8.2, 7, 14, 28, 90
_LINE = 22  # characters that a row's name needs, lest it wrap at every word
_LONGEST = 60  # characters of a value from the data


@dataclass(frozen=True)
class Cell:
    text: str = ""
    note: str = ""  # in smaller letters, below the text
    look: Look | None = None  # of the segment whose number stands before the text
    shade: str = ""  # the colour behind it
    bar: float | None = None  # from 0 to 1
    parts: Sequence[tuple[Look, float]] = ()  # segments, each with a share

    @property
    def label(self) -> str:
        """The cell as one line, for when it heads a column."""
        return ": ".join(filter(None, [self.text, self.note])) or (
            f"#{self.look.id}" if self.look else ""
        )

    def width(self, line: int) -> float:
        """Return the pixels in which no word is broken, nor a text of up to `line` characters."""
        text = max([min(len(self.text), line), *map(length, self.text.split())]) * _CHARACTER
        note = length(self.note) * _SMALL_CHARACTER
        return max(text, note, _PART * bool(self.parts)) + _BADGE * bool(self.look) + _PADDING


@dataclass(frozen=True)
class Grid:
    """A table whose first cell names each row. On a narrow screen, each row becomes a block."""

    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]

    @classmethod
    def of_columns(cls, columns: Sequence[Sequence[Cell]]) -> "Grid":
        """Each of the `columns` begins with its header."""
        header, *rows = zip(*columns, strict=True)
        return cls(header, rows)

    @property
    def width(self) -> int:
        """The pixels that it needs as a table."""
        columns = enumerate(zip(self.header, *self.rows, strict=True))
        return round(sum(max(c.width(0 if j else _LINE) for c in own) for j, own in columns))


def length(text: str) -> float:
    """Return the width of a `text` in ordinary characters."""
    return len(text) + sum(0.3 * char.isupper() + 0.5 * (char in "mwMW%") for char in text)


def heat(departure: float) -> str:
    """Return a light colour from teal through white to brown, which no segment has."""
    strength = min(abs(departure) / 2, 1) ** 0.8
    end = (216, 160, 80) if departure > 0 else (90, 180, 172)
    return "#" + "".join(f"{round(255 + (part - 255) * strength):02x}" for part in end)


def shortened(text: str, most: int = _LONGEST) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
