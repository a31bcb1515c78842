"""The last pass: writes each row's cluster, and gathers what is published about the clusters."""

from collections.abc import Container, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from clustering.arrays import Block, Floats, Integers
from clustering.columns.column import Columns
from clustering.engine.workers import Workers
from clustering.features.decoding import Counts, Decoder, Raw
from clustering.features.moments import Moments
from clustering.inputs.batch import Batch
from clustering.inputs.positions import ORIGIN
from clustering.inputs.table import Span, Table
from clustering.models.contract import Assignment
from clustering.randomness import sampling_keys
from clustering.results.descriptions.baseline import Baseline, WeightSums
from clustering.results.descriptions.cluster_summary import (
    ClusterSummary,
    RowSample,
    sample_texts,
    totals,
)
from clustering.results.descriptions.crosstab import Crosstab
from clustering.results.descriptions.described import Described, DescribedValues
from clustering.results.descriptions.outliers import LeftOut, Outliers
from clustering.results.descriptions.texts import read_texts
from clustering.results.descriptions.typical import Typical
from clustering.results.output.folder import Draft
from clustering.results.stored.fitted import FittedModel
from clustering.storage import AlreadyWritten, writing

ENCODINGS = {
    "use_dictionary": ["cluster", "source_file"],
    "column_encoding": {"row": "DELTA_BINARY_PACKED"},
}
# A kept column may be called source_row too, and have a type that this encoding does not take.
_COUNTERS = {"column_encoding": dict.fromkeys(["row", "source_row"], "DELTA_BINARY_PACKED")}


@dataclass(frozen=True)
class Labelled:
    """What the labelling pass learns about some rows. Results of two blocks add up."""

    counts: Counts
    zero_vectors: int  # rows of length 0 under the cosine metric
    directions: Moments | None  # (1, d) of the rows at length 1, if the models ignore length
    outliers: Outliers
    summaries: dict[str, ClusterSummary]  # by model
    previous: dict[str, WeightSums]  # by the models of a previous run
    moves: dict[str, Crosstab]  # by model: rows, by their place in its predecessor and in itself
    crossings: dict[tuple[str, str], Crosstab]  # by pair of models: rows, by their id in each

    def __add__(self, other: "Labelled") -> "Labelled":
        return Labelled(
            self.counts + other.counts,
            self.zero_vectors + other.zero_vectors,
            self.directions and other.directions and self.directions + other.directions,
            self.outliers + other.outliers,
            _added(self.summaries, other.summaries),
            _added(self.previous, other.previous),
            _added(self.moves, other.moves),
            _added(self.crossings, other.crossings),
        )

    @property
    def described(self) -> Described:
        """The described columns by the first model. All models have the same levels and gaps."""
        return next(iter(self.summaries.values())).described

    def baseline(self, weights: WeightSums, decoder: Decoder) -> Baseline:
        """Return the table's figures, by the model whose clusters have these `weights`."""
        profile = next(iter(self.summaries.values())).profile
        return Baseline.of(weights, profile, decoder.dropped(self.counts), self.directions)


def _added(first: dict[Any, Any], second: dict[Any, Any]) -> dict[Any, Any]:
    return {key: value + second[key] for key, value in first.items()}


class _Part(NamedTuple):
    """A span, and the number of its file of labels."""

    number: int
    span: Span

    @property
    def rows(self) -> int:
        return self.span.rows


