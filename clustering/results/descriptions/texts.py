"""Reads the column of `names_from`, and samples its texts as the rows are labelled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clustering.arrays import Floats, Integers
from clustering.columns.names import missing_in
from clustering.errors import InputError
from clustering.inputs.batch import Batch
from clustering.results.descriptions.words import Words

_SAMPLED_CHARACTERS = 1000  # of a text; about as much as an embedding reads


def read_texts(batch: Batch, name: str, used: Integers, missing: tuple[str, ...]) -> pa.Array:
    """Return the start of each text (n,) at the positions `used`, or null where there is none."""
    whole = batch.column(pa.field(name, pa.string()))
    try:
        whole.validate(full=True)
    except pa.ArrowInvalid as error:
        raise InputError(
            f'{batch.locate(0)} or soon after: a text in column "{name}" is not UTF-8. Fix the '
            "input, or leave out --names-from."
        ) from error
    texts = pc.utf8_slice_codeunits(pc.utf8_trim_whitespace(whole), 0, _SAMPLED_CHARACTERS)
    absent = pc.is_in(texts, pa.array(["", *missing_in(name, missing)]))
    return pc.if_else(absent, None, texts).take(used).combine_chunks()


@dataclass(frozen=True)
class TextSample:
    """The texts of m rows, which were taken at random. The samples of two blocks add up."""

    texts: tuple[pa.Array, ...] = ()
    rows: tuple[Floats, ...] = ()  # each (3, m): the rows' sampling keys, labels and weights

    @classmethod
    def of(cls, texts: pa.Array, keys: Floats, labels: Integers, weights: Floats) -> "TextSample":
        """Keep those of the rows that have a text and a weight."""
        counted = np.asarray(texts.is_valid()) & (weights > 0)
        return cls((texts.filter(counted),), (np.array([keys, labels, weights])[:, counted],))

    def __add__(self, other: "TextSample") -> "TextSample":
        return TextSample(self.texts + other.texts, self.rows + other.rows)

    def names(self, k: int) -> list[str]:
        """Return the telling words of each of k clusters, or nothing if no row has a text."""
        keys, labels, weights = self._rows
        return self.names_if(keys, labels.astype(int), weights, k)

    def names_if(self, keys: Floats, labels: Integers, weights: Floats, k: int) -> list[str]:
        """Return those of other clusters, which have the rows with these sampling `keys`."""
        _, ours, theirs = np.intersect1d(self._rows[0], keys, return_indices=True)
        return self._words.names(ours, labels[theirs], weights[theirs], k) if len(ours) else []

    @cached_property
    def _rows(self) -> Floats:
        return np.hstack([np.empty((3, 0)), *self.rows])

    @cached_property
    def _words(self) -> Words:
        return Words.of(pa.chunked_array(self.texts))
