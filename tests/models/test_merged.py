import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

from clustering import InputError, Job, ScoreJob, load_model, run


def merged(data, **keys):
    return run(Job(data=data, model="merged", **{"k": "2..6", "covariance": "full"} | keys))


@pytest.mark.parametrize("shape", [make_moons, make_circles])
def test_a_curved_group_is_one_segment(write, shape):
    rows, truth = shape(
        1500, noise=0.04, random_state=0, **{"factor": 0.5} if shape is make_circles else {}
    )
    result = merged(write(rows))
    found = result.metrics["models"]["merged"]
    assert (found["k"], found["verdict"]) == (2, "clear") and found["components"] > 2
    assert adjusted_rand_score(truth, result.labels().cluster) > 0.99
    assert "Merged mixture" in (result.path / "report.html").read_text()


def test_labels_are_scipys_for_the_stored_mixture_and_it_is_fitted_to_all_rows(write):
    rows = make_moons(60_000, noise=0.08, random_state=1)[0] * [10, 1] + [100, 0]
    result = merged(write(rows), k=2, scale="none", probabilities=True)
    stored, labels = json.loads((result.path / "merged/model.json").read_text()), result.labels()
    mixture, owners = stored["mixture"], np.array(stored["owners"])
    parts = zip(mixture["weights"], mixture["centers"], mixture["covariances"], strict=True)
    logs = np.array([np.log(w) + multivariate_normal(m, c).logpdf(rows) for w, m, c in parts])
    density = logsumexp(logs, axis=0)
    shares = np.array([np.exp(logs - density)[owners == g].sum(axis=0) for g in range(2)])
    np.testing.assert_allclose(labels.log_density, density, atol=1e-3)
    np.testing.assert_allclose(labels[["probability_0", "probability_1"]].T, shares, atol=1e-3)
    assert (labels.cluster == shares.argmax(axis=0))[shares.max(axis=0) > 0.501].all()
    found = result.metrics["models"]["merged"]
    assert found["objective"] == pytest.approx(density.mean(), abs=1e-5)
    assert found["sizes"] == np.bincount(labels.cluster).tolist()
    # After an M step on all rows, the components' means average to the table's.
    np.testing.assert_allclose(
        np.array(mixture["weights"]) @ mixture["centers"], rows.mean(axis=0), atol=2e-3
    )


def test_it_scores_drifts_and_keeps_its_ids(write):
    rows, truth = make_moons(1500, noise=0.05, random_state=2)
    first = merged(write(rows), k=2)
    scored = run(ScoreJob(fitted=first.path, data="table.parquet", out="scores"))
    pd.testing.assert_frame_equal(scored.labels(), first.labels())
    assert not scored.metrics["drift"]["alert"]
    fewer = (truth != truth[first.labels().cluster == 0][0]) | (np.arange(1500) % 2 == 0)
    second = merged(write(rows[fewer], "later.parquet"), k=2)
    assert second.metrics["drift"]["alert"]
    assert (second.labels().cluster == first.labels().cluster[fewer].to_numpy()).mean() > 0.99


def test_categories_part_groups_that_the_numbers_do_not(write):
    random, truth = np.random.default_rng(0), np.arange(600) % 2
    texts = {name: np.array(["a", "b"])[truth] for name in ("plan", "region", "channel")}
    result = merged(write(random.normal(size=(600, 2)), **texts), features=["x0", "x1", *texts])
    assert adjusted_rand_score(truth, result.labels().cluster) == 1


def test_owners_that_are_not_the_clusters_are_refused(write):
    file = (
        merged(write(make_moons(300, noise=0.05, random_state=0)[0]), k=2).path
        / "merged/model.json"
    )
    stored = json.loads(file.read_text())
    file.write_text(json.dumps(stored | {"owners": [5] * len(stored["owners"])}))
    with pytest.raises(InputError, match="damaged"):
        load_model(file)


def test_thousands_of_clusters_are_refused_before_any_file_is_opened(command):
    result = command("run absent.parquet --model merged --k 5000")
    assert (result.status, "too slow for over 1,000 clusters" in result.err) == (2, True)
    assert Job(data="absent.parquet", model="merged", k="2..5000").k == "2..5000"
