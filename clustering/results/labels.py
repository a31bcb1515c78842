"""The last pass: writes each row's cluster, and gathers what is published about the clusters."""

import operator
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import reduce
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from clustering.arrays import Floats, Integers
from clustering.features.decoding import Counts, Decoder, Raw
from clustering.features.moments import Moments
from clustering.inputs.batch import Batch
from clustering.inputs.table import Span, Table
from clustering.models.contract import Assignment, Statistics
from clustering.results.fitted import FittedModel
from clustering.results.folder import Draft
from clustering.workers import Workers


@dataclass(frozen=True)
class Labelled:
    counts: Counts
    aimless: int  # rows of length 0 under the cosine metric
    statistics: dict[str, Statistics]  # by model
    profiles: dict[str, Moments]  # by model: each cluster's features, in the user's units

    def __add__(self, other: "Labelled") -> "Labelled":
        return Labelled(
            self.counts + other.counts,
            self.aimless + other.aimless,
            {name: mine + other.statistics[name] for name, mine in self.statistics.items()},
            {name: mine + other.profiles[name] for name, mine in self.profiles.items()},
        )


@dataclass(frozen=True)
class Labeller:
    models: Sequence[FittedModel]  # of one run, so they share a scaler
    decoder: Decoder
    keep: Sequence[pa.Field]
    probabilities: bool

    def write(self, table: Table, draft: Draft, workers: Workers) -> Labelled:
        spans = table.spans(len(self.decoder.features))
        parts = workers.read(lambda i: self._write_part(spans[i], i, draft), range(len(spans)))
        return reduce(operator.add, parts)

    def _write_part(self, span: Span, part: int, draft: Draft) -> Labelled:
        columns = dict.fromkeys([*self.decoder.names, *(field.name for field in self.keep)])
        writers: dict[str, pq.ParquetWriter] = {}
        results = []
        with ExitStack() as stack:
            for batch in span.read(list(columns)):
                labelled, tables = self._label(batch)
                results.append(labelled)
                for name, labels in tables.items():
                    if name not in writers:
                        path = draft.file(name, "labels", f"part-{part:06}.parquet")
                        file = stack.enter_context(path.open("wb"))
                        writers[name] = stack.enter_context(_writer(file, labels.schema))
                    writers[name].write_table(labels)
        return reduce(operator.add, results)

    def _label(self, batch: Batch) -> tuple[Labelled, dict[str, pa.Table]]:
        raw = self.decoder.decode(batch)
        scaler = self.models[0].scaler
        block = scaler.transform(raw)
        aimless = int((~block[:-1].any(axis=0)).sum()) if scaler.metric == "cosine" else 0
        labelled, tables = Labelled(raw.counts, aimless, {}, {}), {}
        for model in self.models:
            assigned = model.scaled.assign(block, self.probabilities)
            profile = Moments.of(raw.plain, raw.weights, assigned.labels, len(model.ids))
            labelled.statistics[model.name], labelled.profiles[model.name] = (
                assigned.statistics,
                profile,
            )
            tables[model.name] = self._table(batch, raw, assigned, model.ids)
        return labelled, tables

    def _table(self, batch: Batch, raw: Raw, assigned: Assignment, ids: Integers) -> pa.Table:
        ours: dict[str, Floats | Integers] = {"cluster": ids[assigned.labels]}
        ours |= {
            name: values.astype(float, copy=False) for name, values in assigned.columns.items()
        }
        if assigned.probabilities is not None:
            shares = zip(ids, assigned.probabilities.astype(float), strict=True)
            ours |= {f"probability_{cluster}": values for cluster, values in shares}

        columns = {"row": np.arange(batch.first_row, batch.first_row + len(batch))}
        for field in self.keep:
            name = field.name
            others = {other.name for other in self.keep} - {name}
            while name in columns or name in ours or name in others:
                name = f"input_{name}"
            columns[name] = batch.column(field)
        spread = {name: _spread(values, raw.used, len(batch)) for name, values in ours.items()}
        return pa.table(columns | spread)


def _spread(values: Floats | Integers, used: Integers, rows: int) -> pa.Array:
    """`values` at the positions `used` among `rows`, and nulls between."""
    if len(used) == rows:
        return pa.array(values)
    everyone, dropped = np.zeros(rows, values.dtype), np.ones(rows, bool)
    everyone[used], dropped[used] = values, False
    return pa.array(everyone, mask=dropped)


def _writer(file: BinaryIO, schema: pa.Schema) -> pq.ParquetWriter:
    encoding = {"row": "DELTA_BINARY_PACKED"}
    return pq.ParquetWriter(file, schema, use_dictionary=["cluster"], column_encoding=encoding)
