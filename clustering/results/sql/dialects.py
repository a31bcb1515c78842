"""The dialects of SQL. sqlglot quotes and translates, and a table holds what it cannot."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import sqlglot
from sqlglot import exp

from clustering.errors import InputError, suggest


@dataclass(frozen=True)
class Dialect:
    """How one engine does each thing, with {0} for the value. None means that it cannot."""

    name: str  # as sqlglot calls it
    title: str
    fail: str  # stops the query with a message, where a number is expected
    date: str  # the seconds since 1970
    duration: str | None = None  # in seconds
    item: str | None = None  # of a list, at {1} counted from 0, or at {2} counted from 1
    number: str | None = None  # of a text, or NULL, if the engine has no TRY_CAST
    direct: str | None = None  # the number in a cell of any type, or NULL. It spares the text
    least: str = "LEAST"
    # Without SELECT * EXCEPT, the steps are a subquery for each row, which this joins to the row.
    lateral: str | None = None
    fence: str = ""  # or the planner would copy a step's expressions into each of their uses

    def identifier(self, name: str) -> str:
        return exp.to_identifier(self._checked(name), quoted=True).sql(self.name)

    def text(self, value: str) -> str:
        return exp.Literal.string(self._checked(value)).sql(self.name)

    def translated(self, template: str, value: str) -> str:
        """Translate DuckDB's `template`, and put the `value`, which is in this dialect, for {0}."""
        return _translated(template.format("_x_"), self.name).replace("_x_", value)

    def double(self, value: str) -> str:
        return self.translated("CAST({0} AS DOUBLE)", value)

    def number_in(self, text: str) -> str:
        """Return SQL for the number that a `text` spells, which is NULL if it spells none."""
        if self.number:
            return self.number.format(text)
        return self.translated("TRY_CAST({0} AS DOUBLE)", text)

    def table(self, source: str) -> str:
        """Return the `source`, which is written in this dialect, if it names one table."""
        with suppress(sqlglot.errors.SqlglotError):
            table = sqlglot.parse_one(source, self.name, into=exp.Table)
            if isinstance(table, exp.Table) and not (table.alias or ";" in source):
                return table.sql(self.name, comments=False)
        raise InputError(
            f"--source {source} is no name of a table in {self.title}. Write it as in a query, "
            f"such as sales.customers or {self.identifier('my table')}."
        )

    def _checked(self, text: str) -> str:
        # Spark puts its variables' values for ${...}, also between quotes.
        if "\0" in text or (self.name == "spark" and "${" in text):
            raise InputError(
                f"The text {text!r} cannot be written in {self.title}'s SQL. Change that name or "
                "value, or label the rows with `clustering score`."
            )
        return text


@cache
def _translated(sql: str, dialect: str) -> str:
    return sqlglot.transpile(sql, "duckdb", dialect)[0]


_DIALECTS = (
    Dialect(
        "duckdb",
        "DuckDB",
        fail="ERROR({0})",
        date="EPOCH({0})",
        duration="EPOCH({0})",
        item="{0}[{2}]",
        direct="TRY_CAST({0} AS DOUBLE)",
    ),
    Dialect(
        "postgres",
        "PostgreSQL",
        fail="CAST({0} AS DOUBLE PRECISION)",
        date="DATE_PART('epoch', {0})",
        duration="DATE_PART('epoch', {0})",
        item="{0}[ARRAY_LOWER({0}, 1) + {1}]",
        number="CASE WHEN {0} ~ '^[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?$' "
        "THEN CAST({0} AS DOUBLE PRECISION) END",
        # A function's cost is counted once. That of LATERAL is counted for each row, and starts
        # the JIT compiler on tables so small that it takes far longer than the query.
        lateral="UNNEST(ARRAY[({0})]) AS chosen(value)",
        fence=" OFFSET 0",
    ),
    Dialect(
        "sqlite",
        "SQLite",
        fail="JSON_EXTRACT('[]', {0})",
        date="(JULIANDAY({0}) - 2440587.5) * 86400",
        # A cast gives 0 for a word. The comparison converts its text only if that is a number.
        number="CASE WHEN CAST({0} AS REAL) = {0} THEN CAST({0} AS REAL) END",
        direct="CASE WHEN TYPEOF({0}) IN ('integer', 'real') THEN CAST({0} AS REAL) END",
        least="MIN",
        lateral="JSON_EACH(JSON_ARRAY(({0}))) AS chosen",
        fence=" LIMIT -1 OFFSET 0",
    ),
    Dialect(
        "spark",
        "Spark",
        fail="RAISE_ERROR({0})",
        date="UNIX_MICROS(CAST({0} AS TIMESTAMP)) / 1e6",
        item="GET({0}, {1})",
    ),
    Dialect(
        "bigquery",
        "BigQuery",
        fail="ERROR({0})",
        date="UNIX_MICROS(CAST({0} AS TIMESTAMP)) / 1e6",
        item="{0}[SAFE_OFFSET({1})]",
    ),
    Dialect(
        "snowflake",
        "Snowflake",
        fail="CAST({0} AS DOUBLE)",
        date="DATE_PART(EPOCH_MICROSECOND, CAST({0} AS TIMESTAMP_TZ)) / 1e6",
        item="GET({0}, {1})",
    ),
)


def dialect_called(name: str) -> Dialect:
    for dialect in _DIALECTS:
        if name.lower() in (dialect.name, dialect.title.lower()):
            return dialect
    known = [dialect.name for dialect in _DIALECTS]
    raise InputError(f'--sql has no dialect "{name}". {suggest(name, known)}')