@dataclass(frozen=True)
class Labeller:
    """Labels a table by several models in one pass, and writes a folder of Parquet for each."""

    models: Sequence[FittedModel]  # of one run, so they share a scaler
    previous: Mapping[str, FittedModel]  # of another, whose columns `decoder` has; they only count
    decoder: Decoder
    columns: Columns
    probabilities: bool
    rows: int  # in the table
    scoring: bool
    with_origin: bool  # whether to write each row's file and its position there

    def write(self, table: Table, draft: Draft, workers: Workers) -> Labelled:
        folders = {model.name: draft.folder(model.name, "labels") for model in self.models}
        spans = table.spans(max(len(self.decoder.features), len(self.columns.described)))
        parts = [_Part(number, span) for number, span in enumerate(spans)]
        return workers.read_and_merge(partial(self._write_part, folders, draft.work), parts)

    @property
    def _origin(self) -> dict[str, pa.Field]:
        return ORIGIN if self.with_origin else {}

    def _write_part(self, folders: dict[str, Path], work: Path, part: _Part) -> Labelled:
        """Label one span. Of a task that runs twice, the files that are whole first stay."""
        number, span = part
        columns = dict.fromkeys([*self.decoder.reads, *self.columns.beside])
        columns |= dict.fromkeys(field.name for field in self._origin.values())
        writers: dict[str, pq.ParquetWriter] = {}
        total: Labelled | None = None
        with ExitStack() as stack:
            for batch in span.read(list(columns)):
                labelled, tables = self._label(batch)
                total = total + labelled if total else labelled
                del labelled  # before the next is made
                for name, labels in tables.items():
                    if name not in writers:
                        path = folders[name] / f"part-{number:06}.parquet"
                        stack.enter_context(suppress(AlreadyWritten))
                        file = stack.enter_context(writing(path, work / uuid4().hex, replace=False))
                        encodings = ENCODINGS if self.columns.keep else ENCODINGS | _COUNTERS
                        writer = pq.ParquetWriter(file, labels.schema, **encodings)
                        writers[name] = stack.enter_context(writer)
                    writers[name].write_table(labels)
        assert total  # a span has rows
        return total

    def _label(self, batch: Batch) -> tuple[Labelled, dict[str, pa.Table]]:
        read = self.decoder.decode(batch)
        scaler, outliers = self.models[0].scaler, Outliers()
        raw, strays = scaler.set_aside(read)
        block = scaler.transform(raw)
        if scaler.fences:
            outliers = Outliers.of(read, strays, scaler.fences, self.decoder, batch.first_row)
        left_out = strays
        if self.scoring:  # any number of rows may be outside by now, and drift must see them
            raw, left_out = replace(raw, weights=read.weights), strays[:0]
        features = list(block[: len(raw.plain)])
        directions = Moments.of(features, raw.weights) if scaler.ignores_length else None
        zero_vectors = int((~block[:-1].any(axis=0)).sum()) if scaler.metric == "cosine" else 0
        labelled = Labelled(raw.counts, zero_vectors, directions, outliers, {}, {}, {}, {})
        missing, names_from = self.decoder.missing_values, self.columns.names_from
        described = DescribedValues.read(self.columns.described, batch, raw.used, missing)
        texts = read_texts(batch, names_from, raw.used, missing) if names_from else None
        pairs = [*zip(self.decoder.owners, raw.plain, strict=True), *described.numbers.items()]
        numbers = {column.name: values for column, values in pairs if column.single}
        # The stream's name seeds it, so another name would change the stored samples.
        draws = sampling_keys(0, "portrait", batch.first_row, len(batch))[raw.used]
        tables, labels, clusters = {}, {}, {}
        for model in self.models:
            name, k = model.name, len(model.ids)
            own = model.view(block, raw, self.decoder)
            assigned = model.scaled.assign(own, self.probabilities)
            assigned = assigned._replace(statistics=totals(assigned.statistics))
            labels[name], clusters[name] = assigned.labels, model.ids[assigned.labels]
            tables[name] = self._table(batch, raw, assigned, clusters[name], strays, model)
            labelled.summaries[name] = ClusterSummary(
                assigned.statistics,
                Moments.of(raw.plain, raw.weights, assigned.labels, k),
                LeftOut.of(left_out, numbers, read.weights, assigned.labels, k),
                Described.of(described, assigned.labels, raw.weights, k),
                WeightSums.of(assigned, raw.weights, k, model.reach),
                Typical.of(model, raw, own, assigned, tables[name], texts),
                (RowSample.of(raw, described, own, assigned, draws, self.rows),),
                sample_texts(texts, raw, assigned, draws, self.rows),
            )
        for first, second in combinations(clusters, 2):
            labelled.crossings[first, second] = Crosstab.of(clusters[first], clusters[second])
        if self.previous:
            self._compare(batch, raw, block, labels, labelled)
        return labelled, tables

    def _compare(
        self, batch: Batch, raw: Raw, block: Block, labels: dict[str, Integers], labelled: Labelled
    ) -> None:
        """Label the batch by the previous models too, and add what that shows to `labelled`."""
        first, decoder, theirs = next(iter(self.previous.values())), self.decoder, raw
        # The files may spell a column another way by now, and this run knows how.
        readings = {column.name: column.reading for column in decoder.columns}
        columns = tuple(replace(own, reading=readings[own.name]) for own in first.decoder.columns)
        alike = (columns, first.decoder.label) == (decoder.columns, decoder.label)
        if not alike:
            # Other columns or levels, so other rows may have none of the values that it needs.
            known = first.decoder.label
            label = known if known and known.name in decoder.reads else None
            decoder = replace(decoder, columns=columns, label=label)
            theirs = decoder.decode(batch)
        if not (alike and first.scaler is self.models[0].scaler):
            block = first.scaler.transform(first.scaler.set_aside(theirs)[0])
        before = {}
        for name, model in self.previous.items():
            assigned = model.scaled.assign(model.view(block, theirs, decoder))
            before[name] = np.full(len(batch), -1)
            before[name][theirs.used] = assigned.labels
            if alike:
                k = len(model.ids)
                labelled.previous[name] = WeightSums.of(assigned, raw.weights, k, model.reach)
        for name, now in labels.items():
            then = before.get(name, before[first.name])[raw.used]
            labelled.moves[name] = Crosstab.of(then[then >= 0], now[then >= 0])

    def _table(
        self,
        batch: Batch,
        raw: Raw,
        assigned: Assignment,
        clusters: Integers,
        strays: Integers,
        model: FittedModel,
    ) -> pa.Table:
        keep = self.columns.keep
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

        if model.scaler.fences:
            outlier, name = np.zeros(len(raw.used), bool), "outlier"
            outlier[strays] = True
            while any(field.name == name for field in keep):  # it had that name before ours
                name = f"is_{name}"
            spread[name] = _spread(outlier, raw.used, len(batch))

        columns = {"row": np.arange(batch.first_row, batch.first_row + len(batch))}
        for field in keep:
            others = {other.name for other in keep} - {field.name}
            taken = {*columns, *spread, *self._origin, *others}
            columns[free_name(field.name, taken)] = batch.column(field)
        origin = {name: batch.column(field) for name, field in self._origin.items()}
        return pa.table(columns | spread | origin)


def free_name(name: str, taken: Container[str]) -> str:
    return free_name(f"input_{name}", taken) if name in taken else name


def _spread(values: np.ndarray, used: Integers, rows: int) -> pa.Array:
    """Return `values` at the positions `used` among `rows`, and nulls between."""
    if len(used) == rows:
        return pa.array(values)
    everyone, dropped = np.zeros(rows, values.dtype), np.ones(rows, bool)
    everyone[used], dropped[used] = values, False
    return pa.array(everyone, mask=dropped)
