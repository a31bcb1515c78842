"""Finds the words that tell each cluster's texts from all others.

A word tells if it is common in the cluster and rare outside, so no language needs a list of stop
words. The score is p log(p / q), for the shares of the texts that hold it inside and outside: its
term in the Kullback-Leibler divergence between the two.
"""

import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse
from scipy.special import rel_entr

from clustering.arrays import Floats, Integers

_WORDS = 3  # in a name
_TIMES_AS_COMMON = 2  # inside as outside, at least. Words such as "the" vary by less
_BEYOND_CHANCE = 15.1  # of the G-test, for p < 0.0001, since thousands of words are tried
_STEM, _ENDING = 3, 3  # the fewest letters that two forms of a word share, and the most that follow
_LONGEST = 40  # characters of a word. More is a digest, or a sentence without spaces
_CHUNK = 1000  # texts that are split at once

# Marks are the vowels of many scripts, and a joiner stands within Persian words. C++ is not C#.
_BETWEEN_WORDS = r"[^\p{L}\p{M}\p{N}\x{200c}\x{200d}'_+#]+"


@dataclass(frozen=True)
class Words:
    """Which of v words each of m texts holds."""

    vocabulary: pa.Array  # (v,)
    held: sparse.csr_array  # (m, v) of 0 and 1

    @classmethod
    def of(cls, texts: pa.ChunkedArray) -> "Words":
        starts = range(0, len(texts), _CHUNK)
        rows, words = zip(*(_split(texts[i : i + _CHUNK], i) for i in starts), strict=True)
        coded = pa.chunked_array(words).combine_chunks()  # with one dictionary
        places = np.concatenate(rows), coded.indices.to_numpy()
        shape = len(texts), len(coded.dictionary)
        return cls(coded.dictionary, sparse.csr_array((np.ones(len(coded), bool), places), shape))

    def names(self, rows: Integers, labels: Integers, weights: Floats, k: int) -> list[str]:
        """Name k clusters, which have the texts `rows` with these `labels` and `weights`, all (n,).

        A cluster that no word tells from the others gets "".
        """
        members = sparse.csr_array((weights, (labels, rows)), (k, self.held.shape[0]))
        sums = members @ self.held  # (k, v) the weight of the texts that hold each word
        overall, weight = sums.sum(axis=0), np.bincount(labels, weights, k)
        texts, names = np.bincount(labels, minlength=k), [""] * k
        for c in np.flatnonzero((texts > 1) & (texts < len(rows))):
            own = slice(*sums.indptr[c : c + 2])
            words, inside = sums.indices[own], sums.data[own]
            outside = (overall[words] - inside) / (weight.sum() - weight[c] or 1)
            scores = _scores(inside / weight[c], texts[c], outside, len(rows) - texts[c])
            best = np.lexsort((words, -scores))[: np.count_nonzero(scores)]
            names[c] = _name(self.vocabulary.take(words[best]).to_pylist())
        return names


def _split(texts: pa.ChunkedArray, first: int) -> tuple[Integers, pa.Array]:
    """Return the place of each word's text, counted from `first`, and the words in lower case."""
    plain = [
        unicodedata.normalize("NFC", text).replace("\u2019", "'") for text in texts.to_pylist()
    ]
    lists = pc.split_pattern_regex(pc.utf8_lower(pa.array(plain, pa.string())), _BETWEEN_WORDS)
    words = pc.utf8_rtrim(pc.utf8_ltrim(lists.flatten(), "'+#"), "'")
    real = pc.and_(
        pc.match_substring_regex(words, r"\p{L}"), pc.less_equal(pc.utf8_length(words), _LONGEST)
    )
    rows = pc.list_parent_indices(lists).filter(real).to_numpy() + first
    return rows.astype(np.int32), words.filter(real).dictionary_encode()


def _scores(p: Floats, n: int, q: Floats, m: int) -> Floats:
    """Score words (w,) by their shares `p` of n texts inside and `q` of m outside, or give 0."""
    p, q = p.clip(0, 1), q.clip(0, 1)
    pooled = (n * p + m * q) / (n + m)
    g = 2 * sum(
        size * (rel_entr(share, pooled) + rel_entr(1 - share, 1 - pooled))
        for size, share in ((n, p), (m, q))
    )
    # One text's word is not the cluster's, and a word that no other text holds is rare, not absent.
    q = (m * q + 0.5) / (m + 1)
    tells = (g > _BEYOND_CHANCE) & (p >= _TIMES_AS_COMMON * q) & (n * p > 1.5)
    return np.where(tells, rel_entr(p, q), 0)


def _name(words: list[str]) -> str:
    """Join the first few `words`, but none that is another form of an earlier one."""
    chosen: list[str] = []
    for word in words:
        if len(chosen) < _WORDS and not any(_are_forms(word, other) for other in chosen):
            chosen.append(word)
    return ", ".join(chosen)


def _are_forms(*words: str) -> bool:
    """Tell whether two words differ only in their endings, as query and queries do."""
    shorter, longer = sorted(words, key=len)
    stem = max(_STEM, len(shorter) - 1, len(longer) - _ENDING)
    return shorter[:stem] == longer[:stem]
