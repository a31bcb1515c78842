"""The account with which a run ends: the answer first, then what it rests on."""

import math
from collections.abc import Iterator

import numpy as np
from rich.table import Table

from clustering.arrays import Floats
from clustering.cli.printing import plain_table, printable, results_console
from clustering.columns.notes import mostly_text
from clustering.errors import listed
from clustering.report import answer, findings
from clustering.report.answer import Metrics
from clustering.results.descriptions.coverage import coverage
from clustering.results.descriptions.figures import percent, rounded
from clustering.results.descriptions.profiles import ranked_features
from clustering.results.stored.run import Run
from clustering.results.stored.tables import read_clusters

_MOST_ROWS, _MOST_FEATURES, _TELLING_FEATURES = 12, 8, 3
_LIKELIHOOD = "weighs how likely the rows are against the size of the model. Lower is better."
_SCORES = {
    "score": "is high for tight clusters on which the models agree. 1 is best.",
    "clearance": "is the least gap between clusters over the widest within one. Higher is better.",
    "tree": "column is how far K is from the number of groups that the tree shows. 0 is best.",
    "silhouette": "is how much nearer rows are to their own cluster than to the next. 1 is best.",
    "elbow": "is the gain from the last cluster over that from one more. Higher is better.",
    "calinski-harabasz": "is the spread between clusters over that within. Higher is better.",
    "gap": "is how much tighter the clusters are than those of even noise. Higher is better.",
    "bic": _LIKELIHOOD,
    "aic": _LIKELIHOOD,
    "icl": _LIKELIHOOD,
}


def print_summary(run: Run) -> None:
    console, metrics = results_console(), run.metrics

    def say(part: str | Table, style: str | None = None) -> None:
        if isinstance(part, Table):
            console.print(part)
        else:
            console.print(printable(part), style=style, soft_wrap=not console.is_terminal)

    for name, model in metrics["models"].items():
        say(answer.headline(metrics, name), "bold")
        for parts in (_segments(run, name, console.width), _choice(name, model)):
            for part in parts:
                say(part)
            say("")
    for line in _circumstances(run):
        say(line)
    for words, path in (("Report", run.path / "report.html"), ("Files", run.path)):
        console.print(printable(f"{words}: {path}"), soft_wrap=True)  # unbroken, to be copied


def _segments(run: Run, name: str, width: int) -> Iterator[str | Table]:
    model, features = run.metrics["models"][name], run.metrics["features"]
    largest = answer.largest_segments(model, _MOST_ROWS)
    ids = [cluster for cluster, _, _ in largest]
    profile = read_clusters(run.path / name / "profile.parquet", ids).sort_by("cluster")
    means = profile["mean"].to_numpy().reshape(len(ids), -1)
    ranked = ranked_features(profile, len(features))

    columns = [
        ["cluster", *map(str, ids)],
        ["rows", *(f"{rows:,}" for _, _, rows in largest)],
        ["share", *(percent(rows / sum(model["sizes"])) for _, _, rows in largest)],
    ]
    left_out = dict(zip(model["ids"], model.get("outliers_left_out", ()), strict=False))
    if any(left_out.values()):
        columns.insert(2, ["outliers", *(f"{left_out[cluster]:,}" for cluster in ids)])
    if "stability" in model:
        stability = dict(zip(model["ids"], model["stability"], strict=True))
        columns.append(["stability", *(f"{stability[cluster]:.2f}" for cluster in ids)])
    shown = 0
    for j in sorted(ranked[:_MOST_FEATURES]):
        column = [printable(features[j]), *_aligned(means[:, j])]
        if shown and sum(max(map(len, cells)) + 2 for cells in [*columns, column]) > width - 2:
            break
        columns, shown = [*columns, column], shown + 1

    yield findings.finding(model, [features[j] for j in ranked[:_TELLING_FEATURES]])
    yield ""
    yield plain_table(*zip(*columns, strict=True))
    yield from (f"{cluster:>8}: {called}" for cluster, called, _ in largest)
    if differences := coverage(run.metrics):
        yield differences
    if len(ids) < model["k"]:
        yield f"These are the {len(ids)} largest of {model['k']:,}. profile.parquet has them all."
    elif shown < len(features):
        yield "profile.parquet has every feature."
    for key, words in (("new_ids", "New"), ("retired_ids", "Retired")):
        if model.get(key):
            yield f"{words} since the previous run: {listed(model[key])}"


def _aligned(means: Floats) -> list[str]:
    """Write a column of `means` with one number of decimals, so that the digits line up."""
    return ["" if math.isnan(x) else rounded(x, 3, float(np.nanmax(abs(means)))) for x in means]


def _choice(name: str, model: Metrics) -> Iterator[str | Table]:
    """Give the verdict, and the one score that K was chosen by. The report has the others."""
    yield answer.verdict(name, model)
    if model["verdict"] != "fixed":
        yield findings.why(model)
    if len(entries := answer.sweep_around_choice(model, _MOST_ROWS)) < 2:
        return
    score = model["choice"]["score"]
    keys = [key for key in ("k", "covariance", score) if any(key in entry for entry in entries)]
    yield plain_table(
        [*keys, ""],
        *([*(_cell(e.get(key)) for key in keys), "<- chosen" * e["chosen"]] for e in entries),
    )
    if score in keys:
        yield f"The {score} {_SCORES[score]}"


def _cell(value: float | str | None) -> str:
    if not isinstance(value, float):
        return str(value or "")
    return f"{value:z,.{0 if abs(value) > 999 else 3}f}"


def _circumstances(run: Run) -> Iterator[str]:
    metrics, rows = run.metrics, run.metrics["rows"]
    yield f"Used {rows['used']:,} of {rows['read']:,} rows. Features: {listed(metrics['features'])}"
    reasons: dict[str, list[str]] = {}
    for column, reason in metrics["skipped"].items():
        reasons.setdefault(reason, []).append(column)
    for reason, columns in reasons.items():
        yield f"Skipped ({reason}): {listed(columns, 6)}"
    if unused := metrics.get("unused_categories"):
        yield mostly_text(unused)
    if metrics.get("outliers", {}).get("rows"):
        yield f"Outliers: {findings.outliers(metrics)}"
    if (repeats := metrics.get("repeats", {})).get("rows"):
        sampled = "sampled " * (repeats["among"] < rows["used"] - metrics["outliers"]["rows"])
        yield f"Repeats: {repeats['rows']:,} of {repeats['among']:,} {sampled}rows equal another."
    if metrics.get("alternatives"):
        yield findings.alternatives(metrics)
    verdicts = {name: model["verdict"] for name, model in metrics["models"].items()}
    if "recommended" in metrics:
        yield f"Model: {metrics['recommended']}. {metrics['reason']}"
    elif verdicts in ({"kmeans": "weak"}, {"kmeans": "none"}):
        yield "K-means finds only round groups. To try other shapes too, add --model auto."
    if drift := metrics.get("drift"):
        yield f"Drift: {listed(drift['reasons'], 4) or 'none'}."
    if run.unchanged:
        yield "The input and the job are unchanged, so this earlier run stands."
