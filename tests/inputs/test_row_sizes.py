from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from clustering.inputs import table
from clustering.inputs.parquet import read_footer

ROWS, TEXT = 2000, "x" * 4000
DISTINCT = [f"{TEXT}{i}" for i in range(ROWS)]
IN_DELTAS = {"use_dictionary": False, "column_encoding": {"long": "DELTA_BYTE_ARRAY"}}
LONG = {
    "distinct": (DISTINCT, {}),
    "repeated": ([TEXT] * ROWS, {}),
    "repeated after blanks": ([None] * 100 + [TEXT] * (ROWS - 100), {}),
    "with a common prefix": (DISTINCT, IN_DELTAS),
    "categorical": (pa.array([TEXT] * ROWS).dictionary_encode(), {}),
    "in lists": ([[TEXT[:1000]] * 4] * ROWS, {}),
    "numbers": ([[0.0] * 500] * ROWS, {}),
}


@pytest.mark.parametrize("kind", LONG)
def test_long_rows_come_in_short_batches_however_they_are_stored(monkeypatch, kind):
    monkeypatch.setattr(table, "BATCH_BYTES", 10**6)
    values, options = LONG[kind]
    pq.write_table(pa.table({"x": range(ROWS), "long": values}), "table.parquet", **options)
    [span] = table.Table.of("", [read_footer(Path("table.parquet"))]).spans(1)
    sizes = [len(batch) for batch in span.read(["x", "long"])]
    assert sum(sizes) == ROWS and 10**6 / 2 < max(sizes) * len(TEXT) <= 10**6
    assert [len(batch) for batch in span.read(["x"])] == [ROWS]
