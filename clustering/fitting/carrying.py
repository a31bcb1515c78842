"""Fits a model on from where it stands, with no search, and merges or splits its clusters."""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import dask.array as da
import numpy as np

from clustering.arrays import Block, Integers
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.passes import fit_rows
from clustering.fitting.routes import Routes
from clustering.fitting.trials import Plan, Trial, best
from clustering.models.contract import Density, Iterative, Model, Nested, Partial, Summarizer
from clustering.models.gaps import filled
from clustering.models.iteration import ONE_PASS, Fit, begin, fit_block, iterate
from clustering.models.kmeans import KMeans
from clustering.models.mixture import Mixture
from clustering.models.mixture.growth import penalized
from clustering.models.revised import Part, Revised, Split


@dataclass(frozen=True)
class Carrier:
    """Takes models of the scaled space to the `rows` (n, d + 1). Clusters keep their order."""

    rows: da.Array
    sample: Sample
    plan: Plan
    routes: Routes
    workers: Workers
    checkpoint: Checkpoint

    def unmoved(self, model: Model) -> Fit:
        """Return the `model` as it is, with its statistics from one pass."""
        means = [self.sample.means_for(model)]
        [fit] = fit_rows([model], self.rows, ONE_PASS, self.workers, means=means)
        return replace(fit, converged=True)

    def fitted_on(self, model: Model) -> Fit:
        """Move the `model`'s parts to fit the rows. Each stays in the cluster that it is in."""
        if isinstance(model, Revised):
            fit = self.fitted_on(model.base)
            whole = self._grouped(model.on_base(fit.model, self._fitted_within), model.owners)
            return replace(fit, model=whole.model, statistics=whole.statistics)
        if isinstance(model, Nested):
            if not model.own_base:
                return self.unmoved(model)
            fit = self.fitted_on(model.own_base.model)
            cut = model.on_base(fit.model)
            return replace(fit, model=cut, statistics=cut.statistics_from(fit.statistics))
        assert isinstance(model, Iterative)
        start = self.trial(model.as_start(self.sample.block_for(model), self.plan.settings))
        plan = replace(self.plan, models=[type(model)], ks=[start.slot.k])
        sweep = self.routes.refine(
            {start.slot: [start]}, self.rows, self.sample, plan, self.workers, self.checkpoint
        )
        return best(sweep[start.slot]).fit

    def trial(self, model: Model, on_rows: Fit | None = None) -> Trial:
        """Return the `model` as its slot's only trial."""
        on_sample = fit_block(model, self.sample.block_for(model), ONE_PASS)
        return Trial(0, on_sample.statistics.objective, on_sample, on_rows, "previous")

    def merged(self, model: Partial, clusters: list[int]) -> Fit:
        """Join the `clusters` in the place of the first. Later clusters close the gaps."""
        revised = Revised.of(model)
        owners = np.where(np.isin(revised.owners, clusters), clusters[0], revised.owners)
        return self._grouped(revised, np.unique(owners, return_inverse=True)[1])

    def split(self, model: Partial, cluster: int) -> Fit | None:
        """Make the lighter side of a `cluster` a new, last one. Return None if it has no two sides.

        A cluster that is several parts comes apart between them, so a split undoes a merge.
        """
        revised, k = Revised.of(model), len(model.centers)
        owners, parts = revised.owners.copy(), np.flatnonzero(revised.owners == cluster)
        if len(parts) > 1:
            weight = revised.apart().summarize(self.sample.block_for(model)).weight[parts]
            points = np.vstack([revised.part_centers[parts].T, weight + 1e-9]).astype(np.float32)
            owners[parts[self._two_means(points).labels(points) == 1]] = k
        elif halves := self._halves(part := Part(revised, int(parts[0]))):
            split = Split(part.place, self._fitted_within(part, halves))
            revised, owners = replace(revised, splits=(*revised.splits, split)), np.r_[owners, k]
        if owners.max() < k:
            return None
        fit = self._grouped(revised, owners)
        return fit if fit.statistics.weight[[cluster, k]].all() else None

    def _halves(self, part: Part) -> Iterative | None:
        """Return two clusters of the `part`'s rows in the sample, if they are not all the same.

        Two Gaussians divide a mixture's part only if BIC wants two. Within one group, EM would
        end anywhere, and mostly with a sliver.
        """
        rows, model = part.rows(self.sample.block_for(part.model)), part.model
        complete = rows if self.sample.means is None else filled(rows, self.sample.means)
        if not _vary(complete):
            return None
        halves = self._two_means(complete)
        if not isinstance(model, Density):
            return halves
        [rule] = Mixture.rules(replace(self.plan.settings, covariance=(model.variant,)))

        def gaussians(labels: Integers) -> Fit:
            centers = np.array([complete[:-1, labels == c].mean(axis=1) for c in np.unique(labels)])
            categories = self.plan.settings.categories
            start = Mixture.of_partition(centers.astype(float), rows, rule, categories, (), labels)
            return fit_block(start, rows, self.plan.stop)

        even = complete.copy()  # in which groups that lie side by side are not cut across
        even[:-1] -= even[:-1].mean(axis=1, keepdims=True)
        even[:-1] /= even[:-1].std(axis=1, keepdims=True) + 1e-6
        starts = halves.labels(complete), self._two_means(even).labels(even)
        n = rows.shape[1]
        one, two = gaussians(np.zeros(n, int)), min(map(gaussians, starts), key=attrgetter("loss"))
        return _heavier_first(two) if penalized(two, n) < penalized(one, n) else halves

    def _two_means(self, block: Block) -> Iterative:
        seeds = (self.plan.seeds(block, KMeans, 2, i) for i in range(self.plan.restarts))
        starts = (KMeans(own).as_start(block, self.plan.unlimited.settings) for own in seeds)
        fits = (fit_block(start, block, self.plan.stop) for start in starts)
        return _heavier_first(min(fits, key=attrgetter("loss")))

    def _fitted_within(self, part: Part, halves: Iterative) -> Iterative:
        """Fit `halves` on to all rows of the `part`, unless it has too few left to divide."""

        def summarize(summarizers: dict[int, Summarizer]) -> list[Any]:
            return [self.workers.reduce(self.rows, partial(_sums, part, summarizers[0]), _added)]

        rows = part.rows(self.sample.block_for(part.model))
        if not _vary(np.nan_to_num(rows)):
            return halves
        start = halves.as_start(rows, self.plan.unlimited.settings)
        *_, [fit] = iterate(begin([start], summarize), summarize, self.plan.stop)
        return fit.iterative

    def _grouped(self, model: Revised, owners: Integers) -> Fit:
        """Give the `model`'s parts to these `owners`. One pass weighs them."""
        fit = self.unmoved(model.apart())
        grouped = model.grouped(owners, fit.statistics.weight)
        return replace(fit, model=grouped, statistics=grouped.statistics_from(fit.statistics))


def _vary(block: Block) -> bool:
    rows = block[:-1, block[-1] > 0]
    return bool((rows != rows[:, :1]).any())


def _heavier_first(fit: Fit) -> Iterative:
    return fit.iterative.reordered(np.argsort(-fit.statistics.weight, kind="stable"))


def _sums(part: Part, summarizer: Summarizer, block: Block, first_row: int) -> Any:
    rows = part.rows(block)
    return summarizer.summarize(rows) if rows.size else None


def _added(first: Any, second: Any) -> Any:
    return second if first is None else first if second is None else first + second
