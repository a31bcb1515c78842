"""Decides among candidate clusterings. It reads no rows and fits nothing, only their evidence.

The best score leads: among several models a weighted one, and else the model's own. A candidate
whose clusters are all parted by valleys wins instead if it shows more groups, or as many and
plainer ones. `benchmarks/rule.py` fits the weights again, and shows what each weight and step
is worth on tables that it was not fitted to.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from clustering.fitting.trials import Slot
from clustering.registry import AUTO_MODELS

WEIGHTS = {"consensus": 0.49, "neighbours": 0.27, "silhouette": 0.24, "log_k": -0.04}

_CLEARLY = 0.025  # of a score. By the fitted weights, so much more makes it thrice as likely best
_LESS_IS_BETTER = ("bic", "aic", "icl", "tree")
_OWN_SCORES = ("clearance", "tree", "bic", "score", "silhouette")  # the first that all have ranks
_LEADERS = 3
_BEND = 1.3  # of the elbow score, below which the last cluster gained no more than a slice
_DEEP = 0.5  # of a valley. A shallower one within a group may be chance
_APART = 0.98  # of the isolation, from which hardly a row lies between the clusters
_SAME, _SIMILAR = 0.95, 0.7  # adjusted Rand indices
_MANY_KS = 6


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that was measured of one candidate: a model, its covariance type and K."""

    slot: Slot
    scores: Mapping[str, float]
    agreement: Mapping[Slot, float]  # the adjusted Rand index with each candidate
    asked: bool = True  # else its K lies beside the job's, and it is there for comparison
    tiny: bool = False  # a cluster is below `min_share`, or a handful of rows hides all groups
    # The rest is measured for the `suspects` only.
    groups: int = 1  # that remain when clusters with no valley between them are joined
    separate: bool = False  # a valley parts every two of its clusters
    dips: bool = False  # the rows thin out between every two, if only a little
    traced: bool = False  # it follows the density itself, and found its groups there

    def merit(self, name: str) -> float:
        """Return a score, signed so that more is better, and the least possible without one."""
        score = self.scores.get(name, math.nan)
        return -math.inf if math.isnan(score) else -score if name in _LESS_IS_BETTER else score


@dataclass(frozen=True)
class Decision:
    """The candidates from best to worst, and what decided."""

    ranked: list[Evidence]
    score: str  # the name of the one that ranked them
    leader: Evidence  # by that score
    step: str = "score"  # or what overruled it: valleys, previous, simplest or slices

    @property
    def winner(self) -> Evidence:
        return self.ranked[0]

    @property
    def runners_up(self) -> list[int]:
        """The two next best Ks."""
        return list(dict.fromkeys(e.slot.k for e in self.ranked))[1:3]

    def overruled(self, winner: Evidence, step: str) -> "Decision":
        if winner is self.winner:
            return self
        ranked = [winner, *(e for e in self.ranked if e is not winner)]
        return Decision(ranked, self.score, self.leader, step)


def blend(scores: Mapping[str, float], k: int, weights: Mapping[str, float] = WEIGHTS) -> float:
    """Return the one score that compares partitions, whichever model made them."""
    scores = {**scores, "log_k": math.log(k)}
    return sum(weight * scores[name] for name, weight in weights.items())


def rank(pool: Sequence[Evidence], criterion: str) -> Decision:
    """Order the asked candidates by the `criterion`, or by their model's own score."""
    asked = [e for e in pool if e.asked]
    names = (name for name in (criterion, *_OWN_SCORES) if all(name in e.scores for e in asked))
    score = next(names, "bic")  # a fixed K may have no score
    if score != "score" and score not in _LESS_IS_BETTER:  # which cannot compare covariance types
        asked = list({e.slot.k: e for e in sorted(asked, key=lambda e: e.merit("bic"))}.values())
    asked.sort(key=lambda e: (e.tiny, -e.merit(score), e.slot.k))
    decision = Decision(asked, score, asked[0])
    if score == "gap":  # the smallest K within a standard error of the best
        enough = decision.winner.scores["gap"] - decision.winner.scores["gap_se"]
        near = (e for e in _eligible(decision) if e.scores["gap"] >= enough)
        return decision.overruled(min(near, key=lambda e: e.slot.k), "score")
    return decision


def suspects(pool: Sequence[Evidence], criterion: str) -> list[Evidence]:
    """Return the candidates that are worth a search for valleys, which is slow."""
    ranked = rank(pool, criterion).ranked
    leader, most = ranked[0].slot.k, max(e.slot.k for e in ranked)
    hopeful = (e for e in pool if _earns(e, most) or (e.slot.k <= leader and _is_isolated(e)))
    tidiest = {e.slot.k: e for e in sorted(hopeful, key=lambda e: e.merit("isolation"))}
    found = [*ranked[:_LEADERS], *tidiest.values()]
    found += [max(ranked, key=lambda e: e.merit(name)) for name in ("silhouette", "tree")]
    return [e for e in dict.fromkeys(found) if e.slot.k > 1]


