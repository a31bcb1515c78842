"""The stage `search`: finds the best optimum for each K on the sample."""

from dataclasses import dataclass, replace

import numpy as np

from clustering.arrays import classless
from clustering.features.sample import Sample
from clustering.features.source import Source
from clustering.fitting.nested import fit_nested
from clustering.fitting.search import converge_starts, search_sample
from clustering.fitting.trials import Plan, Sweep, best
from clustering.job import Job
from clustering.job.keys import models_of
from clustering.models.contract import Iterative, Settings
from clustering.models.iteration import Stop
from clustering.models.mixture import Mixture
from clustering.models.mixture.growth import covariance_types, quick_mixtures, small_sample
from clustering.randomness import stream
from clustering.registry import AUTO, model_class
from clustering.results.stored.fitted import FittedModel
from clustering.selection.choice import Choice, Chooser, probes_for
from clustering.selection.recommendation import recommend
from clustering.stages.context import Models, RunContext, stage
from clustering.stages.prepare import Features

_COMPLETING_COMPONENTS = 12
_LONE_SPREAD = 1 / 30  # of each feature's, so that a mixture gains little from a few stray rows


@dataclass(frozen=True)
class Fits:
    """The fits of every model at every K."""

    plan: Plan
    chooser: Chooser  # with the fits to the sample
    refined: Sweep  # on all rows
    reason: str | None = None  # why `model: auto` took the plan's model

    def choices(self, job: Job, features: Features) -> dict[str, Choice]:
        """Choose among the refined fits of each model, by its name."""
        choices = {}
        for name in (kind.name for kind in self.plan.models):
            leaders = [best(trials) for slot, trials in self.refined.items() if slot.model == name]
            choices[name] = self.chooser.choose(leaders, job.criterion, len(features.ks) == 1)
        return choices


@stage
def search(run: RunContext[Job], features: Features) -> Fits:
    """Fit each model at each K to the sample, from random starts and from the previous run."""
    job, space, previous = run.job, run.space, run.start.previous
    sample, scaler, ks = features.sample, features.scaler, features.ks
    settings = _settings(job, features)
    chooser = Chooser(
        {},
        _completed(sample, settings),
        sample.effective_rows(features.rows.shape[0]),
        len(scaler.features) - settings.categories.width,
        job.metric == "cosine",
        job.min_share,
        job.seed,
        space.workers,
    )
    models = [model_class(name) for name in models_of(job)]
    stop = Stop(job.max_iter, job.tol, momentum=True)
    plan = Plan(models, ks, job.restarts, job.init, job.seed, stop, settings, job.search == "full")
    advice = recommend(chooser, plan, previous) if AUTO in job.model else None
    if advice:
        plan = replace(plan, models=[advice.model], ks=advice.ks)
    probes = probes_for(ks, sample.ks) if len(ks) > 1 else []
    saved, save = run.checkpoint.step()
    if saved:
        sweep = {trials[0].slot: trials for trials in saved}
    elif advice and advice.starts:
        sweep = converge_starts(advice.starts, sample, plan, space.workers)
    else:
        carried = (model.scaled_by(scaler) for model in readable(previous, features.source))
        starts = [model for model in carried if isinstance(model, Iterative)]
        narrowed = plan if job.covariance else _one_covariance(plan, sample)
        sweep = search_sample(sample, narrowed, space.workers, probes, starts)
        sweep |= fit_nested(features.rows, sample, plan, space.workers, probes)
    save(list(sweep.values()))
    return Fits(plan, replace(chooser, searched=sweep), {}, advice.reason if advice else None)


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
