"""What the stage `refine` does where there is no search: under `search: previous`, or to revise."""

from dataclasses import replace

import numpy as np

from clustering.arrays import Integers
from clustering.errors import InputError
from clustering.fitting.carrying import Carrier
from clustering.fitting.pool import coarse
from clustering.fitting.trials import Plan, Sweep
from clustering.job import Job
from clustering.job.keys import furthest_k
from clustering.job.revision import Revision
from clustering.models.contract import Partial
from clustering.models.iteration import Fit
from clustering.models.mixture import Mixture
from clustering.models.revised import moving_parts
from clustering.registry import AUTO
from clustering.results.descriptions.baseline import suits
from clustering.results.stored.alternatives import read_alternatives
from clustering.results.stored.fitted import FittedModel
from clustering.selection.choice import compare
from clustering.selection.fresh import better_k
from clustering.stages.context import RunContext
from clustering.stages.prepare import Features
from clustering.stages.search import Carried, Fits


def carry_on(run: RunContext[Job], features: Features, fits: Fits) -> Fits:
    """Fit the previous run's models on to these rows, or make the run's revision to one of them."""
    models, revision = dict(run.start.previous), run.revision
    others = read_alternatives(revision.run) if revision else []
    if revision and (n := revision.alternative):  # they change places, so one can change back
        models[revision.model], others[n - 1] = others[n - 1], models[revision.model]
    refined, comparisons, carried = Sweep(), {}, {}
    for name, model in models.items():
        carrier = _carrier(run, features, fits.plan, model)
        kept = Carried(model.ids, model.revisions)
        if not revision:
            fit = carrier.fitted_on(model.scaled)
            _warn_of_better(run, model, fit, carrier)
        elif name == revision.model:
            next_id = max(each.next_id for each in run.start.previous.values())
            fit, ids = _revised(model, revision, carrier, next_id)
            kept = Carried(ids, (*model.revisions, str(revision)))
        else:
            fit = carrier.unmoved(model.scaled)
        trial = carrier.trial(fit.model, replace(fit, estimated=True))  # it may have seen a sample
        refined |= (alone := {trial.slot: [trial]})
        comparisons[model.name] = compare(fits.examiner, [trial.slot.k], {}, alone, "auto")
        carried[model.name] = kept
    if AUTO in run.job.model:
        fits = replace(fits, reason="This run made no search, and compared no others.")
    return replace(fits, comparisons=comparisons, refined=refined, carried=carried, others=others)


def _carrier(run: RunContext[Job], features: Features, plan: Plan, model: FittedModel) -> Carrier:
    """Return what fits the `model` on, with the settings under which it was found."""
    job, sample = run.job, features.sample
    if AUTO in job.model and job.criterion == "auto" and model.name == Mixture.name:
        plan = replace(plan, settings=coarse(plan.settings, sample))
    return Carrier(features.rows, sample, plan, features.routes, run.space.workers, run.checkpoint)


def _revised(
    model: FittedModel, revision: Revision, carrier: Carrier, next_id: int
) -> tuple[Fit, Integers | None]:
    """Return the fit after the `revision`, and its clusters' ids unless it is an alternative."""
    scaled, place = model.scaled, model.ids.tolist().index
    if revision.alternative:
        return carrier.fitted_on(scaled), None
    assert isinstance(scaled, Partial)
    if revision.split is None:
        clusters = list(map(place, revision.merge))
        return carrier.merged(scaled, clusters), np.delete(model.ids, clusters[1:])
    if not (fit := carrier.split(scaled, place(revision.split))):
        raise InputError(
            f"The rows of cluster {revision.split} are too few or too alike to fall in two, so "
            "nothing was published. Split another, or run the job with more features."
        )
    return fit, np.append(model.ids, np.int32(next_id))


def _warn_of_better(run: RunContext[Job], model: FittedModel, fit: Fit, carrier: Carrier) -> None:
    parts, sample = moving_parts(fit.model), carrier.sample
    if carrier.routes.has_many_centers(parts):  # for which no search is quick
        return
    # While the rows are like those for which K was settled, it is not put in question.
    block = sample.block_for(model.scaled)
    settled = suits(model.scaled.assign(block), block[-1], model.reach)
    more = 0 if settled else max(furthest_k(run.job) - len(model.ids), 0)
    if k := better_k(parts, len(parts.centers) + more, sample, carrier.plan, carrier.workers):
        why = "new groups have appeared" if k > len(parts.centers) else "the groups have changed"
        run.space.warn(
            f"{model.name}: a fresh search would fit clearly better, as {why}. Run the job once "
            "with --search sample, and add --hold to see the result before it goes live."
        )