def decide(pool: Sequence[Evidence], criterion: str = "auto") -> Decision:
    """Pick the answer. A score that the job names, or that a tree gives, is not overruled."""
    decision = rank(pool, criterion)
    if decision.score in (criterion, "clearance", "tree"):
        return decision
    leader, eligible = decision.winner, _eligible(decision)
    # Any clumpy table has some valleys, so more clusters than the leader's must also fit better.
    most = max(e.slot.k for e in eligible)
    earned = [e for e in eligible if e.slot.k <= leader.slot.k or _earns(e, most)]
    # A component that BIC does not want has dug its own valley.
    sound = (e for e in earned if e is leader or not e.scores.get("bic_gain", 0) < 0)
    rivals = [e for e in sound if e is leader or e.separate or e.traced]
    if leader.separate and decision.score == "silhouette":  # only deep valleys part its groups
        rivals = [e for e in rivals if e.slot.k <= leader.slot.k or e.merit("valley") > _DEEP]
    if any(e.traced for e in rivals):  # a mixture's further clusters are then only pieces of curves
        rounds = [e for e in rivals if e.separate and e.slot.model == "kmeans"]
        sure = [leader] if leader.dips and _bends(leader) else []
        rivals = [e for e in rivals if e.traced or e in (*rounds, *sure)]
    winner = max(rivals, key=lambda e: (_shown(e), e.traced + _is_whole(e, leader)))
    decision = decision.overruled(winner, "valleys")
    alike = (e for e in eligible if e.slot.k == winner.slot.k and _agree(e, winner, _SAME))
    return decision.overruled(min([winner, *alike], key=_complexity), "simplest")


def recommend(decision: Decision, grouped: bool, previous: Collection[str]) -> Decision:
    """Prefer a model of the `previous` run, unless the winner is clearly better.

    A table that is not `grouped` gets the plainest slices, those of K-means.
    """
    if not grouped:
        plain = next(e for e in decision.ranked if e.slot.model == "kmeans")
        decision = decision.overruled(plain, "slices")
    winner, theirs = decision.winner, [e for e in decision.ranked if e.slot.model in previous]
    if not theirs or winner.slot.model in previous:
        return decision
    alike = [e for e in theirs if e.slot.k == winner.slot.k and _agree(e, winner, _SIMILAR)]
    own = (alike or theirs)[0]
    near = _shown(own) >= _shown(winner) and not _outscores(winner, own)
    return decision.overruled(own, "previous") if alike or near else decision


def may_rise(pool: Sequence[Evidence], decision: Decision) -> bool:
    """Return whether more clusters than were asked for might be better.

    The consensus leans to the middle of any range, so a silhouette that still rises counts too.
    """
    winner, most = decision.winner, max(e.slot.k for e in decision.ranked)
    compact = max(pool, key=lambda e: e.merit("silhouette"))
    return winner.slot.k == most or (compact.slot.k >= most and not winner.separate)


def clearly_better_beside(pool: Sequence[Evidence], decision: Decision) -> int | None:
    """Return a K next to the winner's that was not asked for, if it is clearly better."""
    winner = decision.winner
    for e in pool:
        if not (e.asked or e.tiny) and abs(e.slot.k - winner.slot.k) == 1:
            more_groups = e.separate and e.groups > _shown(winner)
            if more_groups or _outscores(e, winner):
                return e.slot.k
    return None


def level(decision: Decision) -> tuple[int, int] | None:
    """Return the least and the greatest K that score about as well as the winner, if many do."""
    if decision.score not in ("score", "silhouette") or decision.step == "valleys":
        return None
    ks = {e.slot.k for e in _eligible(decision) if not _outscores(decision.winner, e)}
    return (min(ks), max(ks)) if len(ks) >= _MANY_KS else None


def alternatives(decision: Decision, most: int = 3) -> list[Evidence]:
    """Return the best other answers that differ from the winner and from each other."""
    picked = [decision.winner]
    for e in _eligible(decision):
        if len(picked) <= most and e.slot.k > 1 and e.agreement:
            picked += [] if any(_agree(e, other, _SIMILAR) for other in picked) else [e]
    return picked[1:]


def _eligible(decision: Decision) -> list[Evidence]:
    return [e for e in decision.ranked if e is decision.winner or not e.tiny]


def _outscores(e: Evidence, other: Evidence) -> bool:
    """Return whether a candidate is clearly better, by a score that only its partition decides."""
    name = "score" if "score" in e.scores else "silhouette"
    return e.merit(name) - other.merit(name) > _CLEARLY * abs(e.merit(name))


def _shown(e: Evidence) -> int:
    """Count the groups that a candidate shows. Where the fit bends, a mere dip parts two."""
    return e.slot.k if e.traced or (e.dips and _bends(e)) else e.groups


def _bends(e: Evidence) -> bool:
    return e.merit("elbow") > _BEND


def _earns(e: Evidence, most: int) -> bool:
    """Return whether its last cluster is more than a slice. At the `most` Ks, more may follow."""
    return _bends(e) or e.slot.k >= most or "tree" in e.scores


def _is_whole(e: Evidence, leader: Evidence) -> bool:
    """Return whether its groups are so plain that any further clusters of the `leader` cut them."""
    return e.separate and (_is_isolated(e) or e.merit("elbow") > leader.merit("elbow"))


def _is_isolated(e: Evidence) -> bool:
    return e.merit("isolation") >= _APART


def _agree(e: Evidence, other: Evidence, least: float) -> bool:
    return e.agreement.get(other.slot, 0) >= least


def _complexity(e: Evidence) -> int:
    return AUTO_MODELS.index(e.slot.model) if e.slot.model in AUTO_MODELS else 0
