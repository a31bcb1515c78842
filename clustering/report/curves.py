"""The charts of the sweep, of convergence and of the segments' shares over time."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np

from clustering.report.charts import FAINT, Axis, Chart, Look
from clustering.results.stored.shares import one_run_a_day

Records = list[dict[str, Any]]

_MOST_DOTS, _MOST_CURVES, _MOST_STEPS, _MOST_LINES = 600, 20, 150, 12
_DASHES = ("", "6 3", "2 3", "9 3 2 3")
_SCORES = {
    "score": ("Score", "Tight clusters on which the models agree. Higher is better."),
    "bic": ("BIC", "Fit against complexity. Lower is better."),
    "icl": ("ICL", "BIC with a price on overlap. Lower is better."),
    "aic": ("AIC", "Like BIC, but more lenient. Lower is better."),
    "elbow": ("Elbow score", "The last cluster's gain over the next one's. A peak is a bend."),
    "silhouette": ("Silhouette", "How much nearer a row's own cluster is. Higher is better."),
    "gap": ("Gap statistic", "The gain over rows without structure. Higher is better."),
    "calinski-harabasz": (
        "Calinski-Harabasz",
        "Spread between clusters over spread within. Higher is better.",
    ),
}


def sweep_charts(model: dict[str, Any], trials: Records, objective: str) -> Iterator[Chart]:
    """Chart a `model`, given as its metrics, against K. `objective` names what it optimises."""
    restarts = [(t["k"], t["restart_objective"]) for t in trials][:: 1 + len(trials) // _MOST_DOTS]
    note = "The line is the best fit on all rows, and grey marks are the starts, on the sample."
    if "components" not in model:  # the cuts of one mixture all have its objective
        yield _by_k(model, "objective", "Fit at each K", objective, note, restarts)
    for key, (name, note) in _SCORES.items():
        if sum(entry.get(key) is not None for entry in model["sweep"]) > 1:
            yield _by_k(model, key, name, name, note, [])


def _by_k(
    model: dict[str, Any], key: str, title: str, axis: str, note: str, dots: list[tuple[int, float]]
) -> Chart:
    entries = [entry for entry in model["sweep"] if entry.get(key) is not None]
    x = Axis.around("K, the number of clusters", [entry["k"] for entry in model["sweep"]], True)
    y = Axis.around(axis, [entry[key] for entry in entries] + [value for _, value in dots])
    chart = Chart(title, x, y, note)
    chart.add("choice", [model["k"]] * 2, [y.low, y.high], text=f"K = {model['k']}")
    if dots:
        chart.add("dashes", *np.transpose(dots), colour=FAINT)
    variants = dict.fromkeys(entry.get("covariance") for entry in entries)
    for variant, dash in zip(variants, _DASHES, strict=False):
        ks, values = zip(
            *((e["k"], e[key]) for e in entries if e.get("covariance") == variant), strict=True
        )
        chart.add(
            "line",
            ks,
            values,
            dash=dash,
            dots=len(ks) < 40,
            text=variant if len(variants) > 1 else "",
        )
    return chart


def sizes_chart(sizes: list[int]) -> Chart:
    """Chart the rows of all clusters, from the largest to the smallest."""
    falling = np.sort(sizes)[::-1]
    ranks = np.unique(np.linspace(0, len(sizes) - 1, _MOST_STEPS).astype(int))
    low, median, high = np.quantile(falling, [0.1, 0.5, 0.9], method="nearest").tolist()
    empty = f" {sizes.count(0):,} have no rows." if 0 in sizes else ""
    chart = Chart(
        f"The sizes of all {len(sizes):,} segments",
        Axis.around("Segments, the largest first", [1, len(sizes)], True),
        Axis.around("Rows", [0, falling[0]], True),
        f"From {falling[-1]:,} to {falling[0]:,} rows, with a median of {median:,}. Four in five "
        f"have between {low:,} and {high:,}.{empty}",
        width=480,
    )
    chart.add("line", ranks + 1, falling[ranks])
    return chart


def convergence_chart(name: str, history: Records, trials: Records, likelihood: bool) -> Chart:
    """Chart how far each K's best fit was from its end, at each iteration."""
    curves: dict[Any, list[float]] = {}
    for step in history:
        curves.setdefault(_identity(step), []).append(step["objective"])
    best = sorted((t for t in trials if t["best"]), key=lambda t: t["chosen"])[-_MOST_CURVES:]
    values = [np.array(curves[_identity(trial)]) for trial in best]
    left = [v[-1] - v if likelihood else 100 * (v - v[-1]) / (v[-1] or 1) for v in values]
    chart = Chart(
        name,
        Axis.around("Iteration on all rows", [0, max(2, *map(len, left)) - 1], True),
        Axis.around(
            "Log-likelihood yet to gain" if likelihood else "Error above the final one, %",
            np.concatenate([*left, [1e-4]]),
        ),
        "Black is the published fit, and grey the best at each other K that iterated. Fits start "
        "from their optimum on the sample, so little is left to gain.",
    )
    for trial, gaps in zip(best, left, strict=True):
        steps = np.unique(np.linspace(0, len(gaps) - 1, _MOST_STEPS).astype(int))
        style = {"dots": len(steps) < 40} if trial["chosen"] else {"colour": FAINT}
        chart.add("line", steps, gaps[steps], **style)
    return chart


def _identity(record: dict[str, Any]) -> tuple[Any, ...]:
    return record["covariance"], record["k"], record["restart"]


def shares_chart(name: str, shares: Records, looks: Mapping[int, Look]) -> Chart | None:
    """Chart each cluster's share by date. Version 0.1.0 stored every run of a day."""
    lines: dict[int, dict[int, float]] = {}
    for share in one_run_a_day(shares):
        day = date.fromisoformat(share["date"]).toordinal()
        lines.setdefault(share["cluster"], {})[day] = 100 * share["share"]
    days = {day for line in lines.values() for day in line}
    if len(days) < 2:
        return None
    shown = sorted(lines, key=lambda cluster: -max(lines[cluster].values()))[:_MOST_LINES]
    first, last = min(days), max(days)
    ticks = np.unique(np.linspace(first, last, 3).round().astype(int)).tolist()
    margin = (last - first) / 10
    x = Axis("Date", first - margin, last + margin, [(t, str(date.fromordinal(t))) for t in ticks])
    y = Axis.around("Share of rows", [0, max(lines[shown[0]].values())], unit="%")
    note = f"The {len(shown)} largest segments." if len(shown) < len(lines) else ""
    chart = Chart(f"{name}: shares on {len(days)} days", x, y, note, 480, 320)
    ends = []
    for cluster in shown:
        places, values = zip(*sorted(lines[cluster].items()), strict=True)
        chart.add("line", places, values, colour=looks[cluster].colour, dots=len(days) < 30)
        ends.append((places[-1], values[-1], cluster))
    below = (-1, -np.inf)
    for place, value, cluster in sorted(ends):  # numbers that would cover each other move up
        value = max(value, below[1] + (y.high - y.low) / 15) if place == below[0] else value
        chart.add("badge", place + margin / 2, min(value, y.high), look=looks[cluster])
        below = place, value
    return chart
