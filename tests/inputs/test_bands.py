import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from clustering import InputError
from clustering.engine.allowance import Allowance
from clustering.engine.workers import Workers
from clustering.inputs.parquet import read_footer, read_pieces

ALLOWED = 4 * 10**6


@pytest.fixture
def wide(tmp_path):
    n, random = 60_000, np.random.default_rng(0)
    columns = {f"x.{j}": random.normal(size=n) for j in range(40)}
    columns["list"] = pa.FixedSizeListArray.from_arrays(random.normal(size=2 * n), 2)
    columns["level"] = pa.array(np.arange(n).astype(str), mask=np.arange(n) % 7 == 0)
    columns["level"] = columns["level"].dictionary_encode()
    pq.write_table(pa.table(columns), tmp_path / "wide.parquet", row_group_size=25_000)
    (tmp_path / "scratch").mkdir()
    return tmp_path / "wide.parquet"


def on_a_thread(work, scratch):
    workers = Workers(1)
    workers.allowance = scratch and Allowance(ALLOWED, scratch)
    return workers.map(work, [None])[0]


def test_bands_give_the_rows_of_the_file_and_leave_nothing_behind(wide, tmp_path):
    part, scratch = read_footer(wide), tmp_path / "scratch"
    names = part.schema.names[::-1]
    pieces = on_a_thread(lambda _: list(read_pieces(part, [0, 2], names, 999)), scratch)
    expected = pq.ParquetFile(wide).read_row_groups([0, 2], names)
    found = pa.Table.from_batches(pieces)
    assert found.drop("level").equals(expected.drop("level"))
    assert found["level"].to_pylist() == expected["level"].to_pylist()
    assert not list(scratch.iterdir())


def test_a_dotted_name_brings_no_field_of_a_struct_with_it(wide, tmp_path):
    table = pq.read_table(wide)
    table = table.append_column(
        "x", pa.table({"0": table["x.1"], "y": table["x.2"]}).to_struct_array()
    )
    pq.write_table(table, wide)
    part, names = read_footer(wide), ["x.0", "x.1", "x.2", "x.3", "x"]
    pieces = on_a_thread(lambda _: list(read_pieces(part, [0], names, 999)), tmp_path / "scratch")
    assert pa.Table.from_batches(pieces).equals(table.select(names))


def test_a_reader_holds_no_more_than_its_allowance(wide, tmp_path):
    def held(_):
        part, before = read_footer(wide), pa.total_allocated_bytes()
        pieces = read_pieces(part, [0], part.schema.names[:40], 999)
        return max(pa.total_allocated_bytes() - before for _ in pieces)

    assert on_a_thread(held, tmp_path / "scratch") < ALLOWED < on_a_thread(held, None) / 3


def test_a_scratch_folder_that_cannot_take_a_band_is_named(wide, tmp_path):
    part = read_footer(wide)
    with pytest.raises(InputError, match="Name another --scratch, raise --memory"):
        on_a_thread(lambda _: list(read_pieces(part, [0], part.schema.names, 9)), tmp_path / "gone")
