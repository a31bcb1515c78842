"""Prints results as Markdown tables."""


def table(*headers: str) -> None:
    print(f"\n| {' | '.join(headers)} |\n{'|---' * len(headers)}|")


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
