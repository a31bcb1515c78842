"""Rules are run by DuckDB on the source, and compared with the labels."""

from types import SimpleNamespace

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from clustering.columns.column import Column
from clustering.features.decoding import Decoder
from clustering.results.descriptions.rules import find_rules


def segments(result):
    return result.table("kmeans", "segments.parquet").to_pylist()


def measured(result, source):
    """Each rule's precision and recall on all rows."""
    database, labels = duckdb.connect(), result.labels().cluster.to_numpy()
    database.register("source", source)
    for segment in segments(result):
        query = f"SELECT COALESCE({segment['rule']}, FALSE) FROM source"
        picked, own = np.ravel(database.sql(query).fetchall()), labels == segment["cluster"]
        yield own[picked].mean(), picked[own].mean()


def test_a_rule_does_on_the_source_what_its_figures_say(write, fit):
    random = np.random.default_rng(0)
    write(random.normal(size=(8000, 6)) * [1, 10, 1e-3, 1e6, 1, 1])
    result = fit(k=5)
    stored = [(each["precision"], each["recall"]) for each in segments(result)]
    found = list(measured(result, pq.read_table("table.parquet")))
    np.testing.assert_allclose(stored, found, atol=0.04)
    assert np.min(found) > 0.5
    assert max(each["rule"].count(" AND ") for each in segments(result)) == 3


group = np.arange(600) % 3
noise = np.random.default_rng(0).random(600)
COLUMNS = {
    "text": (np.array(["it's", 'a "b"', "x' OR '1'='1"])[group], {}),
    "codes": (group * 10, {"categorical": "*"}),
    "booleans": (group == 1, {"k": 2}),
    "float32": (np.float32([0.1, 0.2, 0.7])[group], {}),
    "dates": (np.datetime64("2026-01-01") + group * 100 + (noise * 9).astype(int), {}),
    "placeholders": (np.where(noise < 0.2, 99, group * 9 + noise), {"missing_values": "99"}),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_groups_that_one_column_parts_get_exact_rules(kind, write, fit):
    values, keys = COLUMNS[kind]
    write(**{'my "col"': values})
    result = fit(**{"k": 3, "features": "*"} | keys)
    assert set(measured(result, pq.read_table("table.parquet"))) == {(1, 1)}
    assert {(each["precision"], each["recall"]) for each in segments(result)} == {(1, 1)}


def rules_of(columns, plain, labels, weights=None):
    weights = np.ones(len(labels)) if weights is None else weights
    sample = SimpleNamespace(plain=plain, weights=weights, labels=labels.astype(np.int32))
    return find_rules(Decoder(tuple(columns), None, "observed"), sample, labels.max() + 1)


def test_a_rule_that_was_fitted_to_noise_gets_no_credit_for_it():
    random = np.random.default_rng(0)
    labels = np.arange(1000) % 20
    rules = rules_of([Column(f"x{j}") for j in range(100)], random.random((100, 1000)), labels)
    assert np.mean([rule.precision for rule in rules]) < 0.1  # chance gives 0.05


def test_a_wide_table_gets_a_rule_from_its_one_telling_column():
    values = np.random.default_rng(0).random((300, 400))
    values[:100], labels = 0, (values[250] > 0.5).astype(int)
    _, rule = rules_of([Column(f"x{j}") for j in range(300)], values, labels)
    assert [(own.column, own.limit) for own in rule.conditions] == [(250, pytest.approx(0.5, 0.05))]


def test_precision_and_recall_go_by_weight():
    x, labels = np.repeat([0.0, 1, 1], 100), np.repeat([0, 0, 1], 100)
    _, rule = rules_of([Column("x")], x[None], labels, np.repeat([1.0, 1, 9], 100))
    assert (rule.precision, rule.recall) == pytest.approx((0.9, 1), abs=0.02)


def test_a_rule_lists_the_shorter_side_of_many_levels_and_never_the_pooled_ones():
    column, places = Column("c", category="text", levels=tuple("abcdefg"), pooled=True), range(800)
    places = np.array(places) % 8
    few, many = rules_of([column], np.eye(8)[:, places], (places > 1).astype(int))
    assert [(c.among, c.opposite) for c in few.conditions] == [((0, 1), False)]
    assert [(c.among, c.opposite) for c in many.conditions] == [((0, 1), True)]


def test_a_list_gives_no_conditions_and_a_tiny_cluster_has_no_rule(write, fit):
    write(embedding=list(np.eye(3)[group] + noise[:, None] / 10))
    assert {(each["rule"], each["precision"]) for each in segments(fit(k=3))} == {(None, None)}
    x = np.arange(100.0)
    large, tiny = rules_of([Column("x")], x[None], (x > 97).astype(int))
    assert large.recall > 0.9 and tiny is None


def test_the_telco_rules_are_about_as_good_as_a_tree(public_data, fit):
    path = public_data / "tables/Telco-Customer-Churn.csv"
    result = fit(str(path), features="*", describe="Churn", k=4)
    assert np.mean(list(measured(result, pd.read_csv(path, na_values=" ")))) > 0.93
