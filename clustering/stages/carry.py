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
    revision, sweep, comparisons, carried = run.revision, Sweep(), {}, {}
    others = read_alternatives(revision.run) if revision else []
    for name, model in (previous := run.start.previous).items():
        own = revision if revision and revision.model == name else None
        ids = model.ids
        if own and own.alternative:  # the two change places, so that the user can change back
            model, others[own.alternative - 1] = others[own.alternative - 1], model
        plan = _plan_for(model, run.job, features, fits.plan)
        carrier = Carrier(
            features.rows, features.sample, plan, features.routes, run.space.workers, run.checkpoint
        )
        if not revision:
            fit = carrier.fitted_on(model.scaled)
            _warn_of_better(run, model, fit, carrier)
        elif not own:
            fit = carrier.unmoved(model.scaled)
        elif own.alternative:
            fit = carrier.fitted_on(model.scaled)
        else:
            fit, ids = _regrouped(model, own, carrier, max(m.next_id for m in previous.values()))
        trial = carrier.trial(fit.model, fit)
        sweep[trial.slot] = [trial]
        alone = {trial.slot: [trial]}
        comparisons[model.name] = compare(fits.examiner, [trial.slot.k], {}, alone, "auto")
        carried[model.name] = Carried(
            None if own and own.alternative else ids, (*model.revisions, *[str(own)] * bool(own))
        )
    return replace(fits, comparisons=comparisons, refined=sweep, carried=carried, others=others)


def _plan_for(model: FittedModel, job: Job, features: Features, plan: Plan) -> Plan:
    """Return the plan with the settings under which the `model` was found."""
    if AUTO in job.model and job.criterion == "auto" and model.name == Mixture.name:
        return replace(plan, settings=coarse(plan.settings, features.sample))
    return plan


def _regrouped(
    model: FittedModel, revision: Revision, carrier: Carrier, next_id: int
) -> tuple[Fit, Integers]:
    """Return the fit after a merge or a split, with its clusters' ids."""
    scaled, place = model.scaled, model.ids.tolist().index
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
