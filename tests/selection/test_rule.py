"""The rule reads only records, so each case is a few of them."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks import rule as benchmark
from clustering.fitting.trials import Slot
from clustering.selection import rule
from clustering.selection.agreement import adjusted_rand_index


def candidate(model, k, score, elbow=1.0, isolation=0.9, **valleys):
    scores = {"score": score, "silhouette": score, "elbow": elbow, "isolation": isolation}
    return rule.Evidence(Slot(model, None, k), scores, {}, **valleys)


def parted(model, k, score, **scores):
    return candidate(model, k, score, groups=k, separate=True, dips=True, **scores)


def agreeing(pool, index):
    return [replace(e, agreement={other.slot: index for other in pool}) for e in pool]


LEADER = candidate("gmm", 4, 0.7, groups=2)


@pytest.mark.parametrize(
    ("rival", "wins"),
    [
        (candidate("kmeans", 3, 0.69), False),
        (parted("kmeans", 3, 0.5), True),
        (parted("kmeans", 2, 0.5), False),
        (parted("kmeans", 2, 0.5, isolation=1.0), True),
        (parted("kmeans", 2, 0.5, elbow=3), True),
        (parted("kmeans", 6, 0.5), False),
        (parted("kmeans", 6, 0.5, elbow=3), True),
        (candidate("merged", 2, 0.3, traced=True), True),
        (replace(parted("kmeans", 3, 0.9), tiny=True), False),
        (replace(parted("kmeans", 3, 0.9), asked=False), False),
    ],
    ids=[
        *("a lower score", "more groups", "as many", "as many, with empty space between"),
        "as many, where the fit bends",
        *("more clusters that gain no more than slices", "more that fit better", "traced curves"),
        *("a tiny cluster", "a K that was not asked for"),
    ],
)
def test_the_best_score_wins_unless_valleys_show_better_groups(rival, wins):
    decision = rule.decide([LEADER, rival, candidate("kmeans", 10, 0.1)])
    assert (decision.winner, decision.step) == ((rival, "valleys") if wins else (LEADER, "score"))
    assert decision.leader is LEADER


@pytest.mark.parametrize(("depth", "k"), [(0.3, 3), (0.8, 4)])
def test_one_models_separate_groups_are_split_only_by_a_deep_valley(depth, k):
    pool = [
        replace(parted("kmeans", own, 0), scores={"silhouette": 1 / own, "valley": depth})
        for own in (3, 4)
    ]
    assert rule.decide(pool).winner.slot.k == k


def test_a_named_criterion_is_not_overruled():
    assert rule.decide([LEADER, parted("gmm", 3, 0.5)], "silhouette").winner is LEADER


@pytest.mark.parametrize(("index", "model"), [(0.97, "kmeans"), (0.9, "gmm")])
def test_of_the_same_answers_the_simplest_model_wins(index, model):
    pool = agreeing([LEADER, candidate("kmeans", 4, 0.6)], index)
    assert rule.decide(pool).winner.slot.model == model


@pytest.mark.parametrize(
    ("own", "index", "stays"),
    [
        (candidate("kmeans", 4, 0.5), 0.8, True),
        (candidate("kmeans", 3, 0.695, groups=2), 0.4, True),
        (candidate("kmeans", 3, 0.695), 0.4, False),
        (candidate("kmeans", 3, 0.6, groups=2), 0.4, False),
    ],
)
def test_the_previous_model_stays_unless_another_is_clearly_better(own, index, stays):
    decision = rule.recommend(rule.decide(agreeing([LEADER, own], index)), True, ["kmeans"])
    assert decision.winner.slot.model == ("kmeans" if stays else "gmm")


def test_the_weighted_index_is_that_of_repeated_rows():
    first, second, rows = np.random.default_rng(0).integers(1, 5, (3, 50))
    expected = adjusted_rand_score(first.repeat(rows), second.repeat(rows))
    for step in (1, 10**4):  # many ids take another way
        assert adjusted_rand_index(first * step, second * step, rows) == pytest.approx(expected)


def test_the_weights_are_those_that_the_records_give():
    fitted = benchmark.fitted_weights(list(benchmark.cases()), list(rule.WEIGHTS))
    assert fitted == pytest.approx(rule.WEIGHTS, abs=0.006)
