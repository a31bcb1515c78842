"""Hive partitions: a folder called key=value gives its files a column."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

_NULL = "__HIVE_DEFAULT_PARTITION__"
_FRACTIONS = pa.decimal256(76, 61)


def partitions(files: Sequence[Path]) -> list[dict[str, pa.Scalar]]:
    """Return each file's partition values. A key holds numbers if all its values do."""
    found = [
        {
            unquote(key): None if value == _NULL else unquote(value)
            for key, equals, value in (folder.partition("=") for folder in file.parts[:-1])
            if key and equals
        }
        for file in files
    ]
    types = {}
    for key in {key for values in found for key in values}:
        texts = {text for values in found if (text := values.get(key)) is not None}
        # One leading zero pads a month or an hour. A longer value that has one is a code.
        if all(re.fullmatch(r"-?([1-9]\d{0,17}|0\d?)", text) for text in texts):
            types[key] = pa.int64()
        elif all(re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d{1,61})?", text) for text in texts):
            types[key] = _FRACTIONS
        else:
            types[key] = pa.string()
    return [
        {key: pa.scalar(text, pa.string()).cast(types[key]) for key, text in values.items()}
        for values in found
    ]


def column_value(value: pa.Scalar) -> pa.Scalar:
    """Return the value for the key's column: a float, where `where` had an exact decimal."""
    # Arrow's direct cast misses the nearest float: 19.99 becomes 19.990000000000002.
    return value.cast(pa.string()).cast(pa.float64()) if value.type == _FRACTIONS else value
