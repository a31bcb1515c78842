"""A Gaussian mixture whose components are joined into groups where no valley parts them.

Several components can follow a skewed, long or curved group. Between two components, the density
is lowest somewhere on their ridgeline (Ray and Lindsay, 2005). Groups are joined in the order of
how little that saddle lies below them, much as in Hennig's "Methods for merging Gaussian mixture
components" (2010), but weighed by the rows that vouch for it. That gives a tree, which is cut at K.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.models.categories import Categories
from clustering.models.contract import Assignment, Base, Density, Model, Nested, Partial, Settings
from clustering.models.formula import Formula
from clustering.models.hierarchy import cut
from clustering.models.mixture import Mixture
from clustering.models.mixture.covariance import whiteners
from clustering.models.mixture.growth import FEW_FEATURES, quick_mixtures, small_sample
from clustering.models.mixture.statistics import MixtureStatistics

_SIZES = (*range(1, 9), 10, 12, 16, 20, 25, 32, 40, 50)  # of the mixture
_LOW_PRICE = 3.0  # of a parameter among few features, where BIC would follow a curve too coarsely
_VALLEY = 4.0  # standard errors, from which a saddle parts two groups
_ROWS_AT_ONCE = 2**15


@dataclass(frozen=True)
class Merged(Nested, Density, Partial):
    """A mixture of m components in k groups. A row belongs to the likeliest group."""

    name: ClassVar[str] = "merged"
    title: ClassVar[str] = "Merged mixture"
    linkage: ClassVar[str] = "valley"  # type: ignore[misc]

    mixture: Mixture
    owners: Integers  # (m,) each component's group
    tree: Floats  # (m - 1, 4) in SciPy's linkage format; a height is a valley, in standard errors
    centers: Floats  # (k, d) the groups' means

    @classmethod
    def parameter_size(cls, k: int, d: int, rows: int, covariance: Sequence[str]) -> int:
        return Mixture.parameter_size(min(max(k, *_SIZES), rows), d, rows, covariance)

    @classmethod
    def base(
        cls, sample: Block, whole: bool, ks: Sequence[int], settings: Settings, seed: int
    ) -> Base:
        """Choose the mixture's size and covariance type on a few thousand rows."""
        block = small_sample(sample, min(ks), seed)
        sizes = [min(ks), *(size for size in (*_SIZES, max(ks)) if size > min(ks))]
        price = _LOW_PRICE if len(block) - 1 <= FEW_FEATURES else None
        fits = quick_mixtures(block, sorted(set(sizes)), settings, seed, price)
        return Base(fits[0].model, refine=True)

    @classmethod
    def cuts(
        cls,
        base: Model,
        statistics: MixtureStatistics,
        sample: Block,
        whole: bool,
        ks: Sequence[int],
        settings: Settings,
    ) -> list[Self]:
        assert isinstance(base, Mixture)
        # More rows than the mixture's size was chosen on would vouch for its own ripples.
        rows = small_sample(sample, len(base.centers), 0)
        tree = _join(*_landscape(base), np.bincount(base.labels(rows), minlength=len(base.centers)))
        return [cls.of(base, cut(tree, k), tree) for k in ks]

    @classmethod
    def of(cls, mixture: Mixture, owners: Integers, tree: Floats) -> Self:
        shares = (owners == np.arange(owners.max() + 1)[:, None]) * mixture.weights
        return cls(mixture, owners, tree, shares @ mixture.centers / shares.sum(axis=1)[:, None])

    @property
    def own_base(self) -> Base:
        return Base(self.mixture, refine=True)

    def on_base(self, base: Model) -> Self:
        assert isinstance(base, Mixture)
        return self.of(base, self.owners, self.tree)

    @property
    def natural_k(self) -> int:
        return 1 + int((self.tree[:, 2] > _VALLEY).sum())

    @property
    def free_parameters(self) -> int:
        return self.mixture.free_parameters

    @property
    def variant(self) -> str:
        return self.mixture.variant

    @property
    def extra_metrics(self) -> dict[str, Any]:
        return {"components": len(self.owners)}

    def assign(self, block: Block, probabilities: bool = False) -> Assignment:
        k, n = len(self.centers), block.shape[1]
        members = (self.owners == np.arange(k)[:, None]).astype(block.dtype)
        shares, sums = np.empty((k, n), block.dtype), []
        log_density, scores = np.empty(n), np.empty(n)
        for start in range(0, max(n, 1), _ROWS_AT_ONCE):  # so that (m, n) is never held
            rows = np.s_[start : start + _ROWS_AT_ONCE]
            found = self.mixture.assign(np.ascontiguousarray(block[:, rows]), probabilities=True)
            shares[:, rows] = np.minimum(members @ found.probabilities, 1)
            log_density[rows], scores[rows] = found.columns["log_density"], found.outlier_score
            sums.append(found.statistics)
        labels = shares.argmax(axis=0).astype(np.int32)
        statistics = self.statistics_from(sum(sums[1:], sums[0]))
        statistics = replace(statistics, count=np.bincount(labels, minlength=k))
        columns = {"probability": shares.max(axis=0), "log_density": log_density}
        return Assignment(statistics, labels, columns, scores, shares if probabilities else None)

    def statistics_from(self, statistics: MixtureStatistics) -> MixtureStatistics:
        sums: Any = (np.bincount(self.owners, x) for x in (statistics.count, statistics.weight))
        count, weight = sums
        return replace(statistics, count=count.astype(int), weight=weight)

    def completed(self, block: Block, random: np.random.Generator) -> Block:
        return self.mixture.completed(block, random)

    def convex_parts(self, block: Block) -> tuple[Integers, Integers]:
        return self.mixture.labels(block), self.owners

    def formula(self) -> Formula:
        return Formula.of(replace(self.mixture.formula().first, pools=self.owners))

    def reordered(self, order: Integers) -> Self:
        owners = np.argsort(order).astype(np.int32)[self.owners]
        return replace(self, owners=owners, centers=self.centers[order])

    def rescaled(self, centers: Floats, stretch: Floats) -> Self:
        means = (self.mixture.centers - self.centers[self.owners]) * stretch + centers[self.owners]
        return replace(self, mixture=self.mixture.rescaled(means, stretch), centers=centers)

    def to_json(self) -> dict[str, Any]:
        return {
            "centers": self.centers.tolist(),
            "mixture": self.mixture.to_json(),
            "owners": self.owners.tolist(),
            "tree": self.tree.tolist(),
        }

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        mixture, owners = (
            Mixture.from_json(document["mixture"]),
            np.array(document["owners"], np.int32),
        )
        centers, tree = (np.array(document[key], float) for key in ("centers", "tree"))
        if mixture.centers.shape != owners.shape + centers.shape[1:]:
            raise ValueError("the components do not match the centres")
        if set(owners.tolist()) != set(range(len(centers))):
            raise ValueError("the components' owners are not the clusters")
        return cls(mixture, owners, tree.reshape(len(owners) - 1, 4), centers)


