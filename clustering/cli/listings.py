"""What the commands `inspect` and `runs` print."""

from typing import Any

from clustering.cli.printing import plain_table, printable, results_console
from clustering.errors import listed


def print_inspection(found: dict[str, Any]) -> None:
    console = results_console()
    table = plain_table(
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
    used, features = len(found["columns"]) - len(found["skipped"]), len(found["features"])
    columns = f"{used:,} column{'s' * (used > 1)}" + f" ({features:,} features)" * (features > used)
    console.print(
        f"\nA run would use {found['rows']['used']:,} of {found['rows']['read']:,} rows and "
        f"{columns}. It needs about {memory} of memory, {scratch} of scratch, and {output} for "
        "its labels."
    )
    if outliers := found["outliers"]["rows"]:
        console.print(f"It would set {outliers:,} of those rows aside as outliers.")


def print_runs(runs: list[dict[str, Any]]) -> None:
    table = plain_table(
        ["run", "date", "rows", "clusters", "drift", ""], left=("run", "clusters", "drift")
    )
    for run in runs:
        models = (
            f"{name} {model['k']}" + f" ({model['verdict']})" * (model["verdict"] != "fixed")
            for name, model in run["models"].items()
        )
        drift = {None: "", False: "no", True: "yes"}[run["drift"]]
        cells = run["run"], run["date"], f"{run['rows']:,}", listed(models), drift
        table.add_row(*cells, "held" if run["held"] else "latest" * run["latest"])
    table.columns[0].no_wrap = True
    console = results_console()
    console.print(table)

    periods = sorted(
        (period["since"] or "", period["until"] or "", run["run"], "promoted" * period["promoted"])
        for run in runs
        for period in run["live"]
        if period["since"] or period["until"]
    )
    if periods:
        headers = ("run", "live from (UTC)", "until", "")
        rows = ((name, _minute(since), _minute(until), how) for since, until, name, how in periods)
        console.print("", plain_table(headers, *rows, left=headers))


def _minute(time: str) -> str:
    return time[:16].replace("T", " ")


def _bound(value: float | str | None) -> str:
    if not isinstance(value, float):
        return value or ""
    return f"{value:,.6g}" if value % 1 else f"{value:,.15g}"
