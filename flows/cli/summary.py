"""The short accounts with which the commands end."""

import math
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from clustering.arrays import Floats
from clustering.errors import listed
from clustering.report import findings
from clustering.results.descriptions.figures import percent, rounded
from clustering.results.descriptions.profiles import ranked_features
from clustering.results.stored.run import Run
from clustering.results.stored.tables import read_clusters
from flows.cli.progress import printable

_MOST_ROWS, _MOST_FEATURES = 30, 8
_VERDICTS = {
    "clear": " Verdict: clear.",
    "weak": " Verdict: weak; runners-up: {}.",
    "none": " Verdict: none; a way to slice the data, not a discovery.",
    "fixed": "",
}


def print_inspection(found: dict[str, Any]) -> None:
    console = _console()
    table = _table(
        ["column", "type", "missing", "min", "max", "role"], left=("column", "type", "role")
    )
    for column in found["columns"]:
        cells = map(_bound, (column["min"], column["max"]))
        role = (
            column["role"]
            + f": {column['reason']}" * bool(column["reason"])
            + "; kept" * column["kept"]
        )
        missing = f"{max(column['missing'], 0.001):.1%}" if column["missing"] else ""
        table.add_row(printable(column["name"]), column["type"], missing, *cells, printable(role))
    console.print(table)
    memory, scratch, output = (f"{size / 1e6:,.0f}MB" for size in found["bytes"].values())
    console.print(
        f"\nA run would use {found['rows']['used']:,} of {found['rows']['read']:,} rows and "
        f"{len(found['features']):,} features. It needs about {memory} of memory, {scratch} of "
        f"scratch, and {output} for its labels."
    )
    if outliers := found["outliers"]["rows"]:
        console.print(f"It would set {outliers:,} of those rows aside as outliers.")


def print_runs(runs: list[dict[str, Any]]) -> None:
    table = _table(["run", "date", "rows", "clusters", "drift", ""], ("run", "clusters", "drift"))
    for run in runs:
        models = (
            f"{name} {model['k']}" + f" ({model['verdict']})" * (model["verdict"] != "fixed")
            for name, model in run["models"].items()
        )
        drift = {None: "", False: "no", True: "yes"}[run["drift"]]
        cells = run["run"], run["date"], f"{run['rows']:,}", listed(models), drift
        table.add_row(*cells, "latest" * run["latest"])
    table.columns[0].no_wrap = True
    _console().print(table)


def _bound(value: float | str | None) -> str:
    if not isinstance(value, float):
        return value or ""
    return f"{value:,.6g}" if value % 1 else f"{value:,.15g}"


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def print_summary(run: Run) -> None:
    console, metrics = _console(), run.metrics

    def say(text: str = "", style: str | None = None) -> None:
        console.print(printable(text), style=style, soft_wrap=True)

    rows = metrics["rows"]
    say(f"Used {rows['used']:,} of {rows['read']:,} rows. Features: {listed(metrics['features'])}")
    reasons: dict[str, list[str]] = {}
    for column, reason in metrics["skipped"].items():
        reasons.setdefault(reason, []).append(column)
    for reason, columns in reasons.items():
        say(f"Skipped ({reason}): {listed(columns, 6)}")
    if metrics.get("outliers", {}).get("rows"):
        say(f"Outliers: {findings.outliers(metrics)}")
    if "recommended" in metrics:
        say(f"Model: {metrics['recommended']}. {metrics['reason']}")
    for name, model in metrics["models"].items():
        say()
        say(_headline(name, model), "bold")
        if len(model["sweep"]) > 1:
            console.print(_sweep(model))
            say()
        console.print(_clusters(_means(run, name), len(metrics["features"]), model, console.width))
        for cluster, called in list(zip(model["ids"], model.get("names", ()), strict=False))[
            :_MOST_ROWS
        ]:
            say(f"{cluster:>8}: {called}")
        for key, words in (("new_ids", "New"), ("retired_ids", "Retired")):
            if model.get(key):
                say(f"{words} since the previous run: {listed(model[key])}")
    say()
    verdicts = {name: model["verdict"] for name, model in metrics["models"].items()}
    if verdicts in ({"kmeans": "weak"}, {"kmeans": "none"}) and "recommended" not in metrics:
        say("K-means finds only round groups. To try other shapes too, add --model auto.")
    if drift := metrics.get("drift"):
        say(f"Drift: {listed(drift['reasons'], 4) or 'none'}.")
    if run.unchanged:
        say("The input and the job are unchanged, so this earlier run stands.")
    say(f"Report: {run.path / 'report.html'}")
    say(f"Files: {run.path}")


