"""Finds the few centres near a row without looking at all, as an inverted file does.

The centres are clustered into groups. A row is compared with the groups' means, and then with the
centres of the nearest groups (Jégou, Douze and Schmid, 2011).
"""

import math
from dataclasses import dataclass

import numpy as np

from clustering.arrays import Block, Floats, Integers, as_block, empty
from clustering.kernels.lanes import LANE_BYTES
from clustering.kernels.shortlists import nearest_in_groups
from clustering.kernels.tiles import new_rows, transpose
from clustering.models.iteration import Stop, fit_block
from clustering.models.kmeans.model import KMeans

_PROBES, _SHORTLIST = 10, 8  # groups that a row looks into, and centres that it keeps
_GROUPING = Stop(max_iter=4)
_CELLS = 2**20  # of the rows that are searched together, so that they stay in the cache


@dataclass(frozen=True)
class Pages:
    """Groups of points, laid out for `nearest_in_groups`."""

    terms: Floats  # (pages, d + 1, lanes)
    members: Integers  # (pages, lanes)
    ends: Integers  # (groups + 1,)

    @classmethod
    def of(cls, points: Floats, groups: Integers, dtype: np.dtype) -> "Pages":
        """Lay out `points` (k, d) by their `groups` (k,), which are numbered from 0."""
        lanes, sizes = LANE_BYTES // dtype.itemsize, np.bincount(groups)
        ends = np.r_[0, np.cumsum(-(-sizes // lanes))]
        order = np.argsort(groups, kind="stable")
        places = np.arange(len(order)) + (lanes * ends[:-1] - sizes.cumsum() + sizes).repeat(sizes)
        members = np.zeros((ends[-1], lanes), np.int32)
        terms = empty((ends[-1], points.shape[1] + 1, lanes), dtype)  # which is aligned
        terms[:, :-1], terms[:, -1] = 0, np.inf
        page, lane = np.divmod(places, lanes)
        members[page, lane] = order
        terms[page, :-1, lane] = -points[order]
        terms[page, -1, lane] = np.vecdot(points, points)[order] / 2
        return cls(terms, members, ends)

    def nearest(self, rows: Floats, groups: Integers, count: int) -> Integers:
        """Return the nearest points (n, count) of `rows` (n, d), within their `groups` (n, p)."""
        return nearest_in_groups(rows, groups, self.terms, self.members, self.ends, count)


@dataclass(frozen=True)
class Index:
    """Gives each row a shortlist of centres, which nearly always holds its nearest."""

    origin: Floats  # (d,) the centres' mean, from which scores lose the fewest digits
    means: Pages  # of the groups, as one group
    centers: Pages

    @classmethod
    def of(cls, centers: Floats, dtype: np.dtype) -> "Index":
        """Index `centers` (k, d), for blocks of this `dtype`."""
        origin = centers.mean(axis=0).astype(dtype)
        centers = centers - origin
        block = as_block(centers, dtype)
        seeds = np.linspace(0, len(centers) - 1, round(2 * math.sqrt(len(centers)))).astype(int)
        grouping = fit_block(KMeans(centers[seeds]), block, _GROUPING).model
        used, groups = np.unique(grouping.labels(block), return_inverse=True)
        means = Pages.of(grouping.centers[used], np.zeros_like(used), dtype)
        return cls(origin, means, Pages.of(centers, groups, dtype))

    def shortlists(self, block: Block) -> Integers:
        """Return the nearest centres (n, 8) that were found for each row, the nearest first."""
        d, n = len(self.origin), block.shape[1]
        room = new_rows(-(-_CELLS // (d + 32)), d, block)
        lists = np.empty((n, _SHORTLIST), np.int32)
        probes = min(_PROBES, len(self.centers.ends) - 1)
        for start in range(0, n, len(room)):
            rows = room[: transpose(block, d, start, room)]
            rows[:, :d] -= self.origin
            groups = self.means.nearest(rows, np.zeros((len(rows), 1), np.int32), probes)
            lists[start : start + len(rows)] = self.centers.nearest(rows, groups, _SHORTLIST)
        return lists
