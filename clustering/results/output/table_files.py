"""Copies a run's labels to data files of a Delta table, which count once a commit names them.

deltalake's own writer reads ahead without a limit, and so would hold a whole day in memory.
"""

import json
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from clustering.errors import InputError
from clustering.results.output.table_columns import Columns
from clustering.results.stored.labels import ENCODINGS
from clustering.results.stored.run import Run
from clustering.storage import address, entries, flush, is_url, make_folder, remove_file

_GROUPS_A_FILE = 128


def label_parts(run: Run, model: str) -> list[Path]:
    if not (parts := sorted(entries(run.path / model / "labels"), key=str)):
        raise _incomplete(run)
    return parts


def write_day(run: Run, table: Path, columns: Columns, schema: pa.Schema) -> list[dict[str, Any]]:
    """Write the run's rows in the types of the table's `schema`. Return Delta's add actions."""
    partition = {columns.added["date"].name: run.metrics["date"]}
    folder = "{}={}".format(*partition, *partition.values())
    make_folder(table / folder)
    names, actions = [], []
    try:
        for model in run.metrics["models"]:
            constants = {columns.added["run"].name: run.path.name}
            constants[columns.added["model"].name] = model
            groups = _row_groups(run, model, constants, columns, schema)
            for first in groups:
                names.append(name := f"{folder}/{model}-{uuid4().hex}.parquet")
                some = chain([first], islice(groups, _GROUPS_A_FILE - 1))
                facts = _write_file(table / name, first.schema, some, constants)
                actions.append({"path": name, "partition_values": partition, **facts})
    except BaseException:
        for name in names:
            with suppress(Exception):
                remove_file(table / name)
        raise
    if not is_url(str(table)):  # the commit must not reach the disk before its files
        for name in (*names, folder, ""):
            flush(table / name)
    return actions


def _write_file(
    path: Path, schema: pa.Schema, groups: Iterator[pa.Table], constants: dict[str, str]
) -> dict[str, Any]:
    rows, repeating = 0, [f.name for f in schema if pa.types.is_dictionary(f.type)]
    with path.open("wb") as file:
        # Without Arrow's schema in the file, readers see dictionaries as the plain text they are.
        options = ENCODINGS | {"use_dictionary": [*repeating, "cluster"]}
        with pq.ParquetWriter(file, schema, store_schema=False, **options) as writer:
            for group in groups:
                writer.write_table(group)
                rows += len(group)
        size = file.tell()
    statistics = {"numRecords": rows, "minValues": constants, "maxValues": constants}
    return {
        "size": size,
        "modification_time": int(1000 * time.time()),
        "data_change": True,
        "stats": json.dumps(statistics | {"nullCount": dict.fromkeys(constants, 0)}),
    }


def _row_groups(
    run: Run, model: str, constants: dict[str, str], columns: Columns, schema: pa.Schema
) -> Iterator[pa.Table]:
    """Yield the model's rows as the table holds them. A row group is one block of the input."""
    metrics, rows = run.metrics["models"][model], 0
    ids, names = pa.array(metrics["ids"], pa.int32()), pa.array(metrics["names"])
    for part in label_parts(run, model):
        with part.open("rb") as file, pq.ParquetFile(file) as reader:
            for number in range(reader.num_row_groups):
                labels = reader.read_row_group(number, use_threads=False)
                zeros = np.zeros(len(labels), np.int32)
                group = {
                    name: pa.DictionaryArray.from_arrays(zeros, [value])
                    for name, value in constants.items()
                }
                places = pc.index_in(labels["cluster"], ids).combine_chunks()
                group[columns.added["segment"].name] = pa.DictionaryArray.from_arrays(places, names)
                for name in labels.column_names:
                    field = schema.field(columns.labels[name].name)
                    group[field.name] = _cast(labels[name], field)
                rows += len(labels)
                yield pa.table(group)
    if rows != run.metrics["rows"]["read"]:  # another run's retention may be removing this one
        raise _incomplete(run)


def _cast(values: pa.ChunkedArray, field: pa.Field) -> pa.ChunkedArray:
    if pa.types.is_dictionary(values.type) and values.type.value_type == field.type:
        return values  # a long path in every row would take much memory
    try:
        return values.cast(field.type)
    except pa.ArrowException as error:
        raise InputError(
            f'column "{field.name}" has a value that {field.type}, its type in the table, cannot '
            f"hold ({error}). Fix the input, or name another --table and leave it out of --keep."
        ) from error


def _incomplete(run: Run) -> InputError:
    return InputError(f"labels are missing from {address(run.path)}. Run the job with --force.")
