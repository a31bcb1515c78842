"""Agglomerative clustering: a tree of merges over rows or micro-clusters, cut at K.

A large table is first reduced to weighted micro-clusters, in the manner of BIRCH (Zhang,
Ramakrishnan and Livny, 1996). The merges are in `kernels/merging.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.errors import InputError
from clustering.kernels.medoids import METRICS
from clustering.kernels.merging import LINKAGES, agglomerate
from clustering.kernels.seeding import draw_centers
from clustering.models.contract import Assignment, Base, CostStatistics, Model, Nested, Settings
from clustering.models.formula import Contest, Formula
from clustering.models.iteration import Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.kmeans.statistics import KMeansStatistics
from clustering.randomness import stream

EXACT_ROWS = 5000  # their distances take 100 MB
_LEAVES, _LEAVES_EACH, _LEAF_ITERATIONS = 1000, 4, 10  # micro-clusters: in all, and for each K


@dataclass(frozen=True)
class Hierarchy(Nested):
    """A tree over m leaves, cut into k clusters. A row has the cluster of its nearest leaf."""

    name: ClassVar[str] = "hierarchical"
    title: ClassVar[str] = "Hierarchy"

    centers: Floats  # (k, d) the clusters' means
    leaves: Floats  # (m, d) rows, or the centres of micro-clusters
    owners: Integers  # (m,) each leaf's cluster
    tree: Floats  # (m - 1, 4) in SciPy's linkage format
    linkage: str
    exact: bool  # the leaves are the rows

    @classmethod
    def parameter_size(cls, k: int, d: int, rows: int, covariance: Sequence[str]) -> int:
        return (rows if rows <= EXACT_ROWS else _micro_clusters(k)) * d

    @classmethod
    def base(
        cls, sample: Block, whole: bool, ks: Sequence[int], settings: Settings, seed: int
    ) -> Base:
        """Take as leaves the rows of a small table, or else the centres of a quick K-means."""
        if _is_exact(sample, whole):
            return Base(KMeans(sample[:-1].T.astype(float, order="C")), refine=False)
        draws = stream(seed, "sites").random((_micro_clusters(max(ks)), 1))
        seeds = draw_centers(sample, np.full(sample.shape[1], np.inf), draws, True)
        fit = fit_block(KMeans(np.unique(seeds, axis=0)), sample, Stop(_LEAF_ITERATIONS))
        if len(leaves := fit.model.centers[fit.statistics.weight > 0]) < max(ks):
            raise InputError(
                f"A hierarchy of this table has at most {len(leaves):,} clusters. Lower K."
            )
        return Base(KMeans(leaves), refine=False)

    @classmethod
    def cuts(
        cls,
        base: Model,
        statistics: KMeansStatistics,
        sample: Block,
        whole: bool,
        ks: Sequence[int],
        settings: Settings,
    ) -> list[Self]:
        """Agglomerate the leaves, each at the mean of its rows and with their weight."""
        if exact := _is_exact(sample, whole):
            masses = sample.astype(float)
        else:
            masses = np.array([*(statistics.sums.T / statistics.weight), statistics.weight])
        # Centroids and Ward's errors exist only in Euclidean space, here that of unit vectors.
        cosine = settings.metric == "cosine" and settings.linkage not in ("centroid", "ward")
        metric = METRICS.index("cosine" if cosine else "euclidean")
        tree, models = agglomerate(masses, metric, LINKAGES.index(settings.linkage)), []
        for k in ks:
            owners = cut(tree, k)
            sums = np.column_stack([np.bincount(owners, masses[-1] * x) for x in masses[:-1]])
            centers = sums / np.bincount(owners, masses[-1])[:, None]
            models.append(cls(centers, base.centers, owners, tree, settings.linkage, exact))
        return models

    @property
    def clearance(self) -> float | None:
        k = len(self.centers)
        if self.linkage != "single" or not 1 < k < len(self.leaves):
            return None
        within, between = self.tree[[-k, 1 - k], 2]
        return float(between / max(within, 1e-12 * between, 1e-300))

    @property
    def extra_metrics(self) -> dict[str, Any]:
        return {"linkage": self.linkage, "exact": self.exact, "leaves": len(self.leaves)}

    def assign(self, block: Block, probabilities: bool = False) -> Assignment:
        labels = self.owners[KMeans(self.leaves).labels(block)]
        squares = np.zeros(len(labels))
        for column, places in zip(block, self.centers.T, strict=False):
            squares += np.square(column - places.take(labels))
        costs, distances = (
            CostStatistics.of(labels, block[-1], squares, len(self.centers)),
            np.sqrt(squares),
        )
        return Assignment(costs, labels, {"distance": distances}, distances)

    def statistics_from(self, statistics: KMeansStatistics) -> CostStatistics:
        """Add up the leaves' K-means `statistics` by cluster, to what `assign` would find."""
        gaps, weight = self.leaves - self.centers[self.owners], statistics.weight[:, None]
        offsets = statistics.sums - weight * self.leaves
        errors = statistics.error + np.vecdot(gaps, weight * gaps + 2 * offsets)
        sums: Any = (
            np.bincount(self.owners, x) for x in (statistics.count, statistics.weight, errors)
        )
        count, weight, error = sums
        return CostStatistics(count.astype(int), weight, np.maximum(error, 0))

    def formula(self) -> Formula:
        return Formula(Contest.nearest(self.leaves), self.owners)

    def reordered(self, order: Integers) -> Self:
        owners = np.argsort(order).astype(np.int32)[self.owners]
        return replace(self, centers=self.centers[order], owners=owners)

    def rescaled(self, centers: Floats, stretch: Floats) -> Self:
        leaves = (self.leaves - self.centers[self.owners]) * stretch + centers[self.owners]
        return replace(self, centers=centers, leaves=leaves)

    def to_json(self) -> dict[str, Any]:
        return {
            "centers": self.centers.tolist(),
            "linkage": self.linkage,
            "exact": self.exact,
            "tree": self.tree.tolist(),
            "leaves": self.leaves,  # as an array, which is written a row at a time
            "owners": self.owners.tolist(),
        }

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        centers, leaves, tree = (
            np.array(document[key], float) for key in ("centers", "leaves", "tree")
        )
        owners, tree = np.array(document["owners"], np.int32), tree.reshape(len(leaves) - 1, 4)
        if leaves.shape != owners.shape + centers.shape[1:] or not np.isfinite(leaves).all():
            raise ValueError("the leaves do not match the centres")
        if set(owners.tolist()) != set(range(len(centers))):
            raise ValueError("the leaves' owners are not the clusters")
        return cls(centers, leaves, owners, tree, document["linkage"], document["exact"])


def _micro_clusters(k: int) -> int:
    return min(max(_LEAVES, _LEAVES_EACH * k), EXACT_ROWS)


def _is_exact(sample: Block, whole: bool) -> bool:
    return whole and sample.shape[1] <= EXACT_ROWS


def cut(tree: Floats, k: int) -> Integers:
    """Return each leaf's cluster (m,), from 0, when the last k - 1 merges of `tree` are undone."""
    m = len(tree) + 1
    roots = list(range(2 * m - k))
    for step, (a, b) in reversed(list(enumerate(tree[: m - k, :2].astype(int).tolist()))):
        roots[a] = roots[b] = roots[m + step]
    return np.unique(roots[:m], return_inverse=True)[1].astype(np.int32)
