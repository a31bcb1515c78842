"""Turns text and Spark ML's vectors into lists of numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clustering.inputs.kinds import TEXT, VECTORS, describe
from clustering.inputs.text import numerals
from clustering.job.limits import MOST_FEATURES


def parse_lists(cells: pa.Array) -> pa.Array:
    """Parse lists such as [1, 2], [1. 2.] or {1,2}. One that holds a word is null."""
    if pc.any(pc.match_substring(cells, "np.")).as_py():  # as NumPy 2 prints a list's numbers
        cells = pc.replace_substring_regex(cells, r"np\.\w+\(([^()]*)\)", r"\1")
    item = r"([+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|(?i:nan|null|none|[+-]?inf(inity)?))"
    fits = pc.and_(
        pc.match_substring_regex(cells, numerals.LIST),
        pc.match_substring_regex(cells, rf"^.\s*({item}((\s*,\s*|\s+){item})*\s*)?.$"),
    )
    inner = pc.utf8_trim(pc.if_else(fits, cells, None), "[]{}()")
    items = pc.ascii_split_whitespace(pc.replace_substring(inner, ",", " "))
    words = items.flatten()
    real = pc.not_equal(words, "")  # spaces at either end leave empty items
    owners = np.asarray(pc.list_parent_indices(items).filter(real))
    ends = np.searchsorted(owners, np.arange(len(cells) + 1))
    values = numerals.present(words.filter(real)).cast(pa.float64())
    return pa.LargeListArray.from_arrays(ends, values, mask=items.is_null())


def list_lengths(values: pa.Array) -> list[int | None]:
    """Return the length of each list, however it is stored."""
    if values.null_count == len(values):
        return [None] * len(values)
    if describe(values.type) == VECTORS:  # which may be too long to fill in
        return list(_vector_sizes(values).to_pylist())
    if describe(values.type) == TEXT:
        values = parse_lists(numerals.present(values.cast(pa.string())))
    return list(pc.list_value_length(values).to_pylist())


def _vector_sizes(vectors: pa.StructArray) -> pa.Array:
    """Return the length of each of Spark ML's vectors. Type 0 is sparse, and type 1 dense."""
    kind, size, values = (pc.struct_field(vectors, key) for key in ("type", "size", "values"))
    return pc.if_else(pc.equal(kind, 0), size.cast(pa.int64()), pc.list_value_length(values))


def dense(vectors: pa.StructArray) -> pa.Array:
    """Return Spark ML's vectors as lists. One whose indices do not fit it is null."""
    kind, indices, values = (pc.struct_field(vectors, key) for key in ("type", "indices", "values"))
    stated = _vector_sizes(vectors)
    sizes, counts, listed = (
        np.asarray(lengths.fill_null(0), np.int64)
        for lengths in (stated, *map(pc.list_value_length, (values, indices)))
    )
    sparse = np.asarray(pc.equal(kind, 0).fill_null(False))
    wrong = np.asarray(stated.is_null()) | (sizes < 0) | (sizes > MOST_FEATURES)
    wrong |= sparse & (listed != counts)
    sizes, counts = np.where(wrong, 0, sizes), np.where(wrong, 0, counts)
    owners = np.repeat(np.arange(len(vectors)), counts)
    places = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    places[sparse[owners]] = indices.filter(sparse & ~wrong).flatten().fill_null(-1)
    inside = (places >= 0) & (places < sizes[owners])
    wrong[owners[~inside]] = True
    starts = np.concatenate([[0], np.cumsum(sizes)])
    filled = np.zeros(starts[-1])
    numbers = values.filter(counts > 0).flatten().to_numpy(zero_copy_only=False)
    filled[(starts[owners] + places)[inside]] = numbers[inside]
    return pa.LargeListArray.from_arrays(starts, filled, mask=pa.array(wrong))
