"""Estimates the memory that a row takes once it is read, so that long rows come in short batches.

The estimate depends on the file alone, so batches are the same on any machine.
"""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from clustering.inputs.leaves import column_leaves
from clustering.inputs.parquet import Part, reopenable

BATCH_BYTES = 40 * 10**6  # a little more than the largest block of features takes as float64
_VALUE_BYTES = 8  # of a number, or of the offset of a text
_SAMPLED_ROWS = 64


def row_bytes(part: Part, group: int, columns: Sequence[str]) -> float:
    """Return about how many bytes a row of these `columns` has in one row `group` of a file."""
    held = part.sources if part.projection else {column.name: column for column in part.schema}
    fields = [held[name] for name in columns if name in held]
    varying = [field.name for field in fields if not pa.types.is_primitive(field.type)]
    fixed = _VALUE_BYTES * (len(columns) - len(varying))
    return fixed + _measured(part, group, varying) if varying else fixed


def _measured(part: Part, group: int, columns: Sequence[str]) -> float:
    """Take the sizes from the footer, and look at texts too: it counts a repeated one once."""
    with reopenable(part.path) as open_file:
        file = open_file()
        leaves, footer = column_leaves(file), file.metadata.row_group(group)
        chunks = {name: [footer.column(leaf) for leaf in leaves[name]] for name in columns}
        sizes = {name: sum(map(_chunk_bytes, chunks[name])) / footer.num_rows for name in columns}
        texts = [n for n in columns if any(c.physical_type == "BYTE_ARRAY" for c in chunks[n])]
        coded = [leaves[name][0] for name in texts if _has_dictionary(chunks[name][0], name)]
        file = open_file(metadata=file.metadata, read_dictionary=coded)
        for name in texts:
            head = next(file.iter_batches(_SAMPLED_ROWS, [group], [name], use_threads=False))
            sizes[name] = max(sizes[name], _mean_bytes(head[name]))
    return float(sum(sizes.values()))


def _chunk_bytes(chunk: pq.ColumnChunkMetaData) -> int:
    return int(max(chunk.total_uncompressed_size, _VALUE_BYTES * chunk.num_values))


def _has_dictionary(chunk: pq.ColumnChunkMetaData, column: str) -> bool:
    """Tell whether a chunk is the whole `column`, and Arrow can give it with its dictionary."""
    in_deltas = any(name.startswith("DELTA") for name in chunk.encodings)
    return bool(chunk.path_in_schema == column and chunk.has_dictionary_page and not in_deltas)


def _mean_bytes(values: pa.Array) -> float:
    """A dictionary also has the values of the rows further down."""
    values = values.dictionary if pa.types.is_dictionary(values.type) else values
    return float(values.nbytes / max(len(values), 1))
