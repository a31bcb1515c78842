import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import calinski_harabasz_score, silhouette_score

from benchmarks.quality import public_set
from benchmarks.tables import structureless
from tests.reference import blobs

NOISE = np.random.default_rng(1).normal(size=(2400, 2))


def around(*places):
    return np.repeat(places, len(NOISE) // len(places), axis=0) + NOISE


FIVE = around((0, 0), (12, 0), (0, 12), (12, 12), (24, 6))


def only(result):
    [model] = result.metrics["models"].values()
    return model


@pytest.mark.parametrize(
    ("model", "criterion"),
    [
        *(("kmeans", c) for c in ("auto", "elbow", "gap", "silhouette", "calinski-harabasz")),
        *(
            ("gmm", c)
            for c in ("auto", "elbow", "gap", "silhouette", "calinski-harabasz", "bic", "icl")
        ),
    ],
)
def test_every_criterion_finds_clear_groups_and_adds_no_pass(write, fit, model, criterion):
    result = fit(write(FIVE), k="2..8", model=model, criterion=criterion, restarts=1)
    assert (only(result)["k"], only(result)["verdict"], result.metrics["warnings"]) == (
        5,
        "clear",
        [],
    )
    assert result.metrics["passes"] == fit(k="2..8", model=model, restarts=1).metrics["passes"]
    sweep = pd.read_parquet(result.path / "sweep.parquet").query("chosen")
    assert sweep[criterion.replace("auto", "valley")].notna().all()


def test_the_scores_are_scikit_learns_and_the_textbooks(write, fit):
    rows = blobs(900, spread=3)[0]
    result = fit(
        write(rows),
        k=3,
        model=["kmeans", "gmm"],
        scale="none",
        criterion="silhouette",
        covariance="full",
    )
    for name, model in result.metrics["models"].items():
        [scores], labels = model["sweep"], result.labels(name)
        assert scores["silhouette"] == pytest.approx(silhouette_score(rows, labels.cluster), 1e-5)
        assert scores["calinski-harabasz"] == pytest.approx(
            calinski_harabasz_score(rows, labels.cluster), 1e-5
        )
    deviance, parameters = -2 * labels.log_density.sum(), 2 + 9 + 18
    assert scores["aic"] == pytest.approx(deviance + 2 * parameters)
    assert scores["bic"] == pytest.approx(deviance + parameters * np.log(900))
    assert scores["icl"] == pytest.approx(scores["bic"] - 2 * np.log(labels.probability).sum())


def test_the_gap_of_evenly_spread_rows_is_zero_within_its_error(write, fit):
    rows = structureless("uniform box", 3000, 2) * [3, 1]
    for scores in only(fit(write(rows), k="1..3", scale="none", criterion="gap"))["sweep"]:
        assert abs(scores["gap"]) < 0.03 + 3 * scores["gap_se"] < 0.1


@pytest.mark.parametrize("criterion", ["auto", "elbow"])
def test_the_choice_does_not_move_with_the_range(write, fit, criterion):
    write(FIVE)
    assert {
        only(fit(k=k, criterion=criterion))["k"] for k in ("2..10", "2..30", "4..6", "3,5,8")
    } == {5}


@pytest.mark.parametrize(
    ("k", "wider"), [("2..4", ["2..8."]), ("6..8", ["2..8."]), ("2..5", []), ("5..8", [])]
)
def test_a_given_range_is_to_be_widened_only_if_a_k_beside_it_is_better(write, fit, k, wider):
    warnings = fit(write(FIVE), k=k).metrics["warnings"]
    assert [warning.split("Widen it, as with --k ")[-1] for warning in warnings] == wider


def test_groups_within_groups_are_told_apart(write, fit):
    rows = around(*((x + dx, x % 200) for x in (0, 100, 200) for dx in (0, 9)))
    assert only(fit(write(rows), k="2..10", scale="none"))["k"] == 6


def test_long_groups_are_not_cut_in_halves(write, fit):
    assert only(fit(write(around((0, 0), (10, 0))), k="2..8"))["k"] == 2


@pytest.mark.parametrize("model", ["kmeans", "gmm"])
@pytest.mark.parametrize(
    "rows",
    [
        *(
            structureless(kind, 2000, 2)
            for kind in ("uniform box", "Gaussian", "correlated Gaussian")
        ),
        np.exp(NOISE),
        np.random.default_rng(0).poisson(2, (2000, 2)),
    ],
    ids=["uniform", "Gaussian", "correlated", "skewed", "counts"],
)
def test_data_without_groups_are_sliced_and_said_to_be(write, command, rows, model):
    result = command("run --k 2..5 --restarts 1 --model", model, write(rows))
    assert "Verdict: none" in result.out
    assert "a way to slice the data, not a discovery" in result.err


def test_noise_with_more_columns_than_rows_has_no_groups(write, fit):
    assert only(fit(write(structureless("Gaussian", 200, 400)), k="2..5"))["verdict"] == "none"


def test_groups_that_overlap_get_a_weak_verdict_with_runners_up(write, fit):
    # Enough rows that chance cannot deepen the shallow valley between the first two.
    rows = np.repeat([(0, 0), (2.5, 0), (0, 12)], 8000, axis=0)
    rows += np.random.default_rng(1).normal(size=rows.shape)
    model = only(fit(write(rows), k="2..7", model="gmm"))
    assert (model["k"], model["verdict"], len(model["runners_up"])) == (3, "weak", 2)


@pytest.mark.parametrize(
    ("stretches", "expected"),
    [
        ([np.eye(2)] * 2, "spherical"),
        ([[[1, 0.9], [0, 0.4]]] * 2, "tied"),
        ([np.diag([1, 3]), np.diag([3, 1])], "diag"),
    ],
)
def test_bic_chooses_among_the_covariance_types(write, fit, stretches, expected):
    rows = np.r_[
        NOISE[:1200] @ stretches[0] * 1.0,
        NOISE[1200:] @ stretches[1] * (1 + (expected == "spherical")) + 30,
    ]
    types = ["full", "diag", "tied", "spherical"]
    model = only(
        fit(write(rows), k="1..3", model="gmm", covariance=types, scale="none", restarts=1)
    )
    assert (model["k"], model["covariance"], len(model["sweep"])) == (2, expected, 12)


def test_a_real_group_is_stable_and_the_halves_of_a_round_one_are_not(write, fit):
    rows = np.r_[NOISE, np.random.default_rng(2).normal(30, 0.3, (100, 2))]
    *halves, group = only(fit(write(rows), k=3, scale="none"))["stability"]
    assert max(halves) < 0.95 < group


@pytest.mark.parametrize("name", ["s1", "s3", "unbalance"])
def test_auto_picks_the_true_k_of_a_standard_set(public_data, write, fit, name):
    rows, truth = public_set(name)
    model = only(fit(write(rows), k=f"2..{2 * len(truth)}", scale="none"))
    assert (model["k"], model["verdict"]) == (len(truth), "clear")


@pytest.mark.parametrize(
    "centers",
    [
        20.0 * np.indices((4, 3)).reshape(2, -1).T,
        30 * np.eye(15),
        np.random.default_rng(0).normal(0, 10, (20, 10)),
    ],
    ids=["grid", "simplex", "scattered"],
)
def test_a_range_that_ends_below_the_true_k_says_to_widen_it(write, fit, centers):
    rows = np.repeat(centers, 100, axis=0)
    result = fit(write(rows + np.random.default_rng(1).normal(size=rows.shape)), k="2..10")
    assert only(result)["k"] == 10
    assert "Widen it" in result.metrics["warnings"][0]


@pytest.mark.parametrize("features", [2, 3])
def test_directions_spread_over_a_sphere_have_no_groups(write, fit, features):
    assert (
        only(fit(write(structureless("Gaussian", 3000, features)), metric="cosine"))["verdict"]
        == "none"
    )


@pytest.mark.parametrize("model", ["kmeans", "gmm"])
def test_the_log_of_counts_has_no_groups(write, fit, model):
    write(np.random.default_rng(0).poisson(2, (3000, 2)))
    assert only(fit(log=["x0", "x1"], model=model, k="2..8", restarts=1))["verdict"] == "none"


@pytest.mark.parametrize("model", ["kmeans", "gmm"])
def test_a_table_of_counts_is_judged_as_its_repeated_rows(write, fit, model):
    rows, counts = np.unique(around((0, 0), (6, 0), (0, 6)).round(), axis=0, return_counts=True)
    found = only(fit(write(rows, n=counts), weight="n", model=model, k="2..6"))
    assert (found["k"], found["verdict"]) == (3, "clear")


def test_uneven_weights_count_as_fewer_rows_in_bic(write, fit):
    weights = np.exp(NOISE[::-1, 0])
    model = only(fit(write(FIVE, w=weights), weight="w", model="gmm", k=1))
    rows = weights.sum() ** 2 / (weights @ weights)
    assert model["sweep"][0]["bic"] == pytest.approx(
        5 * np.log(rows) - 2 * rows * model["objective"]
    )


def test_thirty_rows_can_show_two_groups(write, fit):
    assert only(fit(write(around((0, 0), (100, 100))[::80]), k="2..5"))["verdict"] == "clear"
