"""Finds the nearest of many centres for wide float32 rows, by dot products in 8 bits.

With x' and c' the rounded row and centre, x.c errs by at most |x - x'| |c| + |x'| |c - c'|. That
puts each score |c|^2 / 2 - x.c between two bounds. Only a centre whose lower bound is not above
the least upper bound can be the nearest, and those few are compared by their float64 distances.
"""

from typing import Any, NamedTuple

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.byte_products import (
    HAS_BYTE_PRODUCTS,
    LARGEST_UNSIGNED,
    add_byte_products,
    shift_in_byte,
    to_float32,
)
from clustering.kernels.lanes import (
    absolute,
    filled,
    if_less,
    lane_count,
    load,
    lowest_one,
    multiply_add,
    not_above,
    root,
    store,
)
from clustering.kernels.ranking import BOUND, LABEL, copy_row, keep_top_two, squared_distance
from clustering.kernels.tiles import TILE, aligned, inlined_kernel, kernel, reordering_kernel

_FEWEST_FEATURES, _FEWEST_CENTERS = 48, 128  # below which rounding the rows costs what it saves
_MOST_FEATURES, _LONGEST = 2**16, 1e18  # so that neither an integer nor a score overflows
_LEAST_SCALE, _UNDERFLOW = 1e-20, 1e-30
_ROUNDING = 1e-6  # of the few float32 operations that make a score, relative to its terms
_DISTANCE_COST = 16  # centres that float32 ranks in the time of one float64 distance
_ZERO = (LARGEST_UNSIGNED + 1) // 2  # the byte that stands for 0 in a row
_ROUNDER = 1.5 * 2**23 + _ZERO  # added to a float32, it leaves that rounded in the lowest byte
_SCALE, _HALF_SQUARE, _LENGTH = range(3)


class Codes(NamedTuple):
    """Centres in 8 bits, measured from their mean. They come in g groups of four."""

    origin: Floats  # (d,) float32. Here and below, zeros pad d to a multiple of four
    words: Integers  # (g, d / 4, 4) int32: four features of each of the four centres
    starts: Integers  # (4 g,) int32: what cancels the offset of a row's unsigned bytes
    terms: Floats  # (4 g, 3) float32: a byte's unit, |c|^2 / 2 lowered for rounding, and |c|
    error: float  # the largest |c - c'| / |c|


