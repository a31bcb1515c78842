"""`clustering revise`, and the refits of `search: previous` that keep what it did."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from clustering import InputError, Job, ScoreJob, load_model, run
from clustering.features import cache
from clustering.registry import MODELS
from clustering.results.stored.run import Run
from tests.processes import ROOT

CORNERS = np.array([[0, 0], [12, 0], [0, 12], [12, 12]])


def blobs(seed=0, centers=CORNERS, rows=1200):
    """Return rows around `centers`, which are ever rarer, and each row's centre."""
    random = np.random.default_rng(seed)
    shares = np.arange(len(centers) + 2, 2, -1)
    truth = random.choice(len(centers), rows, p=shares / shares.sum())
    return centers[truth] + random.normal(size=(rows, 2)), truth


def train(data="table.parquet", **keys):
    return run(Job(data=data, out="out", **keys))


def clusters(result, model=None):
    return result.labels(model)["cluster"].to_numpy()


def names(result):
    [model] = result.metrics["models"].values()
    return dict(zip(model["ids"], model["names"], strict=True))


def warned(result, words):
    return any(words in warning for warning in result.metrics["warnings"])


@pytest.fixture
def revise(command):
    def revise(flags):
        done = command(f"revise out --json {flags}")
        assert done.status == 0, done.err
        return Run(Path(json.loads(done.out)["path"]))

    return revise


@pytest.mark.parametrize("model", ["kmeans", "gmm", "merged"])
def test_revisions_follow_one_another_and_leave_other_clusters_alone(write, revise, command, model):
    rows, _ = blobs()
    write(rows)
    first = train(model=model, k=4)
    command("name out", "1=Loyal", "2=Rare")
    before, called = clusters(first), names(first) | {1: "Loyal", 2: "Rare"}

    merged = revise("--merge 1,3")
    assert (clusters(merged) == np.where(before == 3, 1, before)).all()
    assert names(merged) == {0: called[0], 1: "Loyal", 2: "Rare"}

    split = revise("--split 0")
    after = clusters(split)
    assert (np.where(after == 4, 0, after) == clusters(merged)).all()  # 3 is not given out again
    assert 0 < (after == 4).sum() <= (after == 0).sum()
    assert len(set(names(split).values())) == 4 and names(split)[2] == "Rare"
    assert split.metrics["models"][model]["revisions"] == [
        "merged clusters 1 and 3",
        "split cluster 0",
    ]

    scored = run(ScoreJob(fitted="out", data="table.parquet", out="scores"))
    assert (clusters(scored) == after).all() and not scored.metrics["drift"]["alert"]

    apart = clusters(revise("--split 1"))
    assert (apart == np.where(before == 3, 5, after)).all()


def test_a_split_is_the_best_two_means_of_its_cluster(write, revise):
    rows, _ = blobs(centers=np.array([[0, 0], [0, 5], [40, 0]]))
    write(rows)
    inside = clusters(train(k=2, scale="none")) == 0
    halves = KMeans(2, n_init=5, random_state=0).fit_predict(rows[inside])
    assert adjusted_rand_score(halves, clusters(revise("--split 0"))[inside]) == 1


def test_one_gaussian_is_split_down_its_middle(write, revise):
    train(write(blobs()[0]), model="gmm", k=4)
    after = clusters(revise("--split 0"))
    assert (after == 4).sum() > 0.7 * (after == 0).sum()


def test_two_gaussians_in_one_cluster_are_split_by_their_shapes(write, revise):
    rows, truth = blobs(centers=np.array([[0, 0], [0, 6], [0, 300]]))
    rows[:, 0] *= 20  # so that 2-means would cut across both
    train(write(rows), model="gmm", k=2, scale="none")
    assert adjusted_rand_score(truth, clusters(revise("--split 0"))) > 0.95


def test_limits_on_sizes_last_and_leave_untouched_clusters_as_stable(write, revise):
    first = train(write(blobs()[0]), k=4, sizes="equal")
    merged = revise("--merge 0,1")
    before, after = (each.metrics["models"]["kmeans"]["stability"] for each in (first, merged))
    assert after[1:] == pytest.approx(before[2:], abs=0.05)
    refit = train(write(blobs(1)[0]), search="previous")
    assert refit.metrics["models"]["kmeans"]["sizes"] == pytest.approx([600, 300, 300], abs=2)


