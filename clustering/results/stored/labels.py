"""The last pass: writes each row's cluster, and gathers what is published about the clusters."""

import operator
from collections.abc import Container, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial, reduce
from itertools import combinations
from pathlib import Path
from typing import Any, BinaryIO
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from clustering.arrays import Floats, Integers
from clustering.engine.workers import Workers
from clustering.features.decoding import Counts, Decoder, Raw
from clustering.features.moments import Moments
from clustering.inputs.batch import Batch
from clustering.inputs.table import Span, Table
from clustering.models.contract import Assignment
from clustering.randomness import sampling_keys
from clustering.results.descriptions.agreement import Crossing, crossing
from clustering.results.descriptions.baseline import Census, Population
from clustering.results.descriptions.cluster_summary import Glimpse, Portrait, Typical
from clustering.results.output.folder import Draft
from clustering.results.stored.fitted import FittedModel
from clustering.storage import replacing


@dataclass(frozen=True)
class Labelled:
    counts: Counts
    aimless: int  # rows of length 0 under the cosine metric
    portraits: dict[str, Portrait]  # by model
    earlier: dict[str, Census]  # by the models of a previous run
    crossings: dict[tuple[str, str], Crossing]  # by pair of models

    def __add__(self, other: "Labelled") -> "Labelled":
        return Labelled(
            self.counts + other.counts,
            self.aimless + other.aimless,
            _added(self.portraits, other.portraits),
            _added(self.earlier, other.earlier),
            _added(self.crossings, other.crossings),
        )

    def population(self, census: Census, decoder: Decoder) -> Population:
        """The table, as the model that took the `census` sees it."""
        profile = next(iter(self.portraits.values())).profile
        return Population.of(census, profile, decoder.dropped(self.counts))


def _added(first: dict[Any, Any], second: dict[Any, Any]) -> dict[Any, Any]:
    return {key: value + second[key] for key, value in first.items()}


@dataclass(frozen=True)
class Labeller:
    models: Sequence[FittedModel]  # of one run, so they share a scaler
    earlier: Sequence[FittedModel]  # of another, with the same columns; they only count the rows
    decoder: Decoder
    keep: Sequence[pa.Field]
    probabilities: bool
    rows: int  # in the table

    def write(self, table: Table, draft: Draft, workers: Workers) -> Labelled:
        folders = {model.name: draft.folder(model.name, "labels") for model in self.models}
        spans = list(enumerate(table.spans(len(self.decoder.features))))
        return reduce(
            operator.add, workers.read(partial(self._write_part, folders, draft.work), spans)
        )

    def _write_part(self, folders: dict[str, Path], work: Path, part: tuple[int, Span]) -> Labelled:
        """A task that runs twice replaces its own files, so no row is written twice."""
        number, span = part
        columns = dict.fromkeys([*self.decoder.reads, *(field.name for field in self.keep)])
        writers: dict[str, pq.ParquetWriter] = {}
        results = []
        with ExitStack() as stack:
            for batch in span.read(list(columns)):
                labelled, tables = self._label(batch)
                results.append(labelled)
                for name, labels in tables.items():
                    if name not in writers:
                        path = folders[name] / f"part-{number:06}.parquet"
                        file = stack.enter_context(replacing(path, work / uuid4().hex))
                        writers[name] = stack.enter_context(_writer(file, labels.schema))
                    writers[name].write_table(labels)
        return reduce(operator.add, results)

    def _label(self, batch: Batch) -> tuple[Labelled, dict[str, pa.Table]]:
        raw = self.decoder.decode(batch)
        scaler = self.models[0].scaler
        block = scaler.transform(raw)
        aimless = int((~block[:-1].any(axis=0)).sum()) if scaler.metric == "cosine" else 0
        labelled, tables, clusters = Labelled(raw.counts, aimless, {}, {}, {}), {}, {}
        draws = sampling_keys(0, "portrait", batch.first_row, len(batch))[raw.used]
        for model in self.models:
            name, k = model.name, len(model.ids)
            own = model.view(block, raw, self.decoder)
            assigned = model.scaled.assign(own, self.probabilities)
            clusters[name] = model.ids[assigned.labels]
            tables[name] = self._table(batch, raw, assigned, clusters[name], model)
            labelled.portraits[name] = Portrait(
                assigned.statistics,
                Moments.of(raw.plain, raw.weights, assigned.labels, k),
                Census.of(assigned, raw.weights, k, model.reach),
                Typical.of(raw, own, assigned, tables[name]),
                (Glimpse.of(raw, own, assigned, draws, self.rows),),
            )
        for first, second in combinations(clusters, 2):
            labelled.crossings[first, second] = crossing(clusters[first], clusters[second])
        if self.earlier:
            block = self.earlier[0].scaler.transform(raw)
        for model in self.earlier:
            assigned = model.scaled.assign(model.view(block, raw, self.decoder))
            labelled.earlier[model.name] = Census.of(
                assigned, raw.weights, len(model.ids), model.reach
            )
        return labelled, tables

    def _table(
        self, batch: Batch, raw: Raw, assigned: Assignment, clusters: Integers, model: FittedModel
    ) -> pa.Table:
        ours: dict[str, Floats | Integers] = {"cluster": clusters}
        ours |= {
            name: values.astype(float, copy=False) for name, values in assigned.columns.items()
        }
        if assigned.probabilities is not None:
            shares = zip(model.ids, assigned.probabilities.astype(float), strict=True)
            ours |= {f"probability_{cluster}": values for cluster, values in shares}

        spread = {name: _spread(values, raw.used, len(batch)) for name, values in ours.items()}
        if classes := model.classes:
            spread["class"] = classes.take(_spread(assigned.labels, raw.used, len(batch)))

        columns = {"row": np.arange(batch.first_row, batch.first_row + len(batch))}
        for field in self.keep:
            taken = {*columns, *spread, *({other.name for other in self.keep} - {field.name})}
            columns[free_name(field.name, taken)] = batch.column(field)
        return pa.table(columns | spread)


def free_name(name: str, taken: Container[str]) -> str:
    return free_name(f"input_{name}", taken) if name in taken else name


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
