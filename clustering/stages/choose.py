"""The stage `choose`: picks one K for each model, and numbers its clusters."""

import numpy as np

from clustering.fitting.trials import best
from clustering.job.keys import Job
from clustering.results.descriptions.continuity import carried_ids, forerunner_of
from clustering.results.stored.fitted import FittedModel
from clustering.selection.advice import advice
from clustering.selection.choice import Chooser
from clustering.selection.stability import stability
from clustering.stages.load import Models
from clustering.stages.prepare import Features
from clustering.stages.publish import Outcome
from clustering.stages.search import Fits
from clustering.stages.workspace import Workspace


def choose(features: Features, fits: Fits, earlier: Models, job: Job, space: Workspace) -> Outcome:
    sample = features.sample
    rows = sample.effective_rows(features.rows.shape[0])
    numbers = len(features.scaler.features) - fits.plan.settings.categories.width
    chooser = Chooser(fits.searched, sample, rows, numbers, job.seed, space.workers)
    next_id = max((model.next_id for model in earlier.values()), default=0)
    outcome = Outcome([], trials=[trial for trials in fits.refined.values() for trial in trials])
    for name in job.model:
        leaders = [best(trials) for slot, trials in fits.refined.items() if slot.model == name]
        choice = outcome.choices[name] = chooser.choose(leaders, job.criterion)
        fit = choice.winner.fit
        by_size = np.argsort(-fit.statistics.count, kind="stable")
        model = fit.model.reordered(by_size)
        fitted = FittedModel.from_scaled(
            model, features.scaler, features.source, sample.block_for(model), rows
        )
        forerunner = forerunner_of(name, earlier)
        ids = carried_ids(fitted, forerunner, next_id) if forerunner else fitted.ids
        outcome.models.append(fitted.numbered(ids, next_id))
        stable = stability(model, sample.block_for(model), fits.plan, space.workers)
        outcome.stability[name] = stable[np.argsort(ids)]
        for warning in advice(choice, ids, fit.statistics.count[by_size], sample.ks):
            space.warn(f"{name}: {warning}")
    return outcome
