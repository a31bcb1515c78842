"""A data frame or an Arrow stream as a job's `data`, and the databases that must come that way."""

import re
import secrets
import sys
from typing import Any, Self

STORED_FRAME = "<frame>"  # the `data` of a stored job that was given one

_DATABASES = (
    "bigquery|clickhouse|cockroachdb|databricks|duckdb|mariadb|mongodb|mssql|mysql|oracle"
    "|postgres|postgresql|redshift|snowflake|sqlite|sqlserver|trino"
)
_DATABASE = re.compile(
    rf"(?i)^\s*(({_DATABASES})(\+\w+)?://|(jdbc|odbc):)|(^|[ ;])(dbname|password|pwd)="
)


class Frame(str):
    """An entry of `data` whose `rows` are an object in this process.

    Whatever prints, stores or sends a job sees only the text, and so never the rows. The text
    differs for each, so that no cache takes the jobs of two frames for the same.
    """

    rows: Any

    @classmethod
    def of(cls, rows: Any) -> Self:
        frame = cls(f"<frame {secrets.token_hex(4)}>")
        frame.rows = rows
        return frame


def is_frame(value: object) -> bool:
    return hasattr(value, "__arrow_c_stream__") or is_dask_frame(value) or is_lazy_polars(value)


def is_pandas_frame(value: object) -> bool:
    return _is_instance(value, "pandas", "DataFrame")


def is_dask_frame(value: object) -> bool:
    return _is_instance(value, "dask.dataframe", "DataFrame")


def is_lazy_polars(value: object) -> bool:
    return _is_instance(value, "polars", "LazyFrame")


def _is_instance(value: object, module: str, name: str) -> bool:
    """Test without importing the `module`, which is loaded if any such value exists."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def names_frame(text: str) -> bool:
    """Tell whether `text` is what is left of a frame in a job that was stored or sent."""
    return bool(re.fullmatch(r"<frame( \w+)?>", text))


def names_database(text: str) -> bool:
    """Tell whether `text` is a database's URL or connection string, which may hold a password."""
    return bool(_DATABASE.search(text))
