"""Picks one K for a model, and says how far the pick can be trusted."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

from clustering.arrays import Block
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.trials import Sweep, Trial, best
from clustering.models.contract import Density, Model, Nested
from clustering.models.iteration import Fit, Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.kmeans.shortlisted import has_many_centers
from clustering.models.seeding import draw_seeds
from clustering.models.thinning import thinned
from clustering.randomness import stream
from clustering.selection import scores
from clustering.selection.agreement import contingency
from clustering.selection.distances import Distances
from clustering.selection.null import beats_one_group
from clustering.selection.valleys import (
    DEEP,
    HINT,
    SHALLOW,
    Valleys,
    dense_contacts,
    find_valleys,
    sphered,
)

_LESS_IS_BETTER = ("bic", "aic", "icl")
_BEND = 1.3  # of the elbow score
_CLEARANCE = 2.0  # beyond which clusters are apart, whatever their shape
_COARSE = 2, 4, 8, 16  # numbers of clusters that are tested in the place of very many
_EVIDENCE = 0  # the seed of the tests, so that the same clusters get the same verdict in any job
_ROWS, _ROWS_EACH = 12_000, 300  # in which valleys are sought: in all, and for each cluster

_Method = TypeVar("_Method", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Candidate:
    """The best trial of one model, covariance type and K, with its scores by criterion."""

    trial: Trial
    scores: dict[str, float]

    @property
    def k(self) -> int:
        return self.trial.slot.k

    @property
    def model(self) -> Model:
        return self.trial.fit.model

    def merit(self, criterion: str) -> float:
        """Return the score, signed so that more is better, and the least possible without one."""
        if criterion == "tree":
            assert isinstance(self.model, Nested)
            return -abs(self.k - (self.model.natural_k or 0))
        score = self.scores.get(criterion, math.nan)
        return -math.inf if math.isnan(score) else -score if criterion in _LESS_IS_BETTER else score


@dataclass(frozen=True)
class Choice:
    """The trial that was chosen from the `candidates`, and the evidence for it."""

    winner: Trial
    criterion: str
    verdict: str  # clear, weak, none or fixed
    runners_up: list[int]
    candidates: list[Candidate]
    valleys: Valleys | None = None  # between the winner's clusters, if they were measured


def probes_for(ks: Sequence[int], possible: range) -> list[int]:
    """Return the further Ks that the search must try, because the scores of `ks` look at them."""
    near = {k + step for k in ks for step in (-1, 1)} - set(ks)
    return sorted(k for k in near if k in possible)


def _remembered(method: _Method) -> _Method:
    """Keep a chooser's results, since it judges a sweep again after one of its fits has moved."""

    @wraps(method)
    def remembering(chooser: "Chooser", *arguments: Any) -> Any:
        # Fits hold arrays, so they go by identity, and are kept so that no other takes their id.
        key = method, *(a if isinstance(a, int | str) else id(a) for a in arguments)
        if key not in chooser.results:
            chooser.results[key] = method(chooser, *arguments), arguments
        return chooser.results[key][0]

    return cast(_Method, remembering)


