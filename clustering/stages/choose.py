"""The stage `choose`: picks one K for each model, and numbers its clusters."""

from dataclasses import replace

import numpy as np

from clustering.arrays import Block, classless
from clustering.job import Job
from clustering.job.sizes import ks_within
from clustering.models.contract import Model
from clustering.models.kmeans import KMeans
from clustering.models.kmeans.shortlisted import Shortlisted
from clustering.models.revised import with_settings
from clustering.results.descriptions.choice import advice
from clustering.results.descriptions.continuity import carried_ids, predecessor_of
from clustering.results.stored.fitted import FittedModel
from clustering.selection.choice import conclude
from clustering.selection.stability import stability
from clustering.stages.context import RunContext, stage
from clustering.stages.prepare import Features
from clustering.stages.publish import Outcome
from clustering.stages.search import Fits


@stage
def choose(run: RunContext[Job], features: Features, fits: Fits) -> Outcome:
    """Pick each model's K, carry on the previous run's cluster ids, and measure stability."""
    job, space, previous = run.job, run.space, run.start.previous
    sample, examiner, originals = features.sample, fits.examiner, fits.repeats.originals
    allowed = ks_within(job.sizes)
    possible = range(max(sample.ks.start, allowed.start), min(sample.ks.stop, allowed.stop))
    next_id = max((model.next_id for model in previous.values()), default=0)

    def fitted_from(model: Model, quick: Model, block: Block) -> FittedModel:
        block = classless(block, model.centers.shape[1])
        return FittedModel.from_scaled(
            model, features.scaler, features.source, block, quick.assign(block), examiner.rows
        )

    others = next(iter(fits.comparisons.values())).alternatives()
    outcome = Outcome(
        [],
        {
            name: conclude(examiner, comparison, fits.refined, job.criterion)
            for name, comparison in fits.comparisons.items()
        },
        trials=[trial for trials in fits.refined.values() for trial in trials],
        reason=fits.reason,
        repeats=fits.repeats,
        alternatives=fits.others or [fitted_from(m, m, sample.block_for(m)) for m in others],
    )
    for name, choice in outcome.choices.items():
        fit = choice.winner.fit
        by_size = np.argsort(-fit.statistics.count, kind="stable")
        model = fit.model.reordered(by_size)
        quick, block = model, sample.block_for(model)
        # Copies of a row would vouch for each other.
        resampled = block if originals is None else block.take(originals, axis=1)
        steady = with_settings(model, block, fits.plan.settings) if run.revision else model
        if features.routes.has_many_centers(model):  # shortlists are near enough for a sample
            steady = quick = Shortlisted.of(
                KMeans(model.centers, job.metric == "cosine"), block.dtype
            )
            block, resampled = sample.block, (sample.larger or sample).block
        fitted, predecessor = fitted_from(model, quick, block), predecessor_of(name, previous)
        if carried := fits.carried.get(name):
            fitted = replace(fitted, revisions=carried.revisions)
        if carried and carried.ids is not None:
            ids = carried.ids[by_size]
        else:
            ids = carried_ids(fitted, predecessor, next_id) if predecessor else fitted.ids
        outcome.models.append(fitted.numbered(ids, next_id))
        stable = stability(steady, resampled, fits.plan, space.workers)
        outcome.stability[name] = stable[np.argsort(ids)]
        for warning in advice(choice, possible, bool(job.k)):
            space.warn(f"{name}: {warning}")
    return outcome
