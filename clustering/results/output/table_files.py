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
from clustering.inputs.casts import cast_exactly
from clustering.inputs.kinds import TEXT, describe
from clustering.results.output.table_columns import Columns, not_null
from clustering.results.stored.labels import ENCODINGS
from clustering.results.stored.run import Run
from clustering.storage import address, entries, flush, is_url, make_folder, remove_file, writing

BOUNDED = ("run", "model")  # the columns whose least and greatest value each file records
_GROUPS_A_FILE = 128


def label_fields(run: Run) -> tuple[list[pa.Field], list[pa.Field]]:
    """Return the kept columns of the run's labels, and the results of any of its models."""
    kept: dict[str, pa.Field] = {}
    results: dict[str, pa.Field] = {}
    for model in run.metrics["models"]:
        with _label_parts(run, model)[0].open("rb") as file:
            theirs, ours = kept_and_results(pq.read_schema(file))
        kept |= {field.name: field for field in theirs}
        results |= {field.name: field for field in ours}
    return list(kept.values()), list(results.values())


def kept_and_results(labels: pa.Schema) -> tuple[list[pa.Field], list[pa.Field]]:
    """Part the columns of `labels`, which are `row`, the kept ones, `cluster`, and more results."""
    fields, at = list(labels), labels.names.index("cluster")
    return fields[1:at], [fields[0], *fields[at:]]


def check_values(run: Run, columns: Columns, schema: pa.Schema) -> None:
    """Raise InputError if `write_day` would, by reading only the columns that may not fit."""
    kept, results = label_fields(run)
    held = {name: schema.field(field.name) for name, field in columns.labels.items()}
    converted = {f.name for f in kept if describe(f.type) != TEXT and f.type != held[f.name].type}
    required = {field.name for field in (*kept, *results) if not held[field.name].nullable}
    if converted or not all(field.nullable for field in schema):
        for model in run.metrics["models"]:
            for _ in _row_groups(run, model, columns, schema, {"cluster", *converted, *required}):
                pass


def _label_parts(run: Run, model: str) -> list[Path]:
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
            constants = _constants(run, model, columns)
            groups = _row_groups(run, model, columns, schema)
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


def _constants(run: Run, model: str, columns: Columns) -> dict[str, str]:
    """Return the values of the columns in `BOUNDED`, which all rows of a file share."""
    return {columns.added["run"].name: run.path.name, columns.added["model"].name: model}


def _write_file(
    path: Path, schema: pa.Schema, groups: Iterator[pa.Table], constants: dict[str, str]
) -> dict[str, Any]:
    rows, repeating = 0, [f.name for f in schema if pa.types.is_dictionary(f.type)]
    with writing(path, path.with_suffix(".pending")) as file:  # a vacuum passes over hidden files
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
    run: Run, model: str, columns: Columns, schema: pa.Schema, only: set[str] | None = None
) -> Iterator[pa.Table]:
    """Yield the model's rows as the table holds them. A row group is one block of the input."""
    metrics, rows = run.metrics["models"][model], 0
    ids, names = pa.array(metrics["ids"], pa.int32()), pa.array(metrics["names"])
    constants, date = _constants(run, model, columns), columns.added["date"].name
    if fitted := run.training_run:
        constants[columns.added["fitted"].name] = fitted
    required = [field.name for field in schema if not field.nullable and field.name != date]
    for part in _label_parts(run, model):
        with part.open("rb") as file, pq.ParquetFile(file) as reader:
            read = only and [name for name in reader.schema_arrow.names if name in only]
            for number in range(reader.num_row_groups):
                labels = reader.read_row_group(number, read, use_threads=False)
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
                for name in required:
                    if name not in group or group[name].null_count:
                        raise not_null(name)
                rows += len(labels)
                yield pa.table(group)
    if rows != run.metrics["rows"]["read"]:  # another run's retention may be removing this one
        raise _incomplete(run)


def _cast(values: pa.ChunkedArray, field: pa.Field) -> pa.ChunkedArray:
    if pa.types.is_dictionary(values.type) and values.type.value_type == field.type:
        return values  # a long path in every row would take much memory
    try:
        return pa.chunked_array([cast_exactly(chunk, field.type) for chunk in values.chunks])
    except pa.ArrowException as error:
        raise InputError(
            f'column "{field.name}" has a value that {field.type}, its type in the table, cannot '
            f"hold ({error}). Fix the input, or name another --table and leave it out of --keep."
        ) from error


def _incomplete(run: Run) -> InputError:
    return InputError(f"labels are missing from {address(run.path)}. Run the job with --force.")
