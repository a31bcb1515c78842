"""The tables that compare a run with something else: one model with another, and today's means."""

from collections.abc import Mapping, Sequence
from typing import Any

from clustering.features.decoding import Decoder
from clustering.report.grid import Cell, Grid
from clustering.report.segments import Card
from clustering.results.descriptions.drift import by_column
from clustering.results.descriptions.figures import beside

_MOST_CROSSED, _MOST_DRIFTED = 16, 8


def crossing(cells: list[list[int]], down: Sequence[Card], across: Sequence[Card]) -> Grid:
    """Return the rows in each pair of two models' largest segments. `cells` are (a, b, rows)."""
    counts = {(a, b): rows for a, b, rows in cells}
    down, across = _largest(down), _largest(across)

    def cell(a: Card, b: Card) -> Cell:
        rows = counts.get((a.look.id, b.look.id), 0)
        shade = f"rgb(70 90 115 / {0.4 * rows / (a.rows or 1):.0%})"
        return Cell(f"{rows:,}", shade=shade) if rows else Cell()

    return Grid(
        [Cell(), *(Cell(look=b.look) for b in across)],
        [[Cell(a.name, look=a.look), *(cell(a, b) for b in across)] for a in down],
    )


def _largest(cards: Sequence[Card]) -> list[Card]:
    largest = sorted(cards, key=lambda card: -card.rows)[:_MOST_CROSSED]
    return sorted(largest, key=lambda card: card.look.id)


def drifted_columns(features: Mapping[str, dict[str, Any]], decoder: Decoder) -> Grid:
    """Return the `features` of a run's drift whose means moved most, with each list as one."""
    changes = sorted(by_column(features, decoder).items(), key=lambda c: -abs(c[1]["shift"] or 0))
    rows = []
    for name, change in changes[:_MOST_DRIFTED]:
        before, after, shift = change["before"], change["after"], change["shift"]
        spread = (after - before) / shift if shift and before is not None else 0
        moved = Cell("" if shift is None else f"{shift:+z.2f}", "drifted" * change["alert"])
        rows.append([Cell(name), *(Cell(beside(x, spread / 3)) for x in (before, after)), moved])
    return Grid([Cell(), Cell("mean before"), Cell("now"), Cell("shift")], rows)
