import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from deltalake import DeltaTable

from clustering import Job, ScoreJob, run
from clustering.results.descriptions.migration import migration_sentence
from clustering.results.output.key_join import KeyJoin, NoKey

IDS = np.arange(120) * 7 + 1000


def places(groups):
    """One feature, which puts each row far inside its group."""
    return 10.0 * groups + np.arange(len(groups)) % 5 / 10


@pytest.fixture
def score(write, fit):
    """Score a day of March. By default, the customers are in the groups of training."""
    model = fit(write(customer_id=IDS, x=places(IDS % 3)), k=3).path

    def score(day, groups=IDS % 3, job=(), **columns):
        data = write(path=f"{day}.parquet", x=places(groups), **columns or {"customer_id": IDS})
        usual = {"data": data, "out": "scores", "table": "labels", "date": f"2026-03-{day:02}"}
        return run(ScoreJob(**{"fitted": model} | usual | dict(job)))

    return score


def migration(done, model="kmeans"):
    return done.metrics["models"][model].get("migration")


def stored(done, model="kmeans"):
    rows = done.table(model, "migration.parquet").to_pylist()
    return {(row["previous_cluster"], row["cluster"]): row["rows"] for row in rows}


def joined(*days, key="customer_id", model="kmeans"):
    """Count the moves with plain dictionaries, from the labels of two runs."""
    tables = (pa.table(day.labels(model)).to_pydict() for day in days)
    before, now = (dict(zip(own[key], own["cluster"], strict=True)) for own in tables)
    return Counter((before.get(own), now.get(own)) for own in before | now)


@pytest.mark.parametrize("store", ["local", "s3"])
def test_the_moves_are_those_of_a_join_of_both_days(score, store, request):
    root = request.getfixturevalue("bucket") if store == "s3" else Path("it's 100% [here]")
    job = {"table": str(root / "labels"), "out": str(root / "scores")}
    ids = np.random.default_rng(0).permutation(np.r_[IDS[10:], 1, 2, 3])
    first, second = score(1, job=job), score(2, (ids + (ids % 4 == 0)) % 3, job, customer_id=ids)
    assert migration(first) is None
    assert stored(second) == joined(first, second)
    assert migration_sentence(migration(second)) == (
        "Since 2026-03-01, by customer_id: 27 of the 110 who are in both days (24.5%) changed "
        "segment, 3 arrived and 10 left."
    )


def test_the_nearest_earlier_day_counts_also_in_a_rerun_and_a_backfill(score):
    score(1), score(9)
    fourth, fifth = score(4, IDS % 2), score(5, IDS % 2)
    again = score(5)
    assert [migration(day)["since"][-1] for day in (fourth, fifth, again)] == ["1", "4", "4"]
    assert stored(again) == joined(fourth, again) != stored(fifth)


@pytest.mark.parametrize(
    ("days", "fault"),
    [
        ((IDS, np.r_[IDS[:-1], IDS[0]]), "repeats in this run"),
        ((np.r_[IDS[:-1], IDS[0]], IDS), "repeats on 2026-03-01"),
        ((IDS, [*IDS[:-1], None]), "has gaps in this run"),
    ],
)
def test_a_key_that_is_none_is_said_and_no_other_column_stands_in(score, days, fault):
    job = {"keep": ["balance", "customer_id", "email"]}
    for day, ids in enumerate(days, 1):
        done = score(day, job=job, customer_id=ids, balance=IDS / 3, email=[f"{i}@" for i in IDS])
    assert f'"customer_id" {fault}. Name one first in --keep.' in migration(done)["reason"]
    assert not (done.path / "kmeans/migration.parquet").exists()
    assert len(DeltaTable("labels").partitions()) == 2


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"household": IDS, "store_id": IDS % 2}, 'by household (as "store_id" repeats on'),
        ({"store_id": IDS % 2, "card_id": np.arange(120) // 2}, "by store_id with card_id (as"),
        ({'Cluster"; --': IDS, "region": IDS % 2}, 'by Cluster"; --: 0 of the 120'),
        ({"cluster": IDS}, "by input_cluster: 0 of the 120"),
        ({"Unnamed: 0": np.arange(120)}, "none is kept on both days"),
    ],
)
def test_the_key_is_an_id_or_the_first_kept_column_and_is_named(score, columns, said):
    *_, done = (score(day, job={"keep": list(columns)}, **columns) for day in (1, 2))
    assert said in migration_sentence(migration(done))


def test_keys_match_though_one_day_has_them_as_numbers(score):
    score(1, customer_id=IDS.astype(str))
    assert migration(score(2, customer_id=IDS.astype(float)))["stayed"] == 120


def test_a_row_that_has_no_cluster_counts_as_absent(score):
    job, groups = {"missing": "drop"}, np.array([IDS % 3] * 2, float)
    groups[0, :3], groups[1, 2:7] = np.nan, np.nan
    *_, done = (score(day, own, job) for day, own in enumerate(groups, 1))
    assert [migration(done)[key] for key in ("stayed", "arrived", "departed")] == [113, 2, 4]
    assert (None, None) not in stored(done)


def test_each_model_of_a_refit_is_compared_with_its_own_labels(write):
    def refit(day, groups, **keys):
        data = write(customer_id=IDS, x=places(groups))
        return run(Job(data=data, table="labels", date=f"2026-03-0{day}", restarts=2, **keys))

    first = refit(1, IDS % 3, model=["kmeans", "gmm"], k=3)
    DeltaTable("labels").optimize.compact()  # which puts both models in one file
    second = refit(2, IDS % 2, model=["gmm", "kmedoids"], k=2)
    assert stored(second, "gmm") == joined(first, second, model="gmm")
    assert "Another model labelled that day" in migration_sentence(migration(second, "gmm"))
    assert "but not kmedoids" in migration(second, "kmedoids")["reason"]


def test_a_day_whose_moves_cannot_be_counted_still_reaches_the_table(score, monkeypatch):
    score(1)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "duckdb", None)
        assert "It needs DuckDB" in score(2).metrics["warnings"][0]
    next(Path("labels/date=2026-03-02").iterdir()).unlink()
    assert "this file is gone" in score(3).metrics["warnings"][0]
    assert len(DeltaTable("labels").partitions()) == 3


def test_any_number_of_buckets_gives_the_same_moves(tmp_path):
    random = np.random.default_rng(0)
    days = [{f"c{key}": key % k for key in random.choice(900, 700, False).tolist()} for k in (3, 4)]
    tables = [pa.table({"key": list(day), "cluster": list(day.values())}) for day in days]
    expected = Counter((days[0].get(key), days[1].get(key)) for key in days[0] | days[1])
    for rows in (1400, 5 * 10**6):
        moves = KeyJoin(tmp_path, 0, 1).moves([[own[:3], own[3:]] for own in tables], rows)
        assert {(a, b): n for a, b, n in zip(*moves.to_pydict().values(), strict=True)} == expected


def test_a_key_that_repeats_only_across_batches_is_found(tmp_path):
    batch = pa.table({"key": [1, 2], "cluster": [0, None]})
    with pytest.raises(NoKey):
        KeyJoin(tmp_path, 0, 1).moves([[batch], [batch, batch[1:]]], 10**7)
    assert not list(tmp_path.iterdir())