def test_a_revised_mixture_has_the_summed_probabilities_of_its_parts(write, revise):
    write(blobs(centers=CORNERS / 4)[0])
    before = train(model="gmm", k=4, probabilities=True).labels()
    revise("--merge 0,1")
    after = revise("--split 2").labels()
    assert np.allclose(after["probability_0"], before["probability_0"] + before["probability_1"])
    assert np.allclose(after["probability_2"] + after["probability_4"], before["probability_2"])
    assert np.allclose(after["log_density"], before["log_density"])


def test_an_alternative_is_described_as_it_turns_out_and_can_be_taken_back(write, revise):
    rows, truth = blobs()
    plan = np.where(truth % 2, "basic", None)
    write(rows, spend=rows.sum(axis=1), plan=np.where(rows[:, 1] > 11, "gold", plan))
    first = train(k="2..6", features=["x0", "x1"], describe=["spend", "plan"])
    shown = first.metrics["alternatives"][0]

    taken = revise("--alternative 1")
    table = pd.read_parquet("table.parquet").assign(now=clusters(taken), then=clusters(first))
    order = table["now"].value_counts().index.tolist()
    assert len(order) == shown["k"] != 4
    assert [names(taken)[cluster] for cluster in order] == shown["names"]
    assert np.allclose(table["now"].value_counts(normalize=True), shown["shares"])
    assert np.allclose(table.groupby("now")["spend"].mean()[order], shown["described"]["spend"])
    gold = table.dropna().eval("plan == 'gold'").groupby(table["now"]).mean().reindex(order)
    assert np.allclose(gold, np.array(shown["described"]["plan=gold"], float), equal_nan=True)
    cells = {(order[place], then): share for place, then, share in shown["cells"]}
    assert cells == pytest.approx(table[["now", "then"]].value_counts(normalize=True).to_dict())

    assert adjusted_rand_score(clusters(revise("--alternative 1")), clusters(first)) == 1


@pytest.mark.parametrize("keys", [{}, {"previous": "none"}])
def test_a_revised_run_stands_until_a_search_undoes_it_with_a_warning(write, revise, keys):
    write(blobs()[0])
    train(k=4, **keys)
    revised = revise("--merge 0,1")
    again = train(k=4, **keys)
    assert again.unchanged and again.path == revised.path
    write(blobs(1)[0])
    assert warned(
        train(k=4, **keys), "undoes the revisions of the live run (merged clusters 0 and 1)"
    )


def test_a_revision_of_auto_names_its_model_and_can_be_undone_under_retention(
    write, revise, command
):
    first = train(write(blobs(rows=300)[0]), model="auto", k=4, retain=1)
    assert revise("--merge 0,1").metrics["recommended"] == first.metrics["recommended"]
    assert command("promote out", first.path).status == 0


def test_a_revision_is_held_when_asked_or_required(write, revise, command):
    write(blobs()[0])
    first = train(k=4, require="k >= 4")
    assert command("revise out --merge 0,1").status == 3
    held = revise("--split 0 --hold")
    assert held.held == ["hold"] and Path("out/latest").resolve() == first.path
    assert command("promote out", held.path).status == 0
    assert train(k=4, require="k >= 4").path == held.path


def test_a_revision_replaces_its_day_in_the_table(write, revise):
    deltalake = pytest.importorskip("deltalake")
    write(blobs()[0])
    train(k=4, table="labels", date="2026-03-01")
    revise("--merge 2,0")
    table = pq.read_table(deltalake.DeltaTable("labels").file_uris(), partitioning=None)
    assert len(table) == 1200 and set(table["cluster"].to_pylist()) == {1, 2, 3}


def test_of_several_models_only_the_named_one_changes(write, revise, command):
    write(blobs()[0])
    first = train(k=4, model="kmeans,gmm")
    assert "--model" in command("revise out --merge 0,1").err
    revised = revise("--merge 0,1 --model gmm")
    assert (clusters(revised, "kmeans") == clusters(first, "kmeans")).all()
    assert revised.metrics["models"]["gmm"]["ids"] == [0, 2, 3]


