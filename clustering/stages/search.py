"""The stage `search`: finds the best optimum for each K on the sample."""

from dataclasses import dataclass

from clustering.features.source import Source
from clustering.fitting.nested import fit_nested
from clustering.fitting.search import search_sample
from clustering.fitting.trials import Plan, Sweep
from clustering.job import Job
from clustering.models.contract import Iterative, Settings
from clustering.models.iteration import Stop
from clustering.registry import model_class
from clustering.results.stored.fitted import FittedModel
from clustering.selection.choice import probes_for
from clustering.stages.context import Models, RunContext, stage
from clustering.stages.prepare import Features

_LONE_SPREAD = 1 / 30  # of each feature's, so that a mixture gains little from a few stray rows


@dataclass(frozen=True)
class Fits:
    """The fits of every model at every K."""

    plan: Plan
    searched: Sweep  # on the sample
    refined: Sweep  # on all rows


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
        job.covariance,
        job.metric,
        linkage=job.linkage,
        categories=categories,
    )
    models = [model_class(name) for name in job.model]
    stop = Stop(job.max_iter, job.tol, momentum=True)
    plan = Plan(models, ks, job.restarts, job.init, job.seed, stop, settings)
    probes, (saved, save) = probes_for(ks, sample.ks), run.checkpoint.step()
    if saved:
        return Fits(plan, {trials[0].slot: trials for trials in saved}, {})
    carried = (model.scaled_by(scaler) for model in readable(previous, features.source))
    starts = [model for model in carried if isinstance(model, Iterative)]
    sweep = search_sample(sample, plan, space.workers, probes, starts)
    sweep |= fit_nested(features.rows, sample, plan, space.workers, probes)
    save(list(sweep.values()))
    return Fits(plan, sweep, {})


def readable(previous: Models, source: Source) -> list[FittedModel]:
    """Return the `previous` models that read the same columns as `source`, and so can label it."""
    ours = source.decoder.columns, source.decoder.label
    return [m for m in previous.values() if (m.decoder.columns, m.decoder.label) == ours]
