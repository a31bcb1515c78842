"""How the command prints results and users' text."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table


def results_console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def plain_table(headers: Sequence[str], *rows: Sequence[str], left: Sequence[str] = ()) -> Table:
    """Return a table whose columns are aligned to the right, but for those named in `left`."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
    for header in headers:
        table.add_column(header, justify="left" if header in left else "right")
    for row in rows:
        table.add_row(*row)
    return table


def printable(text: str) -> str:
    """Escape the control characters in users' names, which must not steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
