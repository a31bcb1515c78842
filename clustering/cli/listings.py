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
    console.print(
        f"\nA run would use {found['rows']['used']:,} of {found['rows']['read']:,} rows and "
        f"{len(found['features']):,} features. It needs about {memory} of memory, {scratch} of "
        f"scratch, and {output} for its labels."
    )
    if outliers := found["outliers"]["rows"]:
        console.print(f"It would set {outliers:,} of those rows aside as outliers.")


def print_runs(runs: list[dict[str, Any]]) -> None:
    table = plain_table(
        ["run", "date", "rows", "clusters", "drift", "", "live (UTC)"],
        left=("run", "clusters", "drift", "", "live (UTC)"),
    )
    for run in runs:
        models = (
            f"{name} {model['k']}" + f" ({model['verdict']})" * (model["verdict"] != "fixed")
            for name, model in run["models"].items()
        )
        drift = {None: "", False: "no", True: "yes"}[run["drift"]]
        cells = run["run"], run["date"], f"{run['rows']:,}", listed(models), drift
        state = f"held: {listed(run['held'])}" if run["held"] else "latest" * run["latest"]
        state = state.removesuffix(": hold")
        table.add_row(*cells, printable(state), "\n".join(map(_period, run["live"])))
    table.columns[0].no_wrap = True
    results_console().print(table)


def _period(period: dict[str, Any]) -> str:
    ends = (("from", period["since"]), ("to", period["until"]))
    words = " ".join(f"{word} {time[:16].replace('T', ' ')}" for word, time in ends if time)
    return words + ", promoted" * bool(period["promoted"])


def _bound(value: float | str | None) -> str:
    if not isinstance(value, float):
        return value or ""
    return f"{value:,.6g}" if value % 1 else f"{value:,.15g}"
