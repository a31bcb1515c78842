"""Reads a table through the product's own reader, for comparing it with a library's."""

from pathlib import Path

import pyarrow as pa

from clustering import Job
from clustering.inputs.files import find_files
from clustering.inputs.kept import kept_field
from clustering.stages.scan import open_source
from clustering.stages.workspace import Workspace


def opened(data, feature="id", **keys):
    job = Job(data=data, features=feature, keep=(), workers=1, **keys)
    with Workspace(job) as space:
        files = list(find_files(job.data, Path("out"), space.warn))
        return open_source(job, files, {}, space).table


def our_rows(data, feature="id", **keys):
    table = opened(data, feature, **keys)
    fields = [kept_field(table, name) for name in table.types]
    pieces = [
        pa.table({field.name: batch.column(field) for field in fields})
        for span in table.spans(1)
        for batch in span.read(list(table.types))
    ]
    assert sum(map(len, pieces)) == table.rows
    return rows_of(pa.concat_tables(pieces))


def rows_of(table):
    """The rows as dicts, in an order that does not depend on the reader."""
    table = pa.table(table)
    return sorted(table.to_pylist(), key=lambda row: str([row[name] for name in sorted(row)]))
