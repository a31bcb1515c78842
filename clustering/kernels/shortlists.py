"""K-means with many centres, in which each row looks only at a shortlist of them.

Centres are kept in pages, each as wide as one `Lanes`. A page stays in the first-level cache while
the rows that asked for it go by, so a row costs no more than its share of a matrix product.
"""

from typing import Any

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.kernels.lanes import (
    load,
    lowest_one,
    multiply_add,
    not_above,
    prefetch,
    store,
)
from clustering.kernels.tiles import (
    TRANSPOSED,
    inlined_kernel,
    kernel,
    new_rows,
    reordering_kernel,
    transpose,
)

COUNT, WEIGHT, ERROR, UTILITY = range(4)
_LINE_BYTES = 64


@kernel
def nearest_in_groups(
    rows: Floats, asked: Integers, pages: Floats, members: Integers, ends: Integers, m: int
) -> Integers:
    """Return the `m` nearest centres (n, m) of `rows` (n, d), in the groups `asked` (n, p).

    Group g has the pages from `ends[g]` to `ends[g + 1]`. `pages` (pages, d + 1, lanes) hold -c and
    then |c|^2 / 2, which is infinite in an unused lane. `members` (pages, lanes) name the centres.
    Any further columns of `rows` are ignored.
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
    d, last, last_place = len(page) - 1, len(askers) - 1, least.shape[1] - 1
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
            flags = not_above(load(scores, (t, 0)), least[row, last_place])
            while flags:
                lane, flags = lowest_one(flags), flags & (flags - 1)
                if scores[t, lane] < least[row, last_place]:
                    _insert(least, lists, row, scores[t, lane], members[lane])


@inlined_kernel
def _insert(least: Floats, lists: Integers, row: Any, score: Any, center: Any) -> None:
    """Put a `center` in its place in a row's list, without branches that cannot be predicted."""
    for place in range(least.shape[1] - 1, 0, -1):
        at, up = np.uintp(place), np.uintp(place - 1)
        own, above, mine, theirs = least[row, at], least[row, up], lists[row, at], lists[row, up]
        entering = center if score < own else mine
        lists[row, at] = theirs if score < above else entering
        least[row, at] = min(own, max(above, score))
    first = lists[row, 0]
    lists[row, 0] = center if score < least[row, 0] else first
    least[row, 0] = min(least[row, 0], score)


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
    totals, rows = np.zeros((4, k)), new_rows(TRANSPOSED, d, block)
    for start in range(0, block.shape[1], TRANSPOSED):
        for i in range(transpose(block, d, start, rows)):
            label, least, second = 0, np.inf, np.inf
            coming = min(start + i + 1, len(lists) - 1)  # so many centres are not in the cache
            _prefetch_row(sums, lists[coming, 0])
            for place in range(lists.shape[1]):
                c = lists[start + i, place]
                _prefetch_row(centers, lists[coming, place])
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


@inlined_kernel
def _prefetch_row(array: Floats, row: Any) -> None:
    for j in range(0, array.shape[1], _LINE_BYTES // array.itemsize):
        prefetch(array, (row, j))
