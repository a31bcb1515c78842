"""The stage `search`: finds the best optimum for each K on the sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from clustering.arrays import Integers, classless
from clustering.features.repeats import Repeats, find_repeats
from clustering.features.sample import Sample
from clustering.features.source import Source
from clustering.fitting.nested import fit_nested
from clustering.fitting.pool import coarse
from clustering.fitting.search import converge_starts
from clustering.fitting.trials import Plan, Sweep
from clustering.job import Job
from clustering.job.keys import furthest_k, models_of
from clustering.job.sizes import parse_sizes
from clustering.models.contract import Iterative, Nested, Settings
from clustering.models.iteration import Stop
from clustering.models.kmeans import KMeans
from clustering.models.kmeans.priced import SizeLimits
from clustering.models.mixture import Mixture
from clustering.models.mixture.growth import covariance_types, quick_mixtures, small_sample
from clustering.randomness import stream
from clustering.registry import AUTO, model_class, models_taking
from clustering.results.descriptions.choice import why_this_model
from clustering.results.stored.fitted import FittedModel
from clustering.selection.choice import Comparison, compare_models, probes_for
from clustering.selection.evidence import Examiner
from clustering.stages.context import Models, RunContext, stage
from clustering.stages.prepare import Features

_COMPLETING_COMPONENTS = 12
_LONE_SPREAD = 1 / 30  # of each feature's, so that a mixture gains little from a few stray rows


@dataclass(frozen=True)
class Carried:
    """What a model that was revised or fitted on keeps of its past."""

    ids: Integers | None  # (k,) or None for an alternative, whose clusters are yet to be matched
    revisions: tuple[str, ...]


@dataclass(frozen=True)
class Fits:
    """The fits of every model at every K, and what has been decided among them."""

    plan: Plan
    examiner: Examiner
    repeats: Repeats
    searched: Sweep  # on the sample, with the Ks beside those that were asked for
    reason: str | None = None  # why `model: auto` took the plan's model
    comparisons: Mapping[str, Comparison] = field(default_factory=dict)  # by model
    refined: Sweep = field(default_factory=dict)  # on all rows
    carried: Mapping[str, Carried] = field(default_factory=dict)  # by model, if there is no search
    others: Sequence[FittedModel] = ()  # the alternatives of the run that is revised


@stage
def search(run: RunContext[Job], features: Features) -> Fits:
    """Fit each model at each K to the sample, from random starts and from the previous run."""
    job, space, sample, ks = run.job, run.space, features.sample, features.ks
    settings, repeats = _settings(job, features), find_repeats(sample.block[:-1])
    if repeats.originals is not None:
        space.warn(
            f"{repeats.repeated:,} of {repeats.rows:,} {'' if sample.whole else 'sampled '}rows "
            "repeat another in every feature, as after a join. All are labelled, but copies are no "
            "evidence of groups. If they are a fault, remove them from the input."
        )
    models = [model_class(name) for name in models_of(job)]
    stop = Stop(job.max_iter, job.tol, momentum=True)
    plan = Plan(models, ks, job.restarts, job.init, job.seed, stop, settings)
    fits = Fits(plan, _examiner(run, features, settings, repeats), repeats, {})
    if run.start.carries:
        return fits
    if AUTO in job.model:
        fits = _recommended(fits, job, run.start.previous)
    saved, save = run.checkpoint.step()
    sweep = {trials[0].slot: trials for trials in saved or ()} or _search(run, features, fits)
    save(list(sweep.values()))
    return replace(fits, searched=sweep)


def _search(run: RunContext[Job], features: Features, fits: Fits) -> Sweep:
    sample, plan, workers = features.sample, fits.plan, run.space.workers
    previous = readable(run.start.previous, features.source)
    carried = (model.scaled_by(features.scaler) for model in previous)
    starts = [model for model in carried if isinstance(model, Iterative)]
    for comparison in fits.comparisons.values():
        winner = comparison.fits[comparison.decision.winner.slot].model
        if isinstance(winner, Nested):
            return fit_nested(features.rows, sample, plan, workers, given=winner.own_base)
        if isinstance(winner, Mixture):  # a longer search would follow the density, not the groups
            return converge_starts([winner], sample, plan, workers)
        assert isinstance(winner, Iterative)
        starts.append(winner)

    def probes(ks: Sequence[int]) -> list[int]:
        return probes_for(ks, sample.ks) if len(plan.ks) > 1 else []

    narrowed = plan if run.job.covariance else _one_covariance(plan, sample)
    sweep = features.routes.search(sample, narrowed, workers, probes, starts)
    return sweep | fit_nested(features.rows, sample, plan, workers, probes(plan.ks))


def _recommended(fits: Fits, job: Job, previous: Models) -> Fits:
    """Narrow the plan of `model: auto` to one model and, unless a criterion is named, one K."""
    plan = fits.plan
    if KMeans not in plan.models:
        return replace(fits, reason="No other model suits the job's keys.")
    if max(plan.ks) >= fits.examiner.routes.many:
        plan = replace(plan, models=[KMeans])
        return replace(fits, plan=plan, reason="Only K-means suits so many clusters.")
    comparison = compare_models(fits.examiner, plan, furthest_k(job), previous)
    name, _, k = comparison.decision.winner.slot
    plan = replace(plan, models=[model_class(name)], ks=comparison.ks)
    fits = replace(fits, plan=plan, reason=why_this_model(comparison))
    takers = models_taking(f"criterion {job.criterion}")
    if job.criterion != "auto" and name in (takers or [name]):
        return fits
    if name == Mixture.name:
        plan = replace(plan, settings=coarse(plan.settings, fits.examiner.sample))
    return replace(fits, plan=replace(plan, ks=[k]), comparisons={name: comparison})


def _examiner(
    run: RunContext[Job], features: Features, settings: Settings, repeats: Repeats
) -> Examiner:
    job, compares = run.job, not run.start.carries
    sample, rows = features.sample, features.rows.shape[0]
    if repeats.originals is not None:
        sample, rows = sample.taken(repeats.originals), rows * len(repeats.originals) / repeats.rows
    return Examiner(
        _completed(sample, settings) if compares else sample,
        sample.effective_rows(rows),
        len(features.scaler.features) - settings.categories.width,
        job.metric == "cosine",
        job.min_share,
        features.routes,
        run.space.workers,
    )


def _settings(job: Job, features: Features) -> Settings:
    sample, categories = features.sample, features.scaler.categories(features.source.decoder)
    numbers = len(features.scaler.features) - categories.width
    # Gaussians as wide as a flag's gap gain nothing from a component for each of its values.
    resolution = np.maximum(sample.resolution, 2 * sample.flag_gaps * (not job.covariance))
    return Settings(
        resolution[:numbers],
        sample.spread[:numbers] * _LONE_SPREAD,
        job.covariance or covariance_types(numbers),
        job.metric,
        shrink=not job.covariance,
        linkage=job.linkage,
        categories=categories,
        limits=SizeLimits(*parse_sizes(job.sizes)) if job.sizes else None,
    )


def _completed(sample: Sample, settings: Settings) -> Sample:
    """Draw the sample's missing values from one mixture, so that they favour no model and no K."""
    if sample.observed is None:
        return sample
    observed = classless(sample.observed, len(sample.block) - 1)
    sizes = range(1, min(_COMPLETING_COMPONENTS, sample.distinct) + 1)
    [fit, *_] = quick_mixtures(small_sample(observed, 1, 0), sizes, settings, 0)
    assert isinstance(fit.model, Mixture)
    return replace(sample, block=fit.model.completed(observed, stream(0, "completion")))


def _one_covariance(plan: Plan, sample: Sample) -> Plan:
    """Narrow a mixture's search to the covariance type whose quick fits have the best BIC."""
    if Mixture not in plan.models:
        return plan
    block = small_sample(sample.block_for(Mixture), max(plan.ks), plan.seed)
    [fit, *_] = quick_mixtures(block, plan.ks, plan.settings, plan.seed)
    assert isinstance(fit.model, Mixture)
    return replace(plan, settings=replace(plan.settings, covariance=(fit.model.variant,)))


def readable(previous: Models, source: Source) -> list[FittedModel]:
    """Return the `previous` models that read the same columns as `source`, and so can label it."""
    ours = source.decoder.columns, source.decoder.label
    return [m for m in previous.values() if (m.decoder.columns, m.decoder.label) == ours]
