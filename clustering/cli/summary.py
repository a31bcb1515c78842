"""The account with which a run ends: the answer first, then what it rests on."""

from collections.abc import Iterator

from rich.table import Table

from clustering.cli.printing import plain_table, printable, results_console
from clustering.columns.notes import mostly_text
from clustering.errors import listed
from clustering.report import answer, findings
from clustering.report.answer import Metrics
from clustering.report.comparison import compared_columns, legend, most_important, takeaways
from clustering.report.grid import Cell
from clustering.report.profile import Profile
from clustering.results.descriptions.figures import percent
from clustering.results.descriptions.migration import migration_sentence
from clustering.results.stored.run import Run

_MOST_ROWS = 12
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
        profile = Profile(run, run.models[name], _MOST_ROWS)
        for parts in (_segments(profile, console.width), _choice(name, model)):
            for part in parts:
                say(part)
            say("")
    for line in _circumstances(run):
        say(line)
    for words, path in (("Report", run.path / "report.html"), ("Files", run.path)):
        console.print(printable(f"{words}: {path}"), soft_wrap=True)  # unbroken, to be copied


def _segments(profile: Profile, width: int) -> Iterator[str | Table]:
    model, places = profile.metrics, profile.places
    columns = [
        ["cluster", *map(str, profile.ids)],
        ["rows", *(f"{rows:,}" for rows in profile.sizes)],
        ["share", *map(percent, profile.shares)],
    ]
    if any(left_out := model.get("outliers_left_out", ())):
        columns.insert(2, ["outliers", *(f"{left_out[c]:,}" for c in places)])
    if "stability" in model:
        columns.append(["stability", *(f"{model['stability'][c]:.2f}" for c in places)])

    def texts(compared: list[list[Cell]]) -> list[list[str]]:
        return columns + [_column(header, cells) for header, *cells, _ in compared]

    def fits(compared: list[list[Cell]]) -> bool:
        return sum(max(map(len, cells)) + 2 for cells in texts(compared)) <= width - 2

    compared = compared_columns(profile, fits)
    yield from takeaways(profile)
    yield ""
    yield plain_table(*zip(*texts(compared), strict=True))
    yield from (f"{i:>8}: {name}" for i, name in zip(profile.ids, profile.names, strict=True))
    yield from filter(None, [legend(profile)])
    if len(places) < model["k"]:
        yield f"These are the {len(places)} largest of {model['k']:,}. profile.parquet has all."
    elif len(compared) < len(profile.clustered) + len(profile.described):
        yield "The report has more columns."
    yield ""
    yield findings.finding(model, most_important(profile))
    if model["k"] > 1:
        yield from findings.needless(profile.importance, profile.run.get("same", []))
    for key, words in (("new_ids", "New"), ("retired_ids", "Retired")):
        if model.get(key):
            yield f"{words} since the previous run: {listed(model[key])}"
    if "migration" in model:
        yield migration_sentence(model["migration"])


def _column(header: Cell, cells: list[Cell]) -> list[str]:
    """Write each cell of a compared column on one line, with the notes aligned."""
    notes = [f" ({cell.note})" if cell.note else "" for cell in cells]
    widest = max(map(len, notes))
    lines = (cell.text + note.rjust(widest) for cell, note in zip(cells, notes, strict=True))
    return list(map(printable, ["=".join(filter(None, [header.text, header.note])), *lines]))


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
    used = (column.name for column in next(iter(run.models.values())).decoder.columns)
    yield f"Used {rows['used']:,} of {rows['read']:,} rows. Features: {listed(used)}"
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
