"""K-means with many centres, in which each row looks only at a shortlist of them.

Centres are kept in pages, each as wide as one `Lanes`. A page stays in the first-level cache while
the rows that asked for it go by, so a row costs no more than its share of a matrix product.
"""

from typing import Any

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.lanes import load, lowest_one, multiply_add, not_above, store
from clustering.kernels.tiles import inlined_kernel, kernel, reordering_kernel

COUNT, WEIGHT, ERROR, UTILITY = range(4)
_ROWS = 64  # that are transposed together


@kernel
def transpose(block: Block, start: int, origin: Floats, rows: Floats) -> Floats:
    """Copy rows from `start` on, less `origin` (d,), to `rows` (r, d). Return the part filled."""
    count = min(len(rows), block.shape[1] - start)
    for first in range(0, count, _ROWS):
        for j in range(len(origin)):
            column = block[j, start + first : start + min(first + _ROWS, count)]
            for i in range(len(column)):
                rows[first + i, j] = column[i] - origin[j]
    return rows[:count]


@kernel
def nearest_in_groups(
    rows: Floats, asked: Integers, pages: Floats, members: Integers, ends: Integers, m: int
) -> Integers:
    """Return the `m` nearest centres (n, m) of `rows` (n, d), in the groups `asked` (n, p).

    Group g has the pages from `ends[g]` to `ends[g + 1]`. `pages` (pages, d + 1, lanes) hold -c and
    then |c|^2 / 2, which is infinite in an unused lane. `members` (pages, lanes) name the centres.
    """
    starts = np.zeros(len(ends) + 1, np.int64)
    for group in asked.ravel():
        starts[group + 2] += 1
    starts, askers = np.cumsum(starts), np.empty(asked.size, np.uint32)
    for row in range(len(rows)):
        for group in asked[row]:
            askers[starts[group + 1]] = row
            starts[group + 1] += 1
    least, lists = np.full((len(rows), m), np.inf, rows.dtype), np.zeros((len(rows), m), np.int32)
    for g in range(len(ends) - 1):
        own = askers[starts[g] : starts[g + 1]]
        for page in range(ends[g], ends[g + 1]):
            _score_page(rows, own, pages[page], members[page], least, lists)
    return lists


@kernel
def _score_page(
    rows: Floats, askers: Integers, page: Floats, members: Integers, least: Floats, lists: Integers
) -> None:
    """Merge one page's centres into the `lists` of the `askers`, whose scores are in `least`."""
    d, last = rows.shape[1], len(askers) - 1
    scores = np.empty((4, len(members)), rows.dtype)
    for i in range(0, len(askers), 4):
        r0, r1 = askers[i], askers[min(i + 1, last)]
        r2, r3 = askers[min(i + 2, last)], askers[min(i + 3, last)]
        s0 = s1 = s2 = s3 = load(page, (d, 0))
        for j in range(d):
            slope = load(page, (j, 0))
            s0, s1 = multiply_add(slope, rows[r0, j], s0), multiply_add(slope, rows[r1, j], s1)
            s2, s3 = multiply_add(slope, rows[r2, j], s2), multiply_add(slope, rows[r3, j], s3)
        store(scores, (0, 0), s0)
        store(scores, (1, 0), s1)
        store(scores, (2, 0), s2)
        store(scores, (3, 0), s3)
        for t in range(min(4, len(askers) - i)):
            row = askers[i + t]
            flags = not_above(load(scores, (t, 0)), least[row, least.shape[1] - 1])
            while flags:
                lane, flags = lowest_one(flags), flags & (flags - 1)
                _insert(least, lists, row, scores[t, lane], members[lane])


@inlined_kernel
def _insert(least: Floats, lists: Integers, row: Any, score: Any, center: Any) -> None:
    at = least.shape[1] - 1
    if score < least[row, at]:
        while at > 0 and score < least[row, at - 1]:
            least[row, at], lists[row, at] = least[row, at - 1], lists[row, at - 1]
            at -= 1
        least[row, at], lists[row, at] = score, center


@reordering_kernel
def sum_shortlisted(
    block: Block, centers: Floats, lists: Integers, labels: Integers, squares: Floats, sums: Floats
) -> Floats:
    """Give each row the nearest of `centers` (k, d) in its shortlist, of `lists` (n, m).

    It writes the `labels` (n,) and `squares` (n,), and adds the rows' weighted offsets from their
    centre to `sums` (k, d). It returns (4, k): the count, the weight, the error, and the error that
    the rows would add without their centre.
    """
    k, d = centers.shape
    totals, room, origin = (
        np.zeros((4, k)),
        np.empty((_ROWS, d), block.dtype),
        np.zeros_like(sums[0]),
    )
    for start in range(0, block.shape[1], _ROWS):
        rows = transpose(block, start, origin, room)
        for i in range(len(rows)):
            label, least, second = 0, np.inf, np.inf
            for c in lists[start + i]:
                square: Any = block.dtype.type(0)
                for j in range(d):
                    gap = rows[i, j] - centers[c, j]
                    square += gap * gap
                second = min(second, max(square, least))
                if square < least:
                    label, least = c, square
            weight = block[len(block) - 1, start + i]
            labels[start + i], squares[start + i] = label, least
            totals[COUNT, label] += 1
            totals[WEIGHT, label] += weight
            totals[ERROR, label] += weight * least
            totals[UTILITY, label] += weight * (second - least)
            for j in range(d):
                sums[label, j] += weight * (rows[i, j] - centers[label, j])
    return totals
