"""Consecutive rows of a table, and their columns as NumPy arrays."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clustering.arrays import Floats, Integers, empty
from clustering.errors import InputError
from clustering.inputs import int96
from clustering.job.advice import option
from clustering.kernels.columns import copy_to_columns


@dataclass(frozen=True)
class Batch:
    pieces: Sequence[pa.RecordBatch]  # their types are still those of their files
    first_row: int = 0  # in the table
    place: Callable[[int], str] = lambda row: f"row {row + 1:,}"

    def __len__(self) -> int:
        return sum(map(len, self.pieces))

    def locate(self, index: int) -> str:
        """Say where a user will find the batch's row `index`."""
        return self.place(self.first_row + index)

    def numbers(self, name: str) -> Floats:
        """Return a column as float64 (n,), with NaN for null."""
        pieces = [_numbers(piece[name]) for piece in self.pieces]
        return np.concatenate(pieces, out=empty(len(self)))

    def lists(self, name: str, width: int) -> Floats:
        """Return a list column as float64 (width, n). A null list is all NaN."""
        values, start = empty((width, len(self))), 0
        for lists in (piece[name] for piece in self.pieces):
            own = values[:, start : start + len(lists)]
            if lists.null_count:
                own[:] = np.nan
            if lists.null_count < len(lists):
                lengths = pc.list_value_length(lists).fill_null(width).to_numpy()
                if len(odd := np.flatnonzero(lengths != width)):
                    raise InputError(
                        f'{self.locate(start + int(odd[0]))}: the list in column "{name}" has '
                        f"{lengths[odd[0]]} values, not {width}. Make the lists equally long, or "
                        f"leave the column out with {option('exclude', [name])}."
                    )
                rows = _numbers(lists.flatten()).reshape(-1, width)
                if lists.null_count:
                    own[:, lists.is_valid().to_numpy(zero_copy_only=False)] = rows.T
                else:
                    copy_to_columns(_as_floats(rows), values, start)
            start += len(lists)
        return values

    def coded(self, name: str) -> Iterator[tuple[list[str | None], Integers]]:
        """Yield each piece's distinct values as text or None, and each row's index (n,) in them."""
        for values in (piece[name] for piece in self.pieces):
            if pa.types.is_dictionary(values.type):
                values = values.dictionary_decode()
            if pa.types.is_decimal(values.type) or pa.types.is_float16(values.type):
                values = values.cast(pa.float64(), safe=False)
            coded = pc.dictionary_encode(
                values.cast(pa.string()) if pa.types.is_null(values.type) else values
            )
            found = coded.dictionary
            texts = map(_level, found.to_pylist(), found.cast(pa.string()).to_pylist())
            yield [*texts, None], coded.indices.fill_null(len(found)).to_numpy()

    def column(self, field: pa.Field) -> pa.ChunkedArray:
        try:
            return pa.chunked_array(
                [int96.cast(piece[field.name], field.type) for piece in self.pieces]
            )
        except pa.ArrowException as error:
            raise InputError(
                f'{self.locate(0)}: column "{field.name}" does not fit {field.type}, its type in '
                f"other files ({error}). Give it one type, or leave it out of --keep."
            ) from error


def _numbers(values: pa.Array) -> Floats:
    """Convert to NumPy, without a copy where it can, so that joining also does the widening."""
    if not (pa.types.is_floating(values.type) or pa.types.is_integer(values.type)):
        values = values.cast(pa.float64(), safe=False)
    numbers: Floats = values.to_numpy(zero_copy_only=False)
    return numbers


def _as_floats(values: Floats) -> Floats:
    return values if values.dtype == np.float32 else values.astype(float, copy=False)


def _level(value: object, text: str) -> str | None:
    """Return a value's level as text. 1 and 1.0 are one level, whichever a file holds."""
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return text if text.strip() else None


def python_value(value: pa.Scalar) -> Any:
    """Return `value.as_py()`, with text for any date or duration that Python cannot hold."""
    try:
        return value.as_py()
    except (OverflowError, ValueError):
        if isinstance(value, pa.StructScalar):
            return {name: python_value(item) for name, item in value.items()}
        if isinstance(value, pa.ListScalar):
            return [python_value(item) for item in value.values]
        return value.cast(pa.string()).as_py()
