import numpy as np
import pytest

from clustering import ScoreJob, run

CENTERS = np.array([[0, 0, 0], [9, 0, 2], [0, 9, 4], [9, 9, 6]])


def draw(n, seed, shares=(0.4, 0.3, 0.2, 0.1)):
    random = np.random.default_rng(seed)
    return (CENTERS[random.choice(4, n, p=shares)] + random.normal(size=(n, 3))).astype("f4")


def changed(rows, where, by):
    rows[where] += by
    return rows


def scored(model, file):
    return run(ScoreJob(fitted=model.path, data=file, out="scores")).metrics["drift"]


@pytest.mark.parametrize(("n", "model"), [(5000, "kmeans"), (5000, "gmm"), (5_000_000, "kmeans")])
def test_a_real_shift_alerts_and_a_fresh_draw_does_not(write, fit, n, model):
    keys = {"k": 4, "model": model, "out": "out"}
    first = fit(write(draw(n, 0)), **keys)
    assert "drift" not in first.metrics
    for seed in range(1, 2 if n > 5000 else 12):
        assert scored(first, write(draw(n, seed)))["reasons"] == []
    shifts = {
        "the mean of x2 rose": changed(draw(n, 20), np.s_[:, 2], 0.5),
        f"the share of {model} cluster 3": draw(n, 21, (0.36, 0.28, 0.2, 0.16)),
        "rows far from every": changed(draw(n, 22), np.s_[::40, :2], [[4.5, -4.5]]),
        "missing values in x0": changed(draw(n, 23), np.s_[::10, 0], np.nan),
    }
    for reason, rows in list(shifts.items())[: 4 if n == 5000 else 1]:
        drift = scored(first, write(rows))
        assert drift["alert"] and any(reason in text for text in drift["reasons"])
    assert fit(write(draw(n, 30)), **keys).metrics["drift"]["alert"] is False
    assert fit(write(shifts["rows far from every"]), **keys).metrics["drift"]["alert"] is True


@pytest.mark.parametrize(
    ("d", "keys", "kind"),
    [
        (2, {"k": 200}, "normal"),
        (60, {"k": 30}, "normal"),
        (30, {"k": 6, "model": "gmm"}, "normal"),
        (4, {"k": 6, "model": ["kmeans", "gmm"]}, "lognormal"),
        (3, {"k": 5, "model": ["kmeans", "gmm"]}, "poisson"),
        (4, {"k": 6, "weight": "x3"}, "lognormal"),
    ],
)
def test_overfitted_heavy_tailed_and_shapeless_fits_raise_no_false_alarm(write, fit, d, keys, kind):
    for seed in range(3):
        rows = getattr(np.random.default_rng(seed), kind)(1, size=(5000, d))
        drift = fit(write(rows), out="out", restarts=1, **keys).metrics.get("drift")
        assert not seed or drift["reasons"] == []


def test_the_figures_are_those_of_the_rows(write, fit):
    old, new = draw(4000, 0), draw(3000, 1) * 1.2
    model = fit(write(old), k=4)
    result = run(ScoreJob(fitted=model.path / "kmeans/model.json", data=write(new)))
    drift, labels = result.metrics["drift"], result.labels()
    shift = (new.mean(0) - old.mean(0)) / np.sqrt((new.var(0) + old.var(0)) / 2)
    assert [f["shift"] for f in drift["features"].values()] == pytest.approx(shift, abs=1e-4)
    found = drift["models"]["kmeans"]
    assert [c["after"] for c in found["clusters"]] == pytest.approx(
        np.bincount(labels.cluster) / 3000
    )
    assert found["far"]["before"] == pytest.approx(0.01, abs=0.002)
    assert found["far"]["after"] == pytest.approx(
        (labels.distance > model.labels().distance.quantile(0.99)).mean(), abs=0.01
    )
    assert any("drifted" in warning for warning in result.metrics["warnings"])


def test_rows_that_are_dropped_for_missing_values_still_count(write, fit):
    def holed(seed, step):
        return write(changed(draw(5000, seed), np.s_[::step, 1], np.nan))

    model = fit(holed(0, 20), k=4, missing="drop", out="out")
    assert scored(model, holed(1, 20))["reasons"] == []
    assert scored(model, holed(2, 2))["reasons"] == ["missing values in x1 went from 5.0% to 50.0%"]
    reasons = fit(holed(3, 20), k=4, missing="mean", out="out").metrics["drift"]["reasons"]
    assert not any("missing" in reason for reason in reasons)


def test_an_unseen_category_is_one_reason(write, fit):
    model = fit(write(room=["a", "b"] * 500), k=2, features=["room"])
    reasons = scored(model, write(room=["a", "b", "c", "c"] * 250))["reasons"]
    assert [reason for reason in reasons if "values" in reason] == [
        "missing or unseen values in room went from 0.0% to 50.0%"
    ]


def test_a_refits_reasons_say_whose_shares_they_quote(write, fit):
    old = draw(4000, 0)
    model = fit(write(old), k=4, out="out")
    write(old[(model.labels().cluster > 0) | (np.arange(4000) < 1000)])
    scored, refit = run(ScoreJob(fitted="out", data="table.parquet", out="s")), fit(k=4, out="out")
    [ours], [theirs] = (
        [text for text in result.metrics["drift"]["reasons"] if "cluster 0" in text]
        for result in (scored, refit)
    )
    assert theirs == f"{ours} (both by the previous run's model)"


def test_rows_with_gaps_are_no_farther_from_a_merged_mixture_than_from_its_components(write, fit):
    rows = np.random.default_rng(0).normal(10 * CENTERS[np.arange(6000) % 4])
    trained = fit(write(rows[:3000]), k=4, model="gmm,merged")
    drift = scored(trained, write(changed(rows[3000:], np.s_[:1500, 2], np.nan)))
    assert [model["far"]["after"] < 0.02 for model in drift["models"].values()] == [True, True]
    assert drift["reasons"] == ["missing values in x2 went from 0.0% to 50.0%"]


def test_under_cosines_a_new_direction_is_drift_and_a_new_length_is_not(write, fit):
    rows = draw(3000, 0) + 5
    longer = rows * np.random.default_rng(0).lognormal(2, 1, (3000, 1))
    keys = {"k": 4, "metric": "cosine", "out": "out"}
    trained = fit(write(v=list(rows)), **keys)
    assert scored(trained, write(v=list(longer)))["reasons"] == []
    assert fit(**keys).metrics["drift"]["reasons"] == []
    turned = scored(trained, write(v=list(changed(rows.copy(), np.s_[:, 2], 1))))
    assert any("the mean of v moved" in reason for reason in turned["reasons"])

    # The means of rows as they are cannot be compared with those of their directions.
    fit(write(v=list(rows)), k=4, out="plain")
    assert fit(**keys | {"out": "plain"}).metrics["drift"]["reasons"] == []


def test_a_list_is_one_reason_however_many_of_its_elements_move(write, fit):
    old, new = np.random.default_rng(0).normal(size=(2, 2000, 40))
    new[:, :30] += 1
    shifts = (new.mean(0) - old.mean(0)) / np.sqrt((new.var(0) + old.var(0)) / 2)
    model = fit(write(v=list(old), age=old[::-1, 0]), k=2)
    drift = scored(model, write(v=list(new), age=new[::-1, 0]))
    assert [reason for reason in drift["reasons"] if "the mean" in reason] == [
        f"the mean of v moved by {np.sqrt(np.mean(shifts**2)):.2f} standard deviations (clearly "
        "in 30 of its 40 elements)",
        f"the mean of age rose by {shifts[0]:.2f} standard deviations",
    ]