def test_what_cannot_be_revised_is_refused_with_its_reason(write, command):
    def refused(flags, words):
        done = command(f"revise out {flags}")
        assert done.status == 2 and words in done.err, done.err

    refused("--split 0", "not the output folder of a training job")
    write(np.repeat(CORNERS, 30, axis=0) + 0.5)
    first = train(k=4)
    refused("", "one of --alternative, --merge and --split")
    refused("--split 1 --merge 2,3", "one of --alternative, --merge and --split")
    refused("--merge 1,1", "two or more different")
    refused("--merge 1,x", "two or more different")
    refused("--merge 1,7", "no cluster 7")
    refused("--split 0", "too few or too alike")
    refused("--alternative 1", "no alternatives")
    write(blobs()[0])
    refused("--merge 0,1", "the data have changed")
    Path("table.parquet").unlink()
    refused("--merge 0,1", "are gone")
    assert list(first.path.parent.iterdir()) == [first.path]
    train(pd.DataFrame(blobs()[0], columns=["a", "b"]), k=4, previous="none")
    refused("--merge 0,1", "data frame")


def test_a_copied_folder_does_not_write_to_the_table_of_the_original(write, command):
    pytest.importorskip("deltalake")
    train(write(blobs()[0]), k=4, table="labels")
    shutil.copytree("out", "copy", symlinks=True)
    assert "has moved" in command("revise copy --merge 0,1").err


@pytest.mark.parametrize("model", ["kmeans", "gmm", "merged"])
def test_search_previous_moves_the_parts_and_keeps_the_rest(write, revise, model):
    centers = np.vstack([CORNERS, [0, -5]])
    write(blobs(centers=centers)[0])
    first = train(model=model, k=4, search="previous")  # with no previous run, it searches
    ids = clusters(first)[np.unique(blobs(centers=centers)[1], return_index=True)[1]]
    assert ids[0] == ids[4]
    revise(f"--merge {ids[1]},{ids[3]}")
    revised = revise(f"--split {ids[0]}")

    rows, truth = blobs(1, centers + 0.6)
    refit = train(write(rows, "next.parquet"), search="previous")  # model and k go without saying
    assert names(refit) == names(revised)
    assert not any(warned(refit, words) for words in ("fresh search", "undoes", "no longer fit"))
    assert (clusters(refit) == np.array([*ids[:3], ids[1], 4])[truth]).mean() > 0.98
    means = pd.DataFrame(rows).groupby(clusters(refit)).mean()
    assert np.allclose(refit.models[model].centers, means, atol=0.01 if model == "kmeans" else 0.1)
    assert train("next.parquet", search="previous").unchanged


def test_search_previous_ends_where_lloyd_does_from_the_same_centres(write):
    first = train(write(blobs(centers=CORNERS / 3)[0]), k=4, scale="none")
    rows = blobs(1, CORNERS / 3)[0] + 0.7
    lloyd = KMeans(4, init=first.models["kmeans"].centers, tol=0).fit(rows)
    refit = train(write(rows), search="previous", tol=0)
    assert (lloyd.labels_ == clusters(refit)).mean() > 0.995


def test_a_refit_to_some_rows_of_a_long_table_is_near_that_to_all(write, monkeypatch):
    first = train(write(blobs(centers=CORNERS / 3)[0]), k=4)
    write(blobs(1, CORNERS / 3, 60_000)[0] + 0.5)
    monkeypatch.setattr(cache, "_ENOUGH_ROWS", 6000)
    monkeypatch.setattr(cache, "_ENOUGH_ROWS_EACH", 500)
    some, whole = (
        train(search="previous", previous=first, **keys).metrics["models"]["kmeans"]
        for keys in ({}, {"tol": 0})
    )
    assert sum(some["sizes"]) == 60_000 and some["sweep"][0]["objective"] == some["objective"]
    assert 1.00001 < some["objective"] / whole["objective"] < 1.003