@dataclass(frozen=True)
class Chooser:
    """Chooses K from the fits and the sample. It makes no pass over the rows."""

    searched: Sweep  # with the probes
    sample: Sample
    rows: float  # effective ones
    numbers: int  # features that are no indicators
    cosine: bool
    min_share: float
    seed: int
    workers: Workers
    results: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def choose(self, trials: Sequence[Trial], criterion: str, fixed: bool = False) -> Choice:
        """Choose among `trials`, which are the best of one model's slots, by ascending K.

        If the job has `fixed` one K, only the covariance type is chosen, and nothing is tested.
        """
        if not fixed or criterion == "silhouette":
            _ = self._nearby  # once, and not by each thread
        candidates = self.workers.map(lambda t: self._score(t, criterion, fixed), trials)
        if not any(criterion in candidate.scores for candidate in candidates):
            criterion = "auto"
        # At each K, one covariance type goes on.
        judge = criterion if criterion in _LESS_IS_BETTER else "bic"
        worst_first = sorted(candidates, key=lambda rival: rival.merit(judge))
        rivals = sorted({rival.k: rival for rival in worst_first}.values(), key=lambda r: r.k)
        if fixed:
            return Choice(rivals[0].trial, criterion, "fixed", [], candidates)

        ranking = _own_ranking(rivals) if criterion == "auto" else criterion
        ranked = sorted(rivals, key=lambda r: (self._has_a_tiny_cluster(r), -r.merit(ranking)))
        leader = ranked[0]
        eligible = [r for r in rivals if r is leader or not self._has_a_tiny_cluster(r)]
        if criterion == "gap":  # the smallest K within a standard error of the best
            enough = leader.scores["gap"] - leader.scores["gap_se"]
            leader = next(rival for rival in eligible if rival.scores["gap"] >= enough)
        open_ = criterion == "auto" and ranking != "tree"
        winner, verdict, valleys = self._judge(eligible, leader, open_)
        runners_up = [rival.k for rival in ranked if rival is not winner][:2]
        return Choice(winner.trial, criterion, verdict, runners_up, candidates, valleys)

    def _judge(
        self, rivals: list[Candidate], leader: Candidate, may_overrule: bool
    ) -> tuple[Candidate, str, Valleys | None]:
        """Return the winner of `rivals`, its verdict and its valleys. `leader` scores best."""
        if (_clearance(leader.model) or 0) > _CLEARANCE:
            return leader, "clear", None
        compact = max((r for r in rivals if r.k <= leader.k), key=lambda r: r.merit("silhouette"))
        earners = [rival for rival in rivals if self._earns_its_place(rival, rival is rivals[-1])]
        suspects = [r for r in rivals if r.k > 1 and r in (leader, compact, *earners)]
        suspects = [r for r in suspects if not has_many_centers(r.model)]
        measured = self.workers.map(lambda r: self._valleys(r.model, r.k <= compact.k), suspects)
        valleys = dict(zip(suspects, measured, strict=True))
        for suspect, found in valleys.items():
            suspect.scores["valley"] = found.shallowest.depth
        winner = (
            _overruled(leader, compact, valleys, self._nearby.block) if may_overrule else leader
        )
        if winner in valleys and valleys[winner].everywhere():
            return winner, "clear", valleys[winner]
        grouped = any(found.anywhere for found in valleys.values()) or (
            any(map(self._shows_groups, _COARSE))
            if has_many_centers(winner.model)  # each has too few rows in the sample to be tested
            else self._beats_one_group(max(winner.k, 2))
        )
        return winner, "weak" if grouped else "none", valleys.get(winner)

    @_remembered
    def _beats_one_group(self, k: int) -> bool:
        return beats_one_group(self._dequantized, k, self.cosine, stream(_EVIDENCE, "one group"))

    def _shows_groups(self, k: int) -> bool:
        """Return whether one quick fit of `k` centres shows that the table has groups."""
        block = self.sample.block
        seeds = draw_seeds(block, k, "k-means++", stream(_EVIDENCE, "coarse", k))
        model = fit_block(KMeans(seeds), block, Stop(momentum=True)).model
        return self._valleys(model, False).anywhere or self._beats_one_group(k)

    def _has_a_tiny_cluster(self, rival: Candidate) -> bool:
        weight = rival.trial.fit.statistics.weight
        return bool(weight.min() < self.min_share * weight.sum())

    def _earns_its_place(self, rival: Candidate, last: bool) -> bool:
        """Return whether the last cluster gained more than a mere slice would.

        The error need not bend at the `last` K, since there may be yet more groups.
        """
        if "bic" not in rival.scores:
            return "elbow" in rival.scores and (last or rival.scores["elbow"] > _BEND)
        before, here = self._searched(rival.trial, -1), self._searched(rival.trial, 0)
        if not (before and here):  # every cluster is a known class
            return True
        assert isinstance(here.model, Density) and isinstance(before.model, Density)
        price = (here.model.free_parameters - before.model.free_parameters) * math.log(self.rows)
        return 2 * self.rows * (before.loss - here.loss) > price

    @_remembered
    def _valleys(self, model: Model, with_flags: bool) -> Valleys:
        """Measure the valleys. Every flag has one, so centres may be tested without the flags."""
        parts, owners = model.convex_parts(self._dequantized)
        each = max(_ROWS_EACH, _ROWS // len(owners))
        block, taken = thinned(self._dequantized, parts, 0, each, stream(_EVIDENCE, "valleys"))
        if isinstance(model, Density):  # it is blind to the scale of any direction
            block = sphered(block)
        elif not with_flags:
            block[:-1][self.sample.flag_gaps > 0] = 0
        nearby = self._nearby
        contacts = dense_contacts(model.labels(nearby.block), nearby.neighbours, nearby.radii)
        return replace(find_valleys(block, parts[taken], owners), contacts=contacts)

    @_remembered
    def _score(self, trial: Trial, criterion: str, fixed: bool) -> Candidate:
        fit, block, k = trial.fit, self.sample.block, trial.slot.k
        within, overall = scores.scatter(fit, block)
        found = {"calinski-harabasz": scores.calinski_harabasz(within, overall, k, self.rows)}
        many = has_many_centers(fit.model)  # whose neighbouring Ks are not searched
        if not (many or _natural_k(fit.model)):  # with which every K has the same objective
            before, here, after = (self._searched(trial, step) for step in (-1, 0, 1))
            bend = scores.elbow(before, here, after) if before and here else math.nan
            found["elbow"] = _clearance(fit.model) or bend
            if isinstance(fit.model, Density):
                found |= scores.information_criteria(fit, block, self.rows)
        if not fixed or criterion == "silhouette":
            found["silhouette"] = (
                scores.centroid_silhouette(fit, self._nearby.block)
                if many
                else scores.silhouette(fit.model, self._nearby)
            )
        if criterion == "gap":
            found |= scores.gap(within, k, self._references, self.seed)
        return Candidate(trial, found)

    def _searched(self, trial: Trial, step: int) -> Fit | None:
        """Return the best fit to the sample that has `step` more clusters."""
        trials = self.searched.get(trial.slot._replace(k=trial.slot.k + step))
        return best(trials).fit if trials else None

    @cached_property
    def _dequantized(self) -> Block:
        return self.sample.dequantized(self.numbers, stream(_EVIDENCE, "unrounding"))

    @cached_property
    def _nearby(self) -> Distances:
        return Distances.among(self.sample.block, stream(_EVIDENCE, "silhouette"))

    @cached_property
    def _references(self) -> list[Block]:
        most = max(slot.k for slot in self.searched)
        return scores.structureless_references(self.sample.block, most, self.seed)


def _own_ranking(rivals: Sequence[Candidate]) -> str:
    """Return the score by which the rule `auto` first ranks the Ks of this model."""
    if _natural_k(rivals[0].model):
        return "tree"
    if any(_clearance(rival.model) for rival in rivals):
        return "elbow"
    return "bic" if "bic" in rivals[0].scores else "silhouette"


def _overruled(
    leader: Candidate, compact: Candidate, valleys: dict[Candidate, Valleys], block: Block
) -> Candidate:
    """Return the K that shows the most separate groups with the fewest clusters.

    A K above the best silhouette's, that of `compact`, must show them by deep valleys. Where no K
    parts all its clusters, the `leader` stays.
    """
    clear = [
        rival
        for rival, found in valleys.items()
        if found.everywhere()
        and (rival is leader or rival.k <= compact.k or found.everywhere(DEEP))
    ]
    if not clear:
        return leader
    winner = clear[-1]
    if compact.k > winner.k and compact not in valleys:  # it has too many clusters to be tested
        return leader
    if compact.k > winner.k:
        # The compact clusters stay if they are more than slices of the clear ones.
        shared = contingency(compact.model.labels(block), winner.model.labels(block))
        within = {own: other for (own, other), _ in reversed(shared.most_common())}
        apart = set(valleys[compact].pairs) - valleys[compact].joined(SHALLOW, HINT)
        winner = compact if any(within.get(a) == within.get(b) for a, b in apart) else winner
    # A mixture can tell groups that overlap, if the rows dip at all between each two.
    for rival, found in valleys.items():
        overlapping = found.shallowest.evidence > HINT and not found.shallowest.crossed
        if "bic" in rival.scores and winner.k < rival.k <= leader.k and overlapping:
            winner = rival
    return winner


def _clearance(model: Model) -> float | None:
    return model.clearance if isinstance(model, Nested) else None


def _natural_k(model: Model) -> int | None:
    return model.natural_k if isinstance(model, Nested) else None
