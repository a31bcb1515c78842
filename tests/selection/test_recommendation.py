import numpy as np
import pytest
from sklearn.datasets import load_wine, make_moons
from sklearn.metrics import adjusted_rand_score

from clustering import Job, ScoreJob, load_model, run
from clustering.job.files import make_job

TRUTH = np.arange(1200) % 3
NOISE = np.random.default_rng(0).normal(size=(1200, 5))
ROUND = NOISE + 9 * np.eye(5)[TRUTH]
# All columns share a large common part, as measures of size do, which hides the groups' own.
LONG = NOISE + 6 * np.eye(5)[TRUTH] + 20 * np.random.default_rng(1).normal(size=(1200, 1))


def auto(data, **keys):
    return run(Job(data=data, model="auto", **{"k": "2..6", "restarts": 2} | keys))


@pytest.mark.parametrize(
    ("rows", "truth", "expected"),
    [
        (ROUND, TRUTH, "kmeans"),
        (LONG, TRUTH, "gmm"),
        (*make_moons(1200, noise=0.05, random_state=0), "merged"),
    ],
    ids=["round", "long", "curved"],
)
def test_auto_publishes_the_simplest_model_that_finds_the_groups(write, rows, truth, expected):
    result = auto(write(rows))
    assert (result.metrics["recommended"], list(result.metrics["models"])) == (expected, [expected])
    assert result.metrics["models"][expected]["verdict"] == "clear"
    assert adjusted_rand_score(truth, result.labels().cluster) > 0.97
    assert result.metrics["reason"] in (result.path / "report.html").read_text()
    assert load_model("clustering-output").name == expected
    assert make_job({}, result.path / "job.yaml").model == ("auto",)
    scored = run(ScoreJob(fitted="clustering-output", data="table.parquet", out="scores"))
    assert scored.labels().cluster.equals(result.labels().cluster)


def test_one_group_gets_plain_slices_and_the_reason(write, command):
    said = command("run --model auto --k 2..4 --restarts 1", write(NOISE)).out
    assert "Model: kmeans. No model finds groups" in said and "Verdict: none" in said
    assert "--model auto" not in said


def test_a_refit_stays_with_a_model_that_is_as_good(write):
    run(Job(data=write(ROUND), model="gmm", k=3))
    assert auto("table.parquet").metrics["recommended"] == "gmm"
    assert auto("table.parquet", previous="none").metrics["recommended"] == "kmeans"


def test_a_refit_leaves_a_worse_model_and_keeps_its_ids(write):
    rows, _ = make_moons(1200, noise=0.05, random_state=0)
    before = run(Job(data=write(rows), k=2)).labels().cluster
    result = auto("table.parquet", k=2)
    assert result.metrics["recommended"] == "merged"
    assert (result.labels().cluster == before).mean() > 0.75


def test_other_keys_narrow_the_candidates(write):
    write(ROUND, kind=[f"c{c}" if i < 30 else None for i, c in enumerate(TRUTH)])
    assert auto("table.parquet", metric="cosine").metrics["recommended"] == "kmeans"
    assert auto("table.parquet", label="kind", k=3, out="known").metrics["recommended"] == "gmm"
    with pytest.raises(ValueError, match="auto stands alone"):
        Job(data="table.parquet", model="auto,gmm")


@pytest.mark.parametrize(("rows", "k"), [(2, "2..4"), (7, "2..4"), (90, "40,45")])
def test_a_table_with_few_rows_for_its_k_gets_an_answer(write, rows, k):
    assert auto(write(ROUND[:rows]), k=k).labels().cluster.notna().sum() == rows


def test_a_mixture_copes_with_few_rows_for_its_columns(write, fit):
    rows, truth = load_wine(return_X_y=True)
    result = fit(write(rows), model="gmm", k="2..8")
    assert result.metrics["models"]["gmm"]["k"] == 3
    assert adjusted_rand_score(truth, result.labels().cluster) > 0.85