def test_a_refit_to_some_rows_reads_no_more_for_having_no_fences(write, monkeypatch):
    monkeypatch.setattr(cache, "_ENOUGH_ROWS", 600)
    monkeypatch.setattr(cache, "_ENOUGH_ROWS_EACH", 50)
    passes = []
    for min_share in (0, 0.01):
        train(write(blobs()[0]), k=4, min_share=min_share, previous="none")
        refit = train(write(blobs(1, CORNERS, 8000)[0][:6001]), search="previous")
        passes.append(refit.metrics["passes"])
    assert passes[0] == passes[1]


@pytest.mark.parametrize("place", [[24, 6], [300, 300]])  # the second is beyond the fences
def test_search_previous_says_when_a_new_group_calls_for_a_search(write, place):
    train(write(blobs()[0]), k="2..8")
    refit = train(write(blobs(1, np.vstack([CORNERS, place]))[0]), k="2..8", search="previous")
    assert refit.metrics["models"]["kmeans"]["k"] == 4 and refit.metrics["outliers"]["rows"] == 0
    assert warned(refit, "a fresh search would fit clearly better")


def test_search_previous_says_when_it_is_stuck_in_a_poor_optimum(write):
    train(write(blobs(centers=np.array([[0, 0], [0, 8], [30, 4]]))[0]), k=3, scale="none")
    rows, _ = blobs(1, np.array([[0, 4], [25, 4], [40, 4]]))
    assert warned(train(write(rows), search="previous"), "the groups have changed")


def test_a_name_that_a_cluster_has_crept_away_from_is_pointed_out_once(write, command):
    def week(y):
        centers = np.array([[0, 0], [0, 12], [20, y]])
        return train(write(blobs(centers=centers)[0]), k=3, search="previous")

    week(0)
    command("name out", "2=Far out")
    said = [warned(week(y), '2 ("Far out")') for y in (2, 4, 4.1)]
    assert said == [False, True, False]


def test_search_previous_keeps_the_weight_and_says_when_it_is_gone(write, fit):
    x = np.random.default_rng(0).normal(np.repeat([0, 9], [300, 100]))
    weighted = write(x=x, w=np.repeat([1.0, 3.0], [300, 100]))
    fit(weighted, k=2, weight="w", sizes="equal", out="out")
    kept = fit(weighted, search="previous", out="out", force=True).metrics
    assert (kept["weight"], kept["warnings"]) == ("w", [])
    lost = fit(write(x=x), search="previous", out="out").metrics
    assert any('by "w", which this table lacks' in warning for warning in lost["warnings"])


def test_search_previous_reads_new_levels_and_says_which_keys_it_ignores(write):
    rows, truth = blobs()
    train(write(rows, city=np.array(["a", "b"])[truth % 2]), features="*", k=4)
    write(rows, city=np.array(["a", "b", "a", "c"])[truth])
    refit = train(features="*", k=3, search="previous")
    assert refit.metrics["unlisted"]["city"] == (truth == 3).sum()
    assert len(names(refit)) == 4 and warned(refit, "the change in k has no effect")


@pytest.mark.parametrize("format", [1, 2])
def test_a_run_of_an_earlier_format_can_be_revised_and_fitted_on(revise, format):
    shutil.copytree(ROOT / f"tests/results/samples/format-{format}", ".", dirs_exist_ok=True)
    [old] = map(Run, Path("out/runs").iterdir())
    job = old.path / "job.yaml"
    job.write_text(job.read_text().replace("/srv/sample", str(Path.cwd())))
    before = clusters(old, "gmm")
    merged = revise("--merge 0,1 --model gmm")
    assert np.array_equal(clusters(merged, "gmm"), np.where(before == 1, 0, before), equal_nan=True)
    refit = train(search="previous")
    assert np.mean(clusters(refit, "gmm") == clusters(merged, "gmm")) > 0.95


def test_a_revised_model_whose_parts_do_not_add_up_is_refused(write, revise):
    train(write(blobs()[0]), k=4)
    document = json.loads((revise("--split 0").path / "kmeans/model.json").read_text())
    assert document["model"] not in MODELS  # or an earlier version would label by its centres
    for damage in ({"owners": [0, 1, 2, 3]}, {"splits": [document["splits"][0] | {"part": 4}]}):
        Path("model.json").write_text(json.dumps(document | damage))
        with pytest.raises(InputError, match="damaged"):
            load_model("model.json")
