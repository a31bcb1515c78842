"""Axes and marks in pixels, for the templates to draw. All text in them stays text."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

INK, FAINT = "#1d2733", "#9aa5b1"

# From Okabe and Ito's and Paul Tol's palettes for colour-blind readers.
_COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9"),
    *("#d55e00", "#332288", "#999933", "#882255", "#666666"),
    *("#44aa99", "#aa4499", "#117733", "#ddcc77", "#663333", "#88ccee"),
)
_LIGHT = ("#e69f00", "#56b4e9", "#cc79a7", "#999933", "#44aa99", "#ddcc77", "#88ccee")
_SHAPES = ("circle", "square", "triangle", "diamond", "cross", "wedge", "star")
_SUFFIXES = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))


class Look(NamedTuple):
    """How a cluster is drawn, everywhere. Its number and shape say what its colour says."""

    id: int
    colour: str
    ink: str  # of text on that colour
    shape: str


def looks(ids: Iterable[int]) -> dict[int, Look]:
    """Give each id a look. Its colour lasts from run to run, unless another id has taken it."""
    found, free = {}, list[str]()
    for cluster in ids:
        free = free or list(_COLOURS)
        colour = _COLOURS[cluster % len(_COLOURS)]
        free.remove(colour := colour if colour in free else free[0])
        ink = "#000" if colour in _LIGHT else "#fff"
        found[cluster] = Look(cluster, colour, ink, _SHAPES[cluster % len(_SHAPES)])
    return found


@dataclass(frozen=True)
class Axis:
    name: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    @classmethod
    def around(cls, name: str, values: Any, whole: bool = False, unit: str = "") -> "Axis":
        """Make an axis that spans the `values`, with ticks at round or at `whole` numbers."""
        low, high = float(np.min(values)), float(np.max(values))
        if high - low <= 1e-12 * abs(high):
            low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
        low, high = low - (high - low) / 20, high + (high - low) / 20
        power = 10.0 ** math.floor(math.log10((high - low) / 6))
        step = next(s * power for s in (1, 2, 5, 10) if (high - low) / (s * power) <= 7)
        step = max(step, 1) if whole else step
        places = np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
        size = max(abs(low), abs(high))
        return cls(name, low, high, [(at, _tick(at, step, size) + unit) for at in places.tolist()])

    def share(self, values: Any) -> Any:
        return (np.asarray(values, float) - self.low) / (self.high - self.low)


def _tick(value: float, step: float, size: float) -> str:
    if not value:
        return "0"
    if not 1e-4 < size < 1e15:
        return f"{value:.{max(1, math.ceil(math.log10(size / step)))}g}"
    scale, suffix = next(
        ((s, x) for s, x in _SUFFIXES if step >= s / 10 and size >= s + 1e3), (1, "")
    )
    return f"{value / scale:,.{max(0, -math.floor(math.log10(step / scale) + 1e-9))}f}{suffix}"


@dataclass
class Chart:
    title: str
    x: Axis
    y: Axis
    note: str = ""
    width: int = 400
    height: int = 270
    marks: list[dict[str, Any]] = field(default_factory=list)

    @property
    def box(self) -> tuple[int, int, int, int]:
        """The left, top, right and bottom of the plot."""
        widest = max((len(text) for _, text in self.y.ticks), default=0)
        return 28 + 7 * widest, 12, self.width - 18, self.height - 42

    def place(self, x: Any, y: Any) -> list[tuple[float, float]]:
        left, top, right, bottom = self.box
        across = left + self.x.share(x) * (right - left)
        down = bottom - self.y.share(y) * (bottom - top)
        return list(zip(*(np.atleast_1d(v).round(1).tolist() for v in (across, down)), strict=True))

    def add(self, kind: str, x: Any, y: Any, *, colour: str = INK, **style: Any) -> None:
        """Add a mark, whose `kind` names a macro of the chart's template."""
        self.marks.append({"kind": kind, "points": self.place(x, y), "colour": colour, **style})
