"""`model: auto`: compares quick fits of the models on a few thousand rows, and recommends one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from clustering.arrays import Block, Integers
from clustering.fitting.nested import cuts_of_block
from clustering.fitting.search import search_sample
from clustering.fitting.trials import Plan, Slot, Sweep, Trial, best
from clustering.models.contract import Model, Nested
from clustering.models.kmeans import KMeans
from clustering.models.kmeans.shortlisted import are_many
from clustering.models.merged import Merged
from clustering.models.mixture import Mixture
from clustering.models.mixture.growth import FEW_FEATURES, quick_mixtures, small_sample
from clustering.selection.agreement import adjusted_rand_index, contingency
from clustering.selection.choice import Choice, Chooser, probes_for
from clustering.selection.valleys import DEEP, HINT, SHALLOW

_RESTARTS, _ROWS_A_PARAMETER = 3, 3
_SAME, _SIMILAR = 0.9, 0.7  # adjusted Rand indices
_VERDICTS = ("none", "weak", "clear")
_WHY = {
    KMeans: "No other model shows more separate groups than K-means.",
    Mixture: "The groups are oblong or differ in spread, which only a mixture follows.",
    Merged: "Valleys part groups that are not round, which K-means would cut or join.",
}


class Recommendation(NamedTuple):
    model: type[Model]
    reason: str  # a sentence
    ks: list[int]  # that are worth a fit to all rows
    starts: Sequence[Model] = ()  # one for each K, which take the place of a search


@dataclass(frozen=True, eq=False)
class _Answer:
    """What one model finds in the rows."""

    fitted: Model
    labels: Integers  # (n,)
    verdict: str
    groups: int  # that valleys part
    silhouette: float
    series: list[Model]  # its fits of this covariance type, up to K + 1

    @property
    def model(self) -> type[Model]:
        return type(self.fitted)

    @property
    def k(self) -> int:
        return len(self.fitted.centers)

    def agrees_with(self, other: "_Answer", least: float) -> bool:
        return adjusted_rand_index(contingency(self.labels, other.labels)) >= least

    def beats(self, other: "_Answer") -> bool:
        """Return whether it finds other groups, and more or clearer ones."""
        clearer = _VERDICTS.index(self.verdict) > _VERDICTS.index(other.verdict)
        return (clearer or self.groups > other.groups) and not self.agrees_with(other, _SIMILAR)


def recommend(chooser: Chooser, plan: Plan, previous: Collection[str] = ()) -> Recommendation:
    """Pick one of the plan's models: K-means, a mixture and merged, unless it has only one.

    `previous` names the models of the previous run, which stay unless another is clearly better.
    """
    if len(plan.models) == 1:
        return Recommendation(plan.models[0], "No other model suits the job's keys.", [*plan.ks])
    if are_many(min(plan.ks), d := len(chooser.sample.block) - 1):
        return Recommendation(KMeans, "Only K-means suits so many clusters.", [*plan.ks])
    few_features = d <= FEW_FEATURES
    kmeans, mixture, merged = answers = _answers(chooser, plan)
    answer, reason = _simplest(answers, _leader(kmeans, mixture, merged, few_features), previous)
    if answer is not mixture:
        return Recommendation(answer.model, reason, [*plan.ks])
    # A longer search or a larger K would follow the density more closely, and lose the groups.
    return Recommendation(Mixture, reason, [k for k in plan.ks if k <= answer.k], answer.series)


def _simplest(
    answers: list[_Answer], leader: _Answer, previous: Collection[str]
) -> tuple[_Answer, str]:
    """Return the answer to recommend, and why: the `leader`, or a known or simpler one."""
    for answer in answers:
        if answer.model.name in previous and not leader.beats(answer):
            return answer, "The previous run used it, and no other model is clearly better."
    if leader.verdict == "none":
        return leader, "No model finds groups, and K-means gives the plainest slices."
    unsure = leader.verdict != "clear" and leader.groups > 1  # else the spreads are the answer
    simplest = next(
        answer
        for answer in answers
        if answer.agrees_with(leader, _SIMILAR if unsure and answer.k == leader.k else _SAME)
    )
    if simplest is not leader:
        return simplest, "It is the simplest of the models that find these groups."
    return leader, _WHY[leader.model]


def _leader(kmeans: _Answer, mixture: _Answer, merged: _Answer, few_features: bool) -> _Answer:
    """Return the answer that shows the most groups, and of those the clearest."""
    credible = [answer for answer in (mixture, merged) if _is_credible(answer, kmeans)]
    rivals = [*credible, kmeans]  # a tie goes to the first
    if few_features and merged.groups > 1:
        # Here `merged` follows the density closely, and others' further clusters are its pieces.
        rivals = [merged, kmeans] if kmeans.verdict == "clear" else [merged]
    leader = max(rivals, key=lambda answer: (answer.groups, answer.verdict == "clear"))
    if leader.groups > 1:
        return leader
    # Only a mixture can tell groups that no valley parts.
    return mixture if mixture in credible and mixture.verdict != "none" else kmeans


def _is_credible(answer: _Answer, kmeans: _Answer) -> bool:
    """Return whether an answer is clear, or else is compact and modest beside that of K-means."""
    if answer.verdict == "clear":
        return True
    if isinstance(fitted := answer.fitted, Mixture):  # BIC also adds components to follow a skew
        enough_rows = len(answer.labels) >= _ROWS_A_PARAMETER * fitted.free_parameters
        if answer.k > kmeans.k + 1 or not enough_rows:
            return False
    return answer.silhouette > kmeans.silhouette / 2


def _answers(chooser: Chooser, plan: Plan) -> list[_Answer]:
    block = small_sample(chooser.sample.block, max(plan.ks), plan.seed)
    whole = chooser.sample.whole and block.shape == chooser.sample.block.shape
    sample = replace(chooser.sample, block=block, whole=whole, observed=None)
    chooser = replace(chooser, sample=sample, rows=chooser.rows if whole else block.shape[1])
    ks = sorted([*plan.ks, *probes_for(plan.ks, chooser.sample.ks)])
    slowest_first = plan.models[::-1]
    sweeps = chooser.workers.map(lambda kind: _quick_sweep(kind, chooser, ks, plan), slowest_first)
    searched = {slot: trials for sweep in sweeps for slot, trials in sweep.items()}
    chooser, answers = replace(chooser, searched=searched), []
    for sweep in reversed(sweeps):
        choice = chooser.choose([best(t) for slot, t in sweep.items() if slot.k in plan.ks], "auto")
        labels = choice.winner.fit.model.labels(block)
        [silhouette] = (
            c.merit("silhouette") for c in choice.candidates if c.trial is choice.winner
        )
        _, variant, k = choice.winner.slot
        series = [
            best(t).fit.model for s, t in sweep.items() if s.variant == variant and s.k <= k + 1
        ]
        answers.append(
            _Answer(
                choice.winner.fit.model, labels, choice.verdict, _groups(choice), silhouette, series
            )
        )
    return answers


def _quick_sweep(kind: type[Model], chooser: Chooser, ks: list[int], plan: Plan) -> Sweep:
    block: Block = chooser.sample.block
    if issubclass(kind, Nested):
        fits = cuts_of_block(kind, block, plan.ks, plan)
    elif kind is Mixture:
        fits = quick_mixtures(block, ks, plan.settings, plan.seed, least=min(plan.ks))
    else:
        quick = replace(plan, models=[kind], ks=ks, restarts=min(plan.restarts, _RESTARTS))
        return search_sample(chooser.sample, quick, chooser.workers)
    fits.sort(key=lambda fit: len(fit.model.centers))
    return {Slot.of(fit.model): [Trial(0, fit.statistics.objective, fit)] for fit in fits}


def _groups(choice: Choice) -> int:
    """Count the separate groups that a choice shows."""
    model, k, valleys = choice.winner.fit.model, choice.winner.slot.k, choice.valleys
    if valleys is None or not valleys.anywhere:
        return 1
    if isinstance(model, Merged):
        return min(k, model.natural_k)
    if isinstance(model, Mixture) and valleys.groups(SHALLOW, HINT) == k:  # BIC vouches for them
        return k
    return k if choice.verdict == "clear" else valleys.groups(DEEP)
