"""The rows that suit each cluster best, with their values."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clustering.arrays import Block, Floats, Integers
from clustering.columns.column import Column
from clustering.features.decoding import Raw
from clustering.kernels.columns import least_in_groups
from clustering.kernels.gaps import has_gaps
from clustering.models.contract import Assignment, Exemplars
from clustering.results.stored.fitted import FittedModel

_TYPICAL = 3  # rows of each cluster
_SCORE_OF_A_GAP = 1e6  # a row that shows less is less typical, however well the rest fits
_SHOWN_CELLS, _FEWEST_SHOWN = 2**16, 5  # clusters times columns, and columns
_SHOWN_CHARACTERS = 300  # of a text


@dataclass(frozen=True)
class Typical:
    """Up to three rows of each cluster, m in all, by cluster and then best first."""

    labels: Integers
    scores: Floats
    rows: pa.Table  # as in the labels
    shown: Floats  # (m, columns) in the user's units; for a category, the index of its level
    values: Floats  # (m, d) unscaled if the model's centres are rows, and else (m, 0)
    texts: pa.Array | None  # (m,) of `names_from`, if the table has that column

    @classmethod
    def of(
        cls,
        model: FittedModel,
        raw: Raw,
        block: Block,
        assigned: Assignment,
        labels: pa.Table,
        texts: pa.Array | None,
    ) -> "Typical":
        scores = assigned.outlier_score
        if (certainty := assigned.columns.get("probability")) is not None:
            scores = scores - np.log(np.maximum(certainty, 1e-30))  # by its own component alone
        if raw.counts.gaps and has_gaps(block):
            scores = scores + _SCORE_OF_A_GAP * np.isnan(block).sum(axis=0)
        are_rows = isinstance(model.unscaled, Exemplars)  # so the best must be the centre itself
        if texts is not None and not are_rows:
            scores = scores + _SCORE_OF_A_GAP * np.asarray(texts.is_null())
        places = np.full((len(model.ids), _TYPICAL), -1)
        least_in_groups(scores, raw.weights, assigned.labels, places)
        best = places[places >= 0]
        shown = [
            np.arange(len(own)) @ [raw.plain[j][best] for j in own]  # one indicator is 1
            if column.category
            else raw.plain[own[0]][best]
            for column, own in _shown_columns(model)
        ]
        values = [x[best] for x in raw.values] if are_rows else []
        return cls(
            assigned.labels[best],
            scores[best],
            labels.take(raw.used[best]),
            np.reshape(shown, (len(shown), len(best))).T,
            np.reshape(values, (len(values), len(best))).T,
            None if texts is None else texts.take(best),
        )

    def __add__(self, other: "Typical") -> "Typical":
        labels, scores = np.r_[self.labels, other.labels], np.r_[self.scores, other.scores]
        order = np.lexsort((scores, labels))
        rank = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
        best = order[rank < _TYPICAL]
        return Typical(
            labels[best],
            scores[best],
            pa.concat_tables([self.rows, other.rows]).take(best),
            np.r_[self.shown, other.shown][best],
            np.r_[self.values, other.values][best],
            None if self.texts is None else pa.concat_arrays([self.texts, other.texts]).take(best),
        )

    def table(self, model: FittedModel) -> pa.Table:
        """Return typical.parquet: the rows' labels, and the struct `values`.

        That holds the start of their texts, if they have any, and then their features.
        """
        columns = {} if self.texts is None else {model.names_from: _shortened(self.texts)}
        for (column, _), values in zip(_shown_columns(model), self.shown.T, strict=True):
            found = pa.array(values, from_pandas=True)
            columns[column.name] = (
                column.values().take(found.cast(pa.int64())) if column.category else found
            )
        if not columns:
            return self.rows
        name = "values"
        while name in self.rows.column_names:  # a kept column had that name before ours
            name = f"feature_{name}"
        return self.rows.append_column(name, pa.table(columns).to_struct_array())


def _shortened(texts: pa.Array) -> pa.Array:
    cut = pc.utf8_replace_slice(texts, _SHOWN_CHARACTERS - 1, 2**30, "…")
    return pc.if_else(pc.greater(pc.utf8_length(texts), _SHOWN_CHARACTERS), cut, texts)


def _shown_columns(model: FittedModel) -> list[tuple[Column, list[int]]]:
    """Return the columns that say something to a reader, with the places of their features."""
    pairs = zip(model.decoder.columns, model.decoder.places, strict=True)
    most = max(_FEWEST_SHOWN, _SHOWN_CELLS // len(model.ids))
    return [(column, own) for column, own in pairs if not column.width][:most]
