"""Picks one K for a model, and says how far the pick can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from clustering.arrays import Block
from clustering.engine.workers import Workers
from clustering.features.sample import Sample
from clustering.fitting.trials import Sweep, Trial, best
from clustering.models.contract import Density, Nested
from clustering.models.iteration import Fit
from clustering.randomness import stream
from clustering.selection import scores
from clustering.selection.valleys import Valleys, find_valleys

_LESS_IS_BETTER = ("bic", "aic", "icl")
_BEND, _SHARP_BEND = 1.3, 3.0  # of the elbow score
_CLEARANCE = 2.0  # beyond which clusters are apart, whatever their shape
_ROWS_A_NUMBER = 3  # among the centres


@dataclass(frozen=True)
class Candidate:
    """The best trial of a slot."""

    trial: Trial
    scores: dict[str, float]

    @property
    def k(self) -> int:
        return self.trial.slot.k

    def merit(self, criterion: str) -> float:
        score = self.scores.get(criterion, math.nan)
        return -math.inf if math.isnan(score) else -score if criterion in _LESS_IS_BETTER else score


@dataclass(frozen=True)
class Choice:
    winner: Trial
    criterion: str
    verdict: str  # clear, weak, none or fixed
    runners_up: list[int]
    candidates: list[Candidate]


def _clearance(fit: Fit) -> float | None:
    return fit.model.clearance if isinstance(fit.model, Nested) else None


def probes_for(ks: Sequence[int], possible: range) -> list[int]:
    """The further Ks that the search must try for the scores of `ks`."""
    near = {k + step for k in ks for step in (-1, 1)} - set(ks)
    return sorted(k for k in near if k in possible) if len(ks) > 1 else []


@dataclass(frozen=True)
class Chooser:
    searched: Sweep  # with the probes
    sample: Sample
    rows: float  # effective ones
    numbers: int  # features that are no indicators
    seed: int
    workers: Workers

    def choose(self, trials: Sequence[Trial], criterion: str) -> Choice:
        """`trials` are the best of one model's slots, by ascending K."""
        own = "bic" if isinstance(trials[0].fit.model, Density) else "elbow"
        if criterion in _LESS_IS_BETTER and own != "bic":
            criterion = "auto"
        candidates = self.workers.map(lambda trial: self._score(trial, criterion), trials)
        # At each K, one covariance type goes on.
        judge = criterion if criterion in _LESS_IS_BETTER else own
        worst_first = sorted(candidates, key=lambda rival: rival.merit(judge))
        rivals = sorted({rival.k: rival for rival in worst_first}.values(), key=lambda r: r.k)
        if len(rivals) == 1:
            return Choice(rivals[0].trial, criterion, "fixed", [], candidates)

        ranking = own if criterion == "auto" else criterion
        ranked = sorted(rivals, key=lambda rival: -rival.merit(ranking))
        winner, verdict = self._judge(rivals, ranked[0], criterion)
        runners_up = [rival.k for rival in ranked if rival is not winner][:2]
        return Choice(winner.trial, criterion, verdict, runners_up, candidates)

    def _judge(
        self, rivals: list[Candidate], leader: Candidate, criterion: str
    ) -> tuple[Candidate, str]:
        """The winner among `rivals`, one for each K, of which `leader` has the best score."""
        if criterion == "gap":  # the smallest K within a standard error of the best
            enough = leader.scores["gap"] - leader.scores["gap_se"]
            leader = next(rival for rival in rivals if rival.scores["gap"] >= enough)
        if (_clearance(leader.trial.fit) or 0) > _CLEARANCE:
            return leader, "clear"
        earners, last = [r for r in rivals if r.k > 1 and self._earns_its_place(r)], rivals[-1]
        suspects = {rival.k: rival for rival in (*earners, leader, last) if rival.k > 1}
        found = self.workers.map(
            lambda r: find_valleys(r.trial.fit.model, self._dequantized), suspects.values()
        )
        valleys = dict(zip(suspects, found, strict=True))
        for k, valley in valleys.items():
            suspects[k].scores["valley"] = valley.depth

        # With few rows for each feature, a fit makes valleys of its own.
        fit = last.trial.fit
        ample = self.sample.block.shape[1] > _ROWS_A_NUMBER * fit.model.centers.size
        wanted = not isinstance(fit.model, Density) or self._earns_its_place(last)
        more_groups = ample and wanted and valleys[last.k].cut_no_group
        winner = leader
        if criterion == "auto":
            standing = [r for r in earners if self._stands(r, valleys[r.k], r is leader)]
            winner = max([last] if more_groups else standing, key=lambda r: r.k, default=leader)
        if any(winner is rival for rival in earners) and valleys[winner.k].everywhere:
            return winner, "clear"
        grouped = more_groups or any(valleys[rival.k].anywhere for rival in earners)
        return winner, "weak" if grouped else "none"

    def _earns_its_place(self, rival: Candidate) -> bool:
        """The last cluster gained more than a mere slice would."""
        if "bic" not in rival.scores:
            return rival.scores["elbow"] > _BEND
        before, here = self._searched(rival.trial, -1), self._searched(rival.trial, 0)
        if not (before and here):  # every cluster is a known class
            return True
        assert isinstance(here.model, Density) and isinstance(before.model, Density)
        price = (here.model.free_parameters - before.model.free_parameters) * math.log(self.rows)
        return 2 * self.rows * (before.loss - here.loss) > price

    def _stands(self, rival: Candidate, valleys: Valleys, leads: bool) -> bool:
        """Valleys part all its clusters. A decisive score excuses shallow ones, but no ridge."""
        decisive = leads if "bic" in rival.scores else rival.scores["elbow"] > _SHARP_BEND
        return valleys.everywhere or (decisive and valleys.anywhere and valleys.depth > 0)

    def _score(self, trial: Trial, criterion: str) -> Candidate:
        fit, block, k = trial.fit, self.sample.block, trial.slot.k
        before, here, after = (self._searched(trial, step) for step in (-1, 0, 1))
        within, overall = scores.scatter(fit, block)
        found = {
            "elbow": _clearance(fit)
            or (scores.elbow(before, here, after) if before and here else math.nan),
            "calinski-harabasz": scores.calinski_harabasz(within, overall, k, self.rows),
        }
        if isinstance(fit.model, Density):
            found |= scores.information_criteria(fit, block, self.rows)
        if criterion == "silhouette":
            found["silhouette"] = scores.silhouette(fit.model, block, self.seed)
        if criterion == "gap":
            found |= scores.gap(within, k, self._references, self.seed)
        return Candidate(trial, found)

    def _searched(self, trial: Trial, step: int) -> Fit | None:
        """The best fit to the sample that has `step` more clusters."""
        trials = self.searched.get(trial.slot._replace(k=trial.slot.k + step))
        return best(trials).fit if trials else None

    @cached_property
    def _dequantized(self) -> Block:
        return self.sample.dequantized(self.numbers, stream(self.seed, "unrounding"))

    @cached_property
    def _references(self) -> list[Block]:
        most = max(slot.k for slot in self.searched)
        return scores.structureless_references(self.sample.block, most, self.seed)
