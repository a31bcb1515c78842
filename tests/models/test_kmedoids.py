import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from clustering import KMedoids, ScoreJob, run
from tests.reference import blobs, pam_cost, stored

SCIPY = {"euclidean": "euclidean", "manhattan": "cityblock", "cosine": "cosine"}
metrics = pytest.mark.parametrize("metric", SCIPY)


@metrics
def test_small_tables_cost_no_more_than_with_pam(metric):
    for seed in range(25):
        random = np.random.default_rng(seed)
        n, d, k = random.integers([20, 2, 1], [250, 7, 11])
        rows = blobs(n, d, spread=seed % 3, seed=seed)[0]
        distances = cdist(rows, rows, SCIPY[metric])
        fitted = KMedoids(k, metric=metric, random_state=seed).fit(rows)
        assert fitted.inertia_ == pytest.approx(distances[fitted.medoid_indices_].min(0).sum())
        assert fitted.inertia_ <= pam_cost(distances, k) * (1 + 1e-9)


@metrics
def test_every_centre_is_a_row_with_its_ids_and_the_cost_is_exact(write, fit, metric):
    rows = blobs(60_000)[0] * [1, 50, 0.1] + 7
    weights = np.random.default_rng(0).integers(0, 3, len(rows)).astype(float)
    write(rows, user_id=np.arange(len(rows)) * 3, w=weights, group_rows=25_000)
    result = fit(model="kmedoids", metric=metric, k="3..5", weight="w")
    model, labels = stored(result, "kmedoids"), result.labels()
    places = [medoid["row"] for medoid in model["medoids"]]
    assert_array_equal(model["centers"], rows[places])
    assert [medoid["user_id"] for medoid in model["medoids"]] == [3 * row for row in places]
    assert weights[places].all()

    scaled = (rows - model["scaler"]["center"]) / model["scaler"]["scale"]
    distances = cdist(scaled, scaled[places], SCIPY[metric])
    assert_array_equal(labels.cluster, distances.argmin(axis=1))
    assert_allclose(labels.distance, distances.min(axis=1), atol=1e-5)
    objective = result.metrics["models"]["kmedoids"]["objective"]
    assert objective == pytest.approx(weights @ distances.min(axis=1), rel=1e-5)
    scored = run(ScoreJob(fitted=result.path, data="table.parquet"))
    pd.testing.assert_frame_equal(scored.labels(), labels, atol=1e-6)


def test_a_large_table_has_better_medoids_than_any_pool():
    rows = np.random.default_rng(0).normal(size=(300_000, 12))
    [medoid] = KMedoids(1, n_init=1, random_state=0).fit(rows).cluster_centers_
    assert (np.linalg.norm(rows, axis=1) < np.linalg.norm(medoid)).sum() < 10


def test_a_refit_takes_its_medoids_from_the_new_rows_and_keeps_the_ids(write, fit):
    rows = blobs(2000)[0]
    first = fit(write(rows[:1000]), model="kmedoids", k=4, out="out").models["kmedoids"]
    second = fit(write(rows[1000:]), model="kmedoids", k=4, out="out").models["kmedoids"]
    assert not cdist(second.centers, rows[1000:]).min(axis=1).any()
    assert_allclose(second.centers, first.centers, atol=2)