def encode(centers: Floats, block: Block) -> Codes | None:
    """Return the codes of `centers` (k, d), or None if screening does not suit the `block`."""
    k, d = centers.shape
    suits = k >= _FEWEST_CENTERS and _FEWEST_FEATURES <= d <= _MOST_FEATURES
    if not (suits and HAS_BYTE_PRODUCTS and block.dtype == np.float32):
        return None
    padded, width = -(-k // 4) * 4, -(-d // 4) * 4
    origin = np.pad(centers.mean(axis=0).astype(np.float32), (0, width - d))
    codes, terms = np.zeros((padded, width), np.int8), np.zeros((padded, 3), np.float32)
    error = _round_centers(centers, origin[:d], codes, terms)
    if not terms[:, _LENGTH].max() < _LONGEST:
        return None
    terms[k:, _HALF_SQUARE] = np.inf
    words = codes.view(np.int32).reshape(padded // 4, 4, -1).transpose(0, 2, 1).copy()
    return Codes(origin, words, -_ZERO * codes.sum(axis=1, dtype=np.int32), terms, error)


@reordering_kernel
def _round_centers(centers: Floats, origin: Floats, codes: Integers, terms: Floats) -> float:
    """Fill in the `codes` (k, d) and `terms` (k, 3), and return the largest relative error."""
    worst = 0.0
    for c in range(len(centers)):
        largest, square, error = _LEAST_SCALE, 0.0, 0.0
        for j in range(len(origin)):
            largest = max(largest, abs(centers[c, j] - origin[j]))
        scale, factor = np.float32(largest / 127), 127 / largest
        for j in range(len(origin)):
            value = centers[c, j] - origin[j]
            codes[c, j] = code = np.rint(value * factor)
            square += value * value
            error += (value - code * scale) ** 2
        terms[c, _SCALE], terms[c, _LENGTH] = scale, np.sqrt(square) * (1 + _ROUNDING)
        terms[c, _HALF_SQUARE] = (0.5 - _ROUNDING) * square - _UNDERFLOW
        worst = max(worst, error / square if square else 0.0)
    return float(np.sqrt(worst))


@kernel
def screen(
    tile: Floats, rows: int, codes: Codes, centers: Floats, drift: float, ranked: Floats
) -> bool:
    """Write to `ranked` (2, TILE) each row's centre, and `drift` plus its margin or 0 if in doubt.

    It gives up, and returns False, where 8 bits leave so many centres that float32 is quicker.
    """
    lanes, (k, d) = lane_count(tile), centers.shape
    packed, padded = len(tile) // 4, len(codes.terms)
    words: Any = aligned(np.empty((packed + 1) * lanes, np.int32), packed, lanes)
    lower = aligned(np.empty((padded + 1) * lanes, tile.dtype), padded, lanes)
    copies, least, allowed = np.empty((lanes, d)), np.empty(lanes), TILE * k // _DISTANCE_COST
    for i in range(0, rows, lanes):
        scale, slack, length = _round_rows(tile, i, codes, words)
        (label, _, second), upper = _bound_scores(words, (scale, slack), codes, lower)
        sure = second - upper
        # Distances differ by the difference of their squares over their sum.
        margin = sure / root(length * length + second * 2)
        store(ranked, (LABEL, i), label)
        store(ranked, (BOUND, i), if_less(0, margin, (margin + drift) * (1 - _ROUNDING), 0))
        in_doubt = flags = not_above(sure, 0) & (1 << min(lanes, rows - i)) - 1
        while flags:
            lane, flags = lowest_one(flags), flags & (flags - 1)
            copy_row(tile, i + lane, copies[lane])
            least[lane] = np.inf
        for c in range(k if in_doubt else 0):
            flags = not_above(load(lower, (c, 0)) - upper, 0) & in_doubt
            while flags:
                lane, flags, allowed = lowest_one(flags), flags & (flags - 1), allowed - 1
                square = squared_distance(copies[lane], centers[c])
                if square < least[lane]:
                    least[lane], ranked[LABEL, i + lane] = square, c
            if allowed < 0:
                return False
    return True


@kernel
def _round_rows(tile: Floats, i: int, codes: Codes, words: Integers) -> tuple[Any, Any, Any]:
    """Write the rows from i on to `words` (d / 4, lanes), as four unsigned bytes in each.

    Returns a byte's unit, how far x.c may err for each unit of |c|, and a bound on |x|.
    """
    origin, largest = codes.origin, filled(tile, _LEAST_SCALE)
    for j in range(len(origin)):
        size = absolute(load(tile, (j, i)) - origin[j])
        largest = if_less(largest, size, size, largest)
    factor, word = (_ZERO - 1) / largest, filled(words, 0)
    squares = errors = filled(tile, 0)
    for j in range(len(origin)):
        value = (load(tile, (j, i)) - origin[j]) * factor
        rounded = value + _ROUNDER
        word, error = shift_in_byte(word, rounded), value - (rounded - _ROUNDER)
        squares, errors = multiply_add(value, value, squares), multiply_add(error, error, errors)
        store(words, (j // 4, 0), word)
    raised = (1 + (len(origin) + 16) * np.finfo(np.float32).eps) / factor
    length, error = root(squares) * raised, root(errors) * raised
    slack = error + (length + error) * (codes.error + _ROUNDING)
    return 1 / factor, if_less(length, _LONGEST, slack, np.inf), length


@kernel
def _bound_scores(words: Integers, row: Any, codes: Codes, lower: Floats) -> Any:
    """Write the scores' `lower` bounds (k, lanes). Return their top two, and the least upper."""
    slopes, starts, infinity = codes.words, codes.starts, filled(lower, np.inf)
    found = (filled(lower, 0), infinity, infinity), infinity
    for g in range(len(slopes)):
        s0, s1 = filled(words, starts[4 * g]), filled(words, starts[4 * g + 1])
        s2, s3 = filled(words, starts[4 * g + 2]), filled(words, starts[4 * g + 3])
        for j in range(len(words)):
            x = load(words, (j, 0))
            s0 = add_byte_products(x, slopes[g, j, 0], s0)
            s1 = add_byte_products(x, slopes[g, j, 1], s1)
            s2 = add_byte_products(x, slopes[g, j, 2], s2)
            s3 = add_byte_products(x, slopes[g, j, 3], s3)
        found = _bound_score(found, s0, row, codes.terms, 4 * g, lower)
        found = _bound_score(found, s1, row, codes.terms, 4 * g + 1, lower)
        found = _bound_score(found, s2, row, codes.terms, 4 * g + 2, lower)
        found = _bound_score(found, s3, row, codes.terms, 4 * g + 3, lower)
    return found


@inlined_kernel
def _bound_score(found: Any, product: Any, row: Any, terms: Floats, c: int, lower: Floats) -> Any:
    """Update the top two and the least upper bound with centre c, and store its `lower` bound."""
    (top_two, least), (scale, slack), half_square = found, row, terms[c, _HALF_SQUARE]
    score = multiply_add(to_float32(product) * scale, -terms[c, _SCALE], half_square)
    low = multiply_add(slack, -terms[c, _LENGTH], score)
    raised = np.float32(4 * _ROUNDING) * half_square + np.float32(2 * _UNDERFLOW)
    high = multiply_add(slack, terms[c, _LENGTH], score + raised)
    store(lower, (c, 0), low)
    return keep_top_two(top_two, low, filled(lower, c)), if_less(high, least, high, least)