def _headline(name: str, model: dict[str, Any]) -> str:
    kind = f"{name} ({model['covariance']})" if "covariance" in model else name
    verdict = _VERDICTS[model["verdict"]].format(listed(model.get("runners_up", ())) or "none")
    return f"{kind}: K = {model['k']}, objective {rounded(model['objective'], 6)}.{verdict}"


def _sweep(model: dict[str, Any]) -> Table:
    entries = model["sweep"]
    chosen = [(e["k"], e.get("covariance")) for e in entries].index(
        (model["k"], model.get("covariance"))
    )
    first = max(0, min(chosen - _MOST_ROWS // 2, len(entries) - _MOST_ROWS))
    score = model["criterion"].replace("auto", "bic" if "bic" in entries[0] else "silhouette")
    keys = [
        key
        for key in ("k", "covariance", "objective", score, "valley")
        if any(key in e for e in entries)
    ]
    table = _table([*keys, ""])
    for i in range(first, min(first + _MOST_ROWS, len(entries))):
        cells = [_cell(key, entries[i].get(key)) for key in keys]
        table.add_row(*cells, "<- chosen" * (i == chosen))
    return table


def _cell(key: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value or "")
    return (
        rounded(value, 5) if key == "objective" else f"{value:z,.{0 if abs(value) > 999 else 2}f}"
    )


def _means(run: Run, name: str) -> dict[str, Floats]:
    """Return the first clusters' means of the features that part them best, in table order."""
    features, ids = run.metrics["features"], run.metrics["models"][name]["ids"][:_MOST_ROWS]
    profile = read_clusters(run.path / name / "profile.parquet", ids)
    means = profile["mean"].to_numpy().reshape(len(ids), -1)
    ranked = ranked_features(profile, len(features))
    return {features[j]: means[:, j] for j in sorted(ranked[:_MOST_FEATURES])}


def _clusters(
    means: dict[str, Floats], features: int, metrics: dict[str, Any], width: int
) -> Table:
    headers, sizes = ["cluster", "rows", "share"], metrics["sizes"]
    rows = [
        [str(i), f"{n:,}", percent(n / sum(sizes))]
        for i, n in zip(metrics["ids"], sizes, strict=True)
    ]
    if "stability" in metrics:
        headers.append("stability")
        rows = [
            [*row, f"{value:.2f}"] for row, value in zip(rows, metrics["stability"], strict=True)
        ]
    fixed = len(headers)
    room = width - 2 - sum(max(map(len, cells)) + 2 for cells in zip(headers, *rows, strict=True))
    for feature, values in means.items():
        # One number of decimals down a column, so that the digits line up.
        cells = [
            "" if math.isnan(value) else rounded(value, 3, float(np.nanmax(abs(values))))
            for value in values
        ]
        room -= max(map(len, [feature, *cells])) + 2
        if room < 0 and len(headers) > fixed:
            break
        headers.append(printable(feature))
        rows = [[*row, cell] for row, cell in zip(rows, cells, strict=False)]
    table = _table(headers)
    for row in rows[:_MOST_ROWS]:
        table.add_row(*row)
    if len(sizes) > _MOST_ROWS or len(headers) - fixed < features:
        table.caption = "profile.parquet has every cluster and feature."
    return table


def _table(headers: list[str], left: tuple[str, ...] = ()) -> Table:
    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), caption_justify="left"
    )
    for header in headers:
        table.add_column(header, justify="left" if header in left else "right")
    return table