def _landscape(mixture: Mixture) -> tuple[Floats, Floats]:
    """Return the log density at each mean (m,), and at the saddle between each two (m, m).

    It is that of the numbers. Categories lower a saddle by how little the two components' levels
    overlap (Bhattacharyya's coefficient).
    """
    means, (m, d) = mixture.means, mixture.means.shape
    numeric = replace(mixture, centers=means.copy(), categories=Categories())

    def log_density(points: Floats) -> Floats:
        block = np.ones((d + 1, len(points)))
        block[:-1] = points.T
        return numeric.assign(block).columns["log_density"]

    whitening, diagonal = whiteners(mixture.covariances), mixture.rule.diagonal
    precisions = whitening**2 if diagonal else whitening.mT @ whitening
    pulls = precisions * means if diagonal else np.matvec(precisions, means)
    shares = 1 / (1 + np.exp(np.linspace(-5, 5, 31)))
    blend, saddles = np.column_stack([shares, 1 - shares]), np.full((m, m), -np.inf)
    for a, b in zip(*np.triu_indices(m, 1), strict=True):
        precision, pull = np.tensordot(blend, precisions[[a, b]], 1), blend @ pulls[[a, b]]
        ridgeline = (
            pull / precision if diagonal else np.linalg.solve(precision, pull[..., None])[..., 0]
        )
        saddles[a, b] = saddles[b, a] = log_density(ridgeline).min()
    roots = np.sqrt(mixture.levels / mixture.categories.units)
    for part in mixture.categories.parts():
        saddles += np.log(roots[:, part] @ roots[:, part].T)
    return log_density(means), saddles


def _join(peaks: Floats, saddles: Floats, counts: Integers) -> Floats:
    """Return the tree (m - 1, 4) of components with these `peaks`, `saddles` and rows.

    Each step joins the two groups with the least evidence for a valley between them. A group's
    level is the mean log density at its peaks, and its saddle with another their highest.
    """
    m, saddles, rows = len(peaks), saddles.copy(), counts + 1e-9
    levels, squares = peaks * rows, rows**2
    nodes, leaves, tree = list(range(m)), np.ones(m), np.empty((m - 1, 4))
    for step in range(m - 1):
        level = levels / rows
        drop = np.minimum.outer(level, level) - saddles
        # A valley is vouched for by more rows than one component has, but not by a whole group.
        vouching = np.sqrt(np.minimum.outer(rows, rows) * np.minimum.outer(*[squares / rows] * 2))
        # Roots of counts have a constant error, and 60% of the rows lie in a component's core.
        errors = np.sqrt(1.2 * vouching) * -np.expm1(-np.maximum(drop, 0) / 2)
        evidence = np.where(drop > 0, errors, drop)
        # A sparse group must not bridge others, so each joins only across its highest saddle.
        alive = np.flatnonzero(leaves)
        across = saddles[alive].argmax(axis=1)
        least = evidence[alive, across].argmin()
        a, b = alive[least], across[least]
        height = max(evidence[a, b], tree[step - 1, 2] if step else 0)
        tree[step] = nodes[a], nodes[b], height, leaves[a] + leaves[b]
        for totals in (rows, levels, squares, leaves):
            totals[a] += totals[b]
        nodes[a], leaves[b] = m + step, 0
        saddles[a] = saddles[:, a] = np.maximum(saddles[a], saddles[b])
        saddles[a, a] = saddles[b] = saddles[:, b] = -math.inf
    return tree
