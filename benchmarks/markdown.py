"""Prints results as Markdown tables."""


def table(*headers: str) -> None:
    print(f"\n| {' | '.join(headers)} |\n{'|---' * len(headers)}|")


def ratio(name: str, value: float) -> None:
    print(f"\n{name}: {value:.4g}", flush=True)


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
