"""Judges a run by the conditions of `require`."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from clustering.job.require import Condition, Figure

Metrics = dict[str, Any]


def rows_ratio(run: Metrics, live: Metrics) -> float | None:
    """Return the rows that a `run` used over those of the `live` one, which is empty if none."""
    return run["rows"]["used"] / live["rows"]["used"] if "rows" in live else None


def unmet(conditions: Iterable[Condition], run: Metrics, live: Metrics) -> dict[str, str]:
    """Return each condition that the run or any of its models fails, with a sentence on why.

    A figure that the run lacks, as a first run does `drift`, fails none.
    """
    figures = [figure for figure in _figures(run, live) if figure[2] is not None]
    return {
        condition.text: f"{name}{whose} is {_written(value)}, but {condition.text} is required."
        for condition in conditions
        for name, whose, value in figures
        if name == condition.figure and not condition.is_met_by(value)
    }


def _figures(run: Metrics, live: Metrics) -> Iterator[tuple[str, str, Any]]:
    """Yield each figure's name, the words for its model if there are several, and its value."""
    yield "rows", "", run["rows"]["used"]
    yield "rows_ratio", "", rows_ratio(run, live)
    yield "drift", "", run.get("drift", {}).get("alert")
    for name, model in run["models"].items():
        whose, sizes = f" of {name}" * (len(run["models"]) > 1), model["sizes"]
        yield "k", whose, model["k"]
        yield "verdict", whose, model["verdict"]
        yield "stability", whose, min(model.get("stability", ()), default=None)
        yield "smallest", whose, min(sizes) / sum(sizes)
        yield "largest", whose, max(sizes) / sum(sizes)
        yield "retired", whose, len(model["retired_ids"]) if "retired_ids" in model else None


def _written(value: Figure) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return f"'{value}'" if isinstance(value, str) else json.dumps(value)
