"""A run's answer in plain words, which the terminal and Prefect's pages both give."""

import shlex
from typing import Any

from clustering.errors import listed
from clustering.report import findings
from clustering.results.stored.run import Run
from clustering.storage import address

Metrics = dict[str, Any]

_VERDICTS = {
    "clear": " Verdict: clear.",
    "weak": " Verdict: weak; runners-up: {}.",
    "none": " Verdict: none; a way to slice the data, not a discovery.",
    "fixed": "",
}


def headline(run: Metrics, name: str) -> str:
    """Say what the model `name` found in a `run`, or which rows it labelled."""
    model = run["models"][name]
    by = f"{name}: " if len(run["models"]) > 1 else ""
    if run["kind"] == "scoring":
        return f"{by}Sorted {run['rows']['used']:,} rows into {findings.headline(model)}."
    return f"{by}{findings.headline(model)}."


def verdict(name: str, model: Metrics) -> str:
    """Give a model's K and verdict in the words of metrics.json."""
    kind = f"{name} ({model['covariance']})" if "covariance" in model else name
    words = _VERDICTS[model["verdict"]].format(listed(model.get("runners_up", ())) or "none")
    return f"{kind}: K = {model['k']}.{words}"


def in_one_line(run: Run) -> str:
    """Give the answer of each model, the number of warnings, and where the report is."""
    metrics, warnings = run.metrics, len(run.metrics["warnings"])
    parts = ["Unchanged."] if run.unchanged else ["Held."] if run.held else []
    for name, model in metrics["models"].items():
        parts += [headline(metrics, name), verdict(name, model)]
    if warnings:
        parts.append(f"{warnings} warning{'s' * (warnings > 1)}.")
    return " ".join([*parts, f"Report: {address(run.path / 'report.html')}"])


def why_held(run: Run) -> str:
    """Say why a run is held, and how to make it live."""
    out = shlex.quote(address(run.path.parent.parent))
    return (
        f"This run is held, and is not live. {' '.join(run.metrics['held_reasons'])} To make it "
        f"live: clustering promote {out} {run.path.name}"
    )


def sweep_around_choice(model: Metrics, most: int) -> list[Metrics]:
    """Return the `most` entries of a model's sweep nearest its choice, each with `chosen`."""
    choice = model["k"], model.get("covariance")
    entries = [e | {"chosen": (e["k"], e.get("covariance")) == choice} for e in model["sweep"]]
    chosen = next((i for i, entry in enumerate(entries) if entry["chosen"]), 0)
    first = max(0, min(chosen - most // 2, len(entries) - most))
    return entries[first : first + most]


def largest_segments(model: Metrics, most: int) -> list[tuple[int, str, int]]:
    """Return the id, name and rows of a model's `most` largest clusters, in the order of ids."""
    segments = zip(model["ids"], model["names"], model["sizes"], strict=True)
    return sorted(sorted(segments, key=lambda segment: -segment[2])[:most])
