"""Measures the evidence on candidate clusterings, from their fits and the sample, with no pass."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from clustering.arrays import Block
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.routes import Routes
from clustering.fitting.trials import Slot
from clustering.models.contract import Density, Model, Nested, Voronoi
from clustering.models.iteration import Fit, Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.mixture.growth import FEW_FEATURES
from clustering.models.seeding import draw_seeds
from clustering.models.thinning import thinned
from clustering.randomness import stream
from clustering.selection import scores
from clustering.selection.agreement import adjusted_rand_index
from clustering.selection.distances import Distances
from clustering.selection.null import beats_one_group
from clustering.selection.rule import Evidence, blend, rank, suspects
from clustering.selection.valleys import Valleys, find_valleys, has_gap, sphered

SEED = 0  # of all evidence, so that the same rows get the same answer in any job

_CLEARANCE = 2.0  # beyond which clusters are apart, whatever their shape
_HANDFUL = 0.05  # of the rows, beside one cluster that has all others
_COARSE = 2, 4, 8, 16  # numbers of clusters that are tested in the place of very many
_ROWS, _ROWS_EACH = 12_000, 300  # in which valleys are sought: in all, and for each cluster


@dataclass(frozen=True)
class Examiner:
    """Holds the rows on which all candidates of a run are measured."""

    sample: Sample  # without gaps, and without copies of rows
    rows: float  # effective ones, in the table
    numbers: int  # features that are no indicators
    cosine: bool
    min_share: float
    routes: Routes
    workers: Workers

    def measure(
        self,
        fits: Mapping[Slot, Fit],
        near: Mapping[Slot, Fit],
        ks: Collection[int],
        criterion: str,
    ) -> tuple[list[Evidence], bool]:
        """Return the evidence on each of `fits`, and whether any of them shows a valley.

        `near` has fits to one sample, at their Ks and the neighbouring ones. The job asks for `ks`.
        """
        nearby, _ = self._nearby, self._dequantized  # once, and not by each thread
        few = [slot for slot, fit in fits.items() if self._can_test(fit.model)]
        labels = {slot: fits[slot].model.labels(nearby.block) for slot in few}
        agreement = {slot: {slot: 1.0} for slot in few}
        for a, b in combinations(few, 2):
            index = adjusted_rand_index(labels[a], labels[b], nearby.weights)
            agreement[a][b] = agreement[b][a] = index

        def record(slot: Slot) -> Evidence:
            fit, weight = fits[slot], fits[slot].statistics.weight
            own = scores.of_series(fit, near)
            if slot in labels:
                own |= scores.of_partition(labels[slot], max(ks), nearby)
            else:
                own["silhouette"] = scores.centroid_silhouette(fit, nearby.block)
            if len({other.model for other in fits}) == 1:
                own |= self.criteria(fit, criterion)
            else:
                own["consensus"] = float(np.mean(list(agreement[slot].values())))
                own["score"] = blend(own, slot.k)
            least, most = (float(end / weight.sum()) for end in (weight.min(), weight.max()))
            lopsided = criterion == "auto" and slot.k > 1 and most > 1 - _HANDFUL
            tiny = least < self.min_share or not fit.statistics.count.all()
            tiny = tiny or (lopsided and self._largest_has_groups(fit.model))
            return Evidence(slot, own, agreement.get(slot, {}), slot.k in ks, tiny)

        pool = self.workers.map(record, fits)
        tested = [e for e in suspects(pool, criterion) if e.slot in labels]
        found, leader = self._test(tested, fits, with_flags=False), rank(pool, criterion).winner

        def any_valley() -> bool:
            """Among the many borders of all candidates, a single valley may well be chance."""
            return any(own.anywhere if e is leader else own.everywhere for e, own in found.items())

        # Every flag has a valley. So flags count only as a last resort, and add no clusters.
        if self._flags.any() and not any_valley():
            fewer = [e for e in tested if e.slot.k <= leader.slot.k]
            found |= self._test(fewer, fits, with_flags=True)
        pool = [_with_valleys(e, fits[e.slot].model, found[e]) if e in found else e for e in pool]
        return pool, any_valley() or any(e.traced for e in pool)

    def glance(self, fit: Fit, near: Mapping[Slot, Fit], criterion: str) -> Evidence:
        """Return only the evidence that costs next to nothing, for a K that is not in question."""
        own = scores.of_series(fit, near) | self.criteria(fit, criterion)
        return Evidence(Slot.of(fit.model), own, {})

    def criteria(self, fit: Fit, criterion: str) -> dict[str, float]:
        """Return the textbook criteria of a `fit`. The slow gap is there only as `criterion`."""
        block, k = self.sample.block, len(fit.model.centers)
        within, overall = scores.scatter(fit, block)
        found = {"calinski-harabasz": scores.calinski_harabasz(within, overall, k, self.rows)}
        if isinstance(fit.model, Density) and not isinstance(fit.model, Nested):
            found |= scores.information_criteria(fit, block, self.rows)
        return found | (scores.gap(within, k, block, SEED) if criterion == "gap" else {})

    def shows_groups(self, model: Model) -> bool:
        """Return whether as many centres as the `model` has fit the table better than one group."""
        if self._can_test(model):
            return self._beats_one_group(len(model.centers))
        block = self.sample.block  # in which each has too few rows to be tested, so fewer stand in
        seeds = (draw_seeds(block, k, "k-means++", stream(SEED, "coarse", k)) for k in _COARSE)
        models = (fit_block(KMeans(own), block, Stop(momentum=True)).model for own in seeds)
        return any(self._valleys(m, False).anywhere or self.shows_groups(m) for m in models)

    def verdict(self, model: Model, grouped: bool) -> str:
        """Return clear, weak or none, for a table that may already be known to be `grouped`."""
        if isinstance(model, Nested) and (model.clearance or 0) > _CLEARANCE:
            return "clear"
        testable = len(model.centers) > 1 and self._can_test(model)
        valleys = self._valleys(model, True) if testable else Valleys(1, [], [])
        return "clear" if valleys.everywhere else "weak" if grouped or valleys.anywhere else "none"

    def hides_groups(self, model: Model) -> bool:
        """Return whether one column parts a cluster, by a gap that distances are blind to."""
        if not isinstance(model, Voronoi) or not self._can_test(model):
            return False
        labels, rows = model.labels(self._dequantized), self._without_flags(self._dequantized)
        return any(has_gap(rows[:, labels == c]) for c in np.unique(labels))

    def _can_test(self, model: Model) -> bool:
        """Return whether the sample has enough rows for each of the `model`'s clusters."""
        return not self.routes.has_many_centers(model)

    def _test(
        self, pool: list[Evidence], fits: Mapping[Slot, Fit], with_flags: bool
    ) -> dict[Evidence, Valleys]:
        found = self.workers.map(lambda e: self._valleys(fits[e.slot].model, with_flags), pool)
        return dict(zip(pool, found, strict=True))

    def _valleys(self, model: Model, with_flags: bool) -> Valleys:
        """Measure the valleys between a model's clusters, with or without flags and categories."""
        parts, owners = model.convex_parts(self._dequantized)
        each = max(_ROWS_EACH, _ROWS // len(owners))
        block, taken = thinned(self._dequantized, parts, 0, each, stream(SEED, "valleys"))
        block = block if with_flags else self._without_flags(block)
        if isinstance(model, Density):  # it is blind to the scale of any direction
            block = sphered(block)
        contacts = self._nearby.dense_contacts(model.labels(self._nearby.block))
        return replace(find_valleys(block, parts[taken], owners), contacts=contacts)

    def _without_flags(self, block: Block) -> Block:
        return block * np.append(~self._flags, True)[:, None] if self._flags.any() else block

    def _largest_has_groups(self, model: Model) -> bool:
        labels = model.labels(self._dequantized)
        rows = self._dequantized[:, labels == np.bincount(labels).argmax()]
        return any(beats_one_group(rows, k, self.cosine, stream(SEED, "rest")) for k in (2, 4))

    def _beats_one_group(self, k: int) -> bool:
        return beats_one_group(self._dequantized, max(k, 2), self.cosine, stream(SEED, "one group"))

    @cached_property
    def _flags(self) -> NDArray[np.bool_]:
        """Which features (d,) are flags, or a category's indicators."""
        flags = self.sample.flags.copy()
        flags[self.numbers :] = True
        return flags

    @cached_property
    def _dequantized(self) -> Block:
        return self.sample.dequantized(self.numbers, stream(SEED, "unrounding"))

    @cached_property
    def _nearby(self) -> Distances:
        return Distances.among(self.sample.block, stream(SEED, "silhouette"), self.workers)


def _with_valleys(e: Evidence, model: Model, valleys: Valleys) -> Evidence:
    k, d = model.centers.shape
    natural = model.natural_k if isinstance(model, Nested) else None
    return replace(
        e,
        scores={**e.scores, "valley": valleys.shallowest.depth},
        groups=valleys.groups,
        separate=valleys.everywhere,
        dips=valleys.dips,
        traced=d <= FEW_FEATURES and (natural or 0) >= k and valleys.anywhere,
    )
