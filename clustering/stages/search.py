"""The stage `search`: finds the best optimum for each K on the sample."""

from dataclasses import dataclass, replace

from clustering.features.sample import Sample
from clustering.features.source import Source
from clustering.fitting.nested import fit_nested
from clustering.fitting.search import search_sample
from clustering.fitting.trials import Plan, Sweep
from clustering.job import Job
from clustering.job.keys import models_of
from clustering.models.contract import Iterative, Settings
from clustering.models.iteration import Stop
from clustering.models.mixture import Mixture
from clustering.models.mixture.growth import covariance_types, quick_mixtures, small_sample
from clustering.registry import AUTO, model_class
from clustering.results.stored.fitted import FittedModel
from clustering.selection.choice import Chooser, probes_for
from clustering.selection.recommendation import recommend
from clustering.stages.context import Models, RunContext, stage
from clustering.stages.prepare import Features

_LONE_SPREAD = 1 / 30  # of each feature's, so that a mixture gains little from a few stray rows


@dataclass(frozen=True)
class Fits:
    """The fits of every model at every K."""

    plan: Plan
    searched: Sweep  # on the sample
    refined: Sweep  # on all rows
    reason: str | None = None  # why `model: auto` took the plan's model


@stage
def search(run: RunContext[Job], features: Features) -> Fits:
    """Fit each model at each K to the sample, from random starts and from the previous run."""
    job, space, previous = run.job, run.space, run.start.previous
    sample, scaler, ks = features.sample, features.scaler, features.ks
    categories = scaler.categories(features.source.decoder)
    numbers = len(scaler.features) - categories.width
    settings = Settings(
        sample.resolution[:numbers],
        sample.spread[:numbers] * _LONE_SPREAD,
        job.covariance or covariance_types(numbers),
        job.metric,
        shrink=not job.covariance,
        linkage=job.linkage,
        categories=categories,
    )
    models = [model_class(name) for name in models_of(job)]
    stop = Stop(job.max_iter, job.tol, momentum=True)
    plan = Plan(models, ks, job.restarts, job.init, job.seed, stop, settings)
    reason = None
    if AUTO in job.model:
        model, reason = recommend(chooser(run, features, {}), plan, previous)
        plan = replace(plan, models=[model])
    probes, (saved, save) = probes_for(ks, sample.ks), run.checkpoint.step()
    if saved:
        return Fits(plan, {trials[0].slot: trials for trials in saved}, {}, reason)
    carried = (model.scaled_by(scaler) for model in readable(previous, features.source))
    starts = [model for model in carried if isinstance(model, Iterative)]
    sweep = search_sample(
        sample,
        plan if job.covariance else _one_covariance(plan, sample),
        space.workers,
        probes,
        starts,
    )
    sweep |= fit_nested(features.rows, sample, plan, space.workers, probes)
    save(list(sweep.values()))
    return Fits(plan, sweep, {}, reason)


def chooser(run: RunContext[Job], features: Features, searched: Sweep) -> Chooser:
    """Return what chooses K among the `searched` fits to the sample."""
    job, sample, scaler = run.job, features.sample, features.scaler
    return Chooser(
        searched,
        sample,
        sample.effective_rows(features.rows.shape[0]),
        len(scaler.features) - scaler.categories(features.source.decoder).width,
        job.metric == "cosine",
        job.min_share,
        job.seed,
        run.space.workers,
    )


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
