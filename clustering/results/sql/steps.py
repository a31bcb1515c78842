"""Lays out a calculation as a chain of SELECTs, since SQL has no variables."""

import re
from collections.abc import Iterable, Sequence

from clustering.results.sql.dialects import Dialect

MOST_CHARACTERS = 1_000_000  # BigQuery takes no longer query
MOST_COLUMNS = 1600  # PostgreSQL takes no wider one
_AT_ONCE = 50  # terms or arguments. SQLite and DuckDB limit the depth, and SQLite the arguments
_NAME = re.compile(r"\b__[a-z]+\d+\b")


class TooLarge(Exception):
    """The query would be larger than engines take. The message says in what."""


class Steps:
    """Named expressions. Each goes to the first SELECT that follows all those that it uses."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self._names: dict[str, str] = {}  # by expression
        self._made: dict[str, int] = {}  # the step that defines each name
        self._used: dict[str, int] = {}  # the last step that reads it
        self._length = 0

    def let(self, word: str, expression: str) -> str:
        """Return a name, made from the `word`, by which later expressions can use this one."""
        if expression not in self._names:
            self._length += len(expression)
            check_length(self._length)
            uses = self._made.keys() & _NAME.findall(expression)
            step = 1 + max(map(self._made.__getitem__, uses), default=0)
            self._used |= {name: max(step, self._used[name]) for name in uses}
            name = self._names[expression] = f"__{word}{len(self._names)}"
            self._made[name] = self._used[name] = step
        return self._names[expression]

    def least(self, values: Sequence[str]) -> str:
        """Return SQL for the least of some `values`. Engines differ on it if only some are NULL."""
        if len(values) > _AT_ONCE:
            return self.least(list(map(self.least, _batches(values))))
        return f"{self.dialect.least}({', '.join(values)})" if values[1:] else values[0]

    def select(self, table: str, result: str, columns: dict[str, list[str]]) -> str:
        """Return a SELECT of the `table`'s columns, and of more `columns`.

        Expressions read the table as `source`. The last name, `result`, picks a row's item in each
        list of `columns`.
        """
        last, lateral = self._made[result], self.dialect.lateral
        steps = ",\n".join(self._step(step, table) for step in range(1, last + 1))
        value = "chosen.value" if lateral else result
        own = "".join(f",\n  {case(value, enumerate(x))} AS {name}" for name, x in columns.items())
        if lateral:
            rows = lateral.format(f"\nWITH {steps}\nSELECT {result} FROM __step{last}\n")
            return f"SELECT source.*{own}\nFROM {table} AS source, {rows}"
        rows = f"(\nWITH {steps}\nSELECT * FROM __step{last}\n) AS chosen"
        return f"SELECT {self._all_but([result])}{own}\nFROM {rows}"

    def _step(self, step: int, table: str) -> str:
        made = [f"{sql} AS {name}" for sql, name in self._names.items() if self._made[name] == step]
        given = [name for name, own in self._made.items() if own < step <= self._used[name]]
        kept = [name for name in given if self._used[name] > step]
        if len(made) + len(kept) > MOST_COLUMNS:
            raise TooLarge(f"over {MOST_COLUMNS:,} columns in one step")
        if self.dialect.lateral:
            carried, first = ", ".join(kept), ""
        else:
            carried = self._all_but([name for name in given if self._used[name] == step])
            first = f"\n  FROM {table} AS source"
        before = f"\n  FROM __step{step - 1}" if step > 1 else first
        columns = ",\n    ".join([*filter(None, [carried]), *made])
        return f"__step{step} AS (\n  SELECT {columns}{before}{self.dialect.fence})"

    def _all_but(self, names: list[str]) -> str:
        template = "SELECT * EXCLUDE ({0})" if names else "SELECT *"
        return self.dialect.translated(template, ", ".join(names)).removeprefix("SELECT ")


def check_length(characters: int) -> None:
    if characters > MOST_CHARACTERS:
        raise TooLarge(f"over {MOST_CHARACTERS:,} characters")


def number(value: float) -> str:
    """Write a number with an exponent, so that no engine computes in integers or short decimals."""
    text = repr(float(value))
    return text if "e" in text else f"{text.removesuffix('.0')}e0"


def minus(value: str, constant: float) -> str:
    return f"{value} {'+' if constant < 0 else '-'} {number(abs(constant))}" if constant else value


def joined(operator: str, terms: Iterable[str]) -> str:
    """Join `terms` by +, AND or OR, in brackets where they are many."""
    if len(terms := list(terms)) > _AT_ONCE:
        return joined(operator, (f"({joined(operator, own)})" for own in _batches(terms)))
    return f" {operator} ".join(terms)


def case(value: str, results: Iterable[tuple[object, object]], otherwise: str = "") -> str:
    """Return SQL for the result whose key equals the `value`, or is true if no value is given."""
    whens = [f"WHEN {key} THEN {result}" for key, result in results]
    if not whens:
        return otherwise
    return " ".join(filter(None, ["CASE", value, *whens, otherwise and f"ELSE {otherwise}", "END"]))


def _batches(values: Sequence[str]) -> list[Sequence[str]]:
    return [values[start : start + _AT_ONCE] for start in range(0, len(values), _AT_ONCE)]
