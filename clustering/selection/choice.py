"""Joins evidence and rule: compares the candidates, and concludes on the fit that is published."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from clustering.fitting.pool import fit_pool
from clustering.fitting.trials import Plan, Slot, Sweep, Trial, best, of_model
from clustering.models.contract import Model
from clustering.models.iteration import Fit
from clustering.selection import rule
from clustering.selection.evidence import SEED, Examiner
from clustering.selection.rule import Decision, Evidence


@dataclass(frozen=True)
class Comparison:
    """The candidates' `fits`, the evidence on each, and the decision among them."""

    ks: Sequence[int]  # that were asked for
    fits: Mapping[Slot, Fit]
    pool: list[Evidence]
    grouped: bool  # the table is more than one group
    decision: Decision

    def alternatives(self) -> list[Model]:
        return [self.fits[e.slot].model for e in rule.alternatives(self.decision)]

    def other_ks(self) -> list[Model]:
        """Return the candidates that differ from the winner in their K alone."""
        winner, slots = self.decision.winner.slot, (e.slot for e in self.decision.ranked[1:])
        return [self.fits[slot].model for slot in slots if slot[:2] == winner[:2]]


@dataclass(frozen=True)
class Choice:
    """The trial that is published, and how far it can be trusted."""

    comparison: Comparison
    winner: Trial
    sweep: Sequence[tuple[Trial, Mapping[str, float]]]  # each slot's best trial, with scores
    criterion: str
    verdict: str  # clear, weak, none or fixed
    hides_groups: bool = False  # so that it is weak, although valleys part its clusters


def probes_for(ks: Sequence[int], possible: range) -> list[int]:
    """Return the further Ks that the search must try, because the scores of `ks` look at them."""
    near = {k + step for k in ks for step in (-1, 1)} - set(ks)
    return sorted(k for k in near if k in possible)


def compare(
    examiner: Examiner, ks: Sequence[int], searched: Sweep, refined: Sweep, criterion: str
) -> Comparison:
    """Compare the fits of one model. At a single K, only the covariance type is open."""
    own = {slot: best(trials).fit for slot, trials in refined.items()}
    near = {
        slot: best(trials).on_sample
        for slot, trials in searched.items()
        if examiner.routes.of(slot.model, slot.k).restarts
    }
    if len(ks) == 1 and criterion != "silhouette":
        pool = [examiner.glance(fit, near, criterion) for fit in own.values()]
        return Comparison(ks, own, pool, False, rule.rank(pool, criterion))
    return _compared(examiner, near | own, near, ks, criterion)


def compare_models(
    examiner: Examiner, plan: Plan, further: int, previous: Collection[str]
) -> Comparison:
    """Compare quick fits of the plan's models. While more clusters pay, go up to K `further`.

    `previous` names the previous run's models.
    """
    plan, possible = replace(plan, seed=SEED, init="k-means++"), examiner.sample.ks
    fits = fit_pool(examiner.sample, plan, probes_for(plan.ks, possible), examiner.workers)
    found = _compared(examiner, fits, fits, plan.ks, "auto")
    most = min(2 * max(plan.ks), further, possible[-1])
    if most > max(plan.ks) and found.grouped and rule.may_rise(found.pool, found.decision):
        wider = replace(plan, ks=range(min(plan.ks), most + 1))
        return compare_models(examiner, wider, further, previous)
    return replace(found, decision=rule.recommend(found.decision, found.grouped, previous))


def _compared(
    examiner: Examiner,
    fits: Mapping[Slot, Fit],
    near: Mapping[Slot, Fit],
    ks: Sequence[int],
    criterion: str,
) -> Comparison:
    pool, any_valley = examiner.measure(fits, near, ks, criterion)
    decision = rule.decide(pool, criterion)
    grouped = any_valley or examiner.shows_groups(fits[decision.winner.slot].model)
    return Comparison(ks, fits, pool, grouped, decision)


def conclude(examiner: Examiner, comparison: Comparison, refined: Sweep, criterion: str) -> Choice:
    """Give the verdict on the winner as it was fitted to all rows."""
    slot, measured = comparison.decision.winner.slot, {e.slot: e.scores for e in comparison.pool}
    leaders = map(best, of_model(refined, slot.model).values())
    sweep = [
        (trial, own if "calinski-harabasz" in own else examiner.criteria(trial.fit, "auto") | own)
        for trial, own in ((trial, {**measured[trial.slot]}) for trial in leaders)
    ]
    winner = best(refined[slot])
    criterion = criterion if criterion == comparison.decision.score else "auto"
    if len(comparison.ks) == 1:
        return Choice(comparison, winner, sweep, criterion, "fixed")
    verdict = examiner.verdict(winner.fit.model, comparison.grouped)
    inner = slot.k < comparison.ks[-1]  # at the range's end, a cluster may well hold more groups
    hides = verdict == "clear" and inner and examiner.hides_groups(winner.fit.model)
    return Choice(comparison, winner, sweep, criterion, "weak" if hides else verdict, hides)
