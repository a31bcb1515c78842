"""Puts a choice into words: what decided it, and what a user should know and do about it."""

from collections.abc import Iterator

from clustering.models.hierarchy import EXACT_ROWS
from clustering.selection.choice import Choice, Comparison
from clustering.selection.rule import clearly_better_beside, may_rise

_SCORES = {"bic": "BIC", "aic": "AIC", "icl": "ICL", "tree": "match with the tree"}


def why_this_model(comparison: Comparison) -> str:
    """Say in a sentence why `model: auto` takes the winner's model."""
    decision = comparison.decision
    if len({e.slot.model for e in comparison.pool}) == 1:
        return "No other model suits the job's keys."
    if not comparison.grouped and decision.step != "previous":
        return "No model finds groups, and K-means gives the plainest slices."
    return {
        "score": f"Its answer has the best score of the {len(decision.ranked)} that were compared.",
        "valleys": "Valleys part its groups, and no other answer shows more of them.",
        "simplest": "It is the simplest of the models that find these groups.",
        "previous": "The previous run used it, and no other model is clearly better.",
    }[decision.step]


def why_this_k(choice: Choice) -> str:
    """Say in a sentence what decided K."""
    decision, k = choice.comparison.decision, choice.winner.slot.k
    if choice.verdict == "fixed":
        return f"Only K = {k} was tried. To compare it with others, give a range in --k."
    leader, score = decision.leader.slot.k, _SCORES.get(decision.score, decision.score)
    if leader == k and decision.leader.slot[:2] != choice.winner.slot[:2]:
        return f"K = {k} has the best {score} of all models, though with another than this one."
    if leader == k:
        return f"K = {k} has the best {score}."
    if score == "gap":
        return f"K = {k} is the least whose gap is within a standard error of the best."
    if decision.step in ("slices", "previous"):
        return f"K = {k} has the best score of this model, and K = {leader} that of all models."
    return f"K = {leader} has the best {score}, but with {k} rows thin out between all clusters."


def advice(choice: Choice, possible: range, ks_given: bool) -> Iterator[str]:
    """Yield warnings on a choice, for rows that allow the `possible` Ks."""
    fit, k, ks = choice.winner.fit, choice.winner.slot.k, choice.comparison.ks
    pool, decision = choice.comparison.pool, choice.comparison.decision
    if choice.verdict == "none":
        yield (
            f"no K from {ks[0]} to {ks[-1]} shows separate groups. The clusters are a way to "
            "slice the data, not a discovery. If you expect many more groups, widen --k."
        )
    elif choice.verdict != "fixed":
        beside = clearly_better_beside(pool, decision)
        unbounded = not ks_given and ks[-1] < possible[-1] and may_rise(pool, decision)
        if unbounded or (beside and beside in possible and not ks[0] < beside < ks[-1]):
            wider = f"2..{ks[-1]}" if (beside or k) < ks[0] else f"{ks[0]}..{2 * ks[-1]}"
            yield f"a K beyond the range may be better. Widen it, as with --k {wider}."
    if choice.hides_groups:
        yield (
            "a gap in one column parts one of the clusters, but is too narrow on that column's "
            "scale to be found. Try --model gmm, or --scale none if the columns share a unit."
        )
    if (remarks := fit.model.extra_metrics).get("exact") is False:
        yield (
            f"the tree is exact only up to {EXACT_ROWS:,} rows, so it merges "
            f"{remarks['leaves']:,} weighted micro-clusters instead."
        )
    if not fit.converged:
        yield f"the fit had not converged after {fit.iterations} iterations. Raise --max-iter."
    if fit.repairs:
        yield "a cluster lost all its rows and was placed anew. history.parquet shows when."
