"""Exported queries run on DuckDB, PostgreSQL and SQLite, and must give the model's own labels."""

import sqlite3
import warnings
from contextlib import closing
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlglot
from adbc_driver_postgresql import dbapi
from sqlglot import exp

from clustering import InputError, Job, load_model, run
from clustering.cli import main
from clustering.results.sql import steps
from clustering.results.sql.dialects import dialect_called
from clustering.results.sql.query import labelling_query
from tests.servers import postgres_server

ENGINES = ("duckdb", "postgres", "sqlite")
DIALECTS = (*ENGINES, "spark", "bigquery", "snowflake")
FAULTS = (duckdb.Error, dbapi.Error, OSError, sqlite3.Error)


def on_duckdb(table, query):
    with duckdb.connect() as database:
        database.from_arrow(table).create("customers")
        return database.sql(query).df()


def on_sqlite(table, query):
    with closing(sqlite3.connect(":memory:")) as database:
        table.to_pandas().to_sql("customers", database, index=False)
        return pd.read_sql(query, database)


@pytest.fixture(scope="module")
def postgres():
    with postgres_server() as url, dbapi.connect(url, autocommit=True) as connection:

        def on_postgres(table, query):
            with connection.cursor() as cursor:
                cursor.adbc_ingest("customers", table, mode="replace")
                cursor.execute(query)
                return cursor.fetch_df()

        yield on_postgres


@pytest.fixture(params=ENGINES)
def engine(request):
    """Runs a model's query on an Arrow table."""
    name = request.param
    execute = {"duckdb": on_duckdb, "sqlite": on_sqlite}.get(name) or request.getfixturevalue(name)

    def label(model, table):
        return execute(table, query_of(model, name))

    label.name = name
    return label


def query_of(model, dialect):
    return labelling_query(model, dialect_called(dialect), "customers", warnings.warn)


def clusters(found):
    return found.cluster.astype(float).fillna(-1).astype(int).tolist()


def predicted(model, table):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return model.predict(table).tolist()


def customers(seed=0, rows=600, gaps=0.1):
    """Overlapping groups, so that every term of a cost decides some row's label."""
    random = np.random.default_rng(seed)
    group, shared = random.integers(3, size=rows), random.normal(size=rows)
    columns = {
        "visits": (20 + 4 * group + 3 * shared + random.normal(size=rows)).astype(int),
        "spend": np.exp(group / 2 + shared * (group - 1) + random.normal(size=rows)) - 0.5,
        "age": 40 - 9 * group + 5 * shared + random.normal(size=rows) * (2 + group),
        "rating": np.where(random.random(rows) < gaps, 99, random.integers(5, size=rows) + group),
        "plan": np.array(["basic", "plus", "pro", "max"])[group + random.integers(2, size=rows)],
        "partner": np.where(random.random(rows) < 0.2 + 0.3 * group, "Yes", "No"),
    }
    nothing = np.arange(rows) < 3 * bool(gaps)
    masks = (random.random((len(columns), rows)) < gaps) | nothing
    return pa.table([*map(pa.array, columns.values(), [None] * 6, masks)], names=list(columns))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Fits a model once for all engines. Its table's columns and its keys tell it from others."""
    made = {}

    def fitted(table, **keys):
        if (key := repr((table.schema.names, keys))) not in made:
            few = {} if keys.get("model") in ("hierarchical", "merged") else {"restarts": 1}
            keys = (
                {"features": "*", "k": 3, "out": str(tmp_path_factory.mktemp("out"))} | few | keys
            )
            [made[key]] = run(Job(data=table, **keys)).models.values()
        return made[key]

    return fitted


JOBS = {
    "kmeans": {"skew": "even", "k": 5},
    "mean": {"missing": "mean", "log": "spend"},
    "drop": {"missing": "drop", "scale": "none"},
    "cosine": {"metric": "cosine"},
    "importance": {"importance": ["age=4", "plan=0.2"]},
    "sizes": {"sizes": "equal", "k": 4},
    "one": {"k": 1},
    "medoids": {"model": "kmedoids"},
    "manhattan": {"model": "kmedoids", "metric": "manhattan"},
    "hierarchy": {"model": "hierarchical", "features": ["age", "spend"]},
    "full": {"model": "gmm", "covariance": "full", "skew": "even"},
    "full mean": {"model": "gmm", "covariance": "full", "missing": "mean"},
    "tied": {"model": "gmm", "covariance": "tied"},
    "diag": {"model": "gmm", "covariance": "diag"},
    "many": {"k": 60, "features": ["age", "spend"]},
    "levels": {"model": "gmm", "features": ["plan", "partner"]},
    "merged": {"model": "merged", "k": 2},
}


@pytest.fixture
def models(fitted):
    return lambda name: fitted(customers(), missing_values="99", **JOBS[name])


@pytest.mark.parametrize("job", JOBS)
def test_the_query_gives_the_labels_of_the_model(job, engine, models):
    model, table = models(job), customers(1, gaps=0.15).to_pandas()
    table.loc[10:30, "plan"] = "unheard of"
    table.loc[31:40, "plan"] = " pro\xa0"
    table.loc[41:45, "age"] = [np.inf, -np.inf, 1e4, -1e4, 0]  # whose odds underflow
    table = pa.table(table)
    found = engine(model, table)
    assert list(found) == [*table.schema.names, "cluster", "segment"]
    assert clusters(found) == predicted(model, table)
    names = dict(zip(model.ids.tolist(), model.names, strict=True))
    assert found.segment.fillna("").tolist() == [names.get(i, "") for i in clusters(found)]


@pytest.fixture(scope="module", params=["kmeans", "gmm", "merged"])
def revised(request, tmp_path_factory):
    folder, keys = tmp_path_factory.mktemp("revised"), {"features": "*", "missing_values": "99"}
    pq.write_table(customers(), data := folder / "table.parquet")
    keys |= {"sizes": "30%.."} if request.param == "kmeans" else {"covariance": "diag"}
    run(Job(data=str(data), out=str(folder / "out"), model=request.param, k=3, **keys))
    for step in ("--split=0", "--merge=1,2", "--split=1"):
        assert main(["revise", str(folder / "out"), step]) == 0
    return load_model(folder / "out")


def test_a_revised_model_is_exported_and_explained_like_any_other(engine, revised):
    table = customers(1)
    assert clusters(engine(revised, table)) == predicted(revised, table)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = revised.explain(table).query("cluster >= 0")
    assert (found.margin > 0).all() and (found.runner_up != found.cluster).all()


def test_a_column_is_read_alike_whatever_type_the_engine_gave_it(engine, fitted):
    table = customers(gaps=0).to_pandas()
    table["code"], table["flag"] = table.pop("visits") % 3, (table.age > 35).astype(int)
    table.loc[:9, "spend"] = np.nan
    model = fitted(pa.table(table), categorical="code", k=6)
    converted = table.assign(
        partner=table.partner == "Yes",
        flag=table.flag == 1,
        code=table.code.astype(float),
        spend=table.spend.map(repr).replace("nan", " "),
        rating=table.rating.astype(str),
    )
    assert clusters(engine(model, pa.table(converted))) == predicted(model, table)
    for column, value in [("spend", "12abc"), ("plan", True)]:
        with pytest.raises(FAULTS, match=f"A value of column {column} "):
            engine(model, pa.table(table.assign(**{column: value})))


def test_dates_and_amounts_are_read_as_in_training(engine, fitted):
    random = np.random.default_rng(0)
    days = np.datetime64("2026-01-01") + random.integers(400, size=300)
    table = pa.table(
        {
            "day": pa.array(days, mask=np.arange(300) < 9),
            "time": (days[::-1] + random.integers(86400, size=300).astype("m8[s]")).astype(
                "M8[us]"
            ),
            "price": [f"${x:,.2f}" for x in random.random(300) * 3000],
        }
    )
    model = fitted(table, k=9)
    assert len(model.features) == 3
    assert clusters(engine(model, table)) == predicted(model, table)


def test_levels_that_an_engine_has_turned_into_dates_stop_the_query(engine, fitted):
    table = pd.DataFrame({"wave": ["31/01/2026", "28/02/2026"] * 20})
    model = fitted(pa.table(table), categorical="wave", k=2)
    assert clusters(engine(model, pa.table(table))) == predicted(model, table)
    with pytest.raises(FAULTS, match="wave fits no one level: 2026-01-31"):
        engine(model, pa.table({"wave": pd.to_datetime(table.wave, dayfirst=True).dt.date}))


def test_durations_are_read_where_the_engine_has_them(engine, fitted):
    table = pa.table({"wait": (np.arange(100) * 4000).astype("m8[s]")})
    model = fitted(table)
    if engine.name == "sqlite":
        with pytest.raises(InputError, match='"wait" holds durations'):
            engine(model, table)
    else:
        assert clusters(engine(model, table)) == predicted(model, table)


def test_rare_levels_are_pooled_and_a_missing_value_can_stop_the_query(engine, fitted):
    random = np.random.default_rng(0)
    towns = [f"town {i}" for i in random.zipf(1.3, 1000) % 130]
    table = pa.table({"town": towns, "x": random.normal(size=1000)})
    model = fitted(table, missing="error", categorical="town", k=8)
    assert model.features[-1] == "town=(other)"
    assert clusters(engine(model, table)) == predicted(model, table)
    with pytest.raises(FAULTS, match="A value of column x is missing"):
        engine(model, table.set_column(1, "x", [[None] + [1.0] * 999]))


def test_lists_are_read_where_the_engine_has_them(engine, fitted):
    rows = np.random.default_rng(0).normal(size=(300, 60)).astype(np.float32)
    table = pa.table({"embedding": [None, *rows]})
    model = fitted(table, metric="cosine", k=3)
    if engine.name == "sqlite":
        with pytest.raises(InputError, match=r'"embedding" holds lists .* SQLite'):
            engine(model, table)
        return
    assert clusters(engine(model, table)) == predicted(model, table)
    with pytest.raises(FAULTS, match="embedding has a length other than 60: 59"):
        engine(model, pa.table({"embedding": list(rows[:, 1:])}))


ODD = ["it's \\", 'a "b" `c`', "'); DROP TABLE customers; --", "{0} _x_ __z3 %s ?\nü"]


@pytest.fixture(scope="module")
def odd(fitted):
    group = np.arange(200) % 4
    table = pa.table({ODD[1]: np.array(ODD)[group], ODD[2]: group * 1.5, "segment": group})
    model = fitted(table, k=4, exclude="segment")
    return replace(model, names=tuple(ODD)), table


def test_names_and_levels_stay_text_and_the_source_may_have_a_segment(engine, odd):
    model, table = odd
    found = engine(model, table)
    assert found.iloc[:, -1].tolist() == [ODD[i] for i in predicted(model, table)]
    assert found.iloc[:, 2].astype(int).tolist() == table["segment"].to_pylist()


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_parses_as_one_select_with_the_same_texts(dialect, odd, models):
    [query] = sqlglot.parse(query_of(odd[0], dialect), dialect)
    assert isinstance(query, exp.Select)
    assert set(ODD) <= {literal.name for literal in query.find_all(exp.Literal)}
    assert {c.name for c in query.find_all(exp.Column) if c.table == "source"} - {"*"} == {
        *ODD[1:3]
    }
    assert isinstance(sqlglot.parse_one(query_of(models("merged"), dialect), dialect), exp.Select)


def test_a_column_that_the_source_lacks_is_an_error(engine, models):
    with pytest.raises(FAULTS, match="plan"):
        engine(models("kmeans"), customers().drop_columns("plan"))


def test_a_large_mixture_allows_only_the_gaps_of_training(engine, fitted, monkeypatch):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(600, 9)) @ random.random((9, 9))).add_prefix("x")
    table.loc[:99, "x2"] = table.loc[50:150, "x5"] = np.nan
    model = fitted(pa.table(table), model="gmm", covariance="full", max_iter=9)
    table.loc[599, "x0"] = np.nan
    monkeypatch.setattr(steps, "MOST_CHARACTERS", len(query_of(model, engine.name)) - 1)
    with pytest.warns(UserWarning, match="lacks a value in x0, x1, x3, x4, x6, x7, x8 gets no"):
        assert clusters(engine(model, pa.table(table))) == [*predicted(model, table)[:-1], -1]


def test_the_command_prints_the_query_with_the_names_given_since(command, write):
    write(**customers(gaps=0).to_pydict())
    labels = run(Job(data="table.parquet", out="out", k=2, model=["kmeans", "gmm"])).labels("gmm")
    command("name out --model gmm 1=Loyal")
    done = command("export out --model gmm --sql duckdb --source", "'table.parquet'")
    found = duckdb.sql(done.out).df()
    assert (done.status, done.err) == (0, "")
    assert clusters(found) == labels.cluster.tolist()
    assert set(found.segment[found.cluster == 1]) == {"Loyal"}
    for flags, message in [
        (["--sql", "duckdb", "--source", "t"], "kmeans, gmm. Name one in --model"),
        (["--sql", "postgre", "--source", "t"], 'Did you mean "postgres"?'),
        (["--model=gmm", "--sql=sqlite", "--source", "t; DROP TABLE t"], "no name of a table"),
        (["--model=gmm", "--sql=sqlite", "--source", "my table"], "no name of a table"),
    ]:
        done = command("export out", *flags)
        assert (done.status, done.out) == (2, "") and message in done.err


def test_what_is_too_large_or_cannot_be_read_is_refused_by_name(fitted):
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(1700, 2)), columns=["x", "y"])
    with pytest.raises(InputError, match=r"hierarchical .* 1,600 columns.* 1,700 centres in 2 f"):
        query_of(fitted(pa.table(rows), model="hierarchical", k=2), "duckdb")
    table = pa.table({"price": [f"{i},25 €" for i in range(100)]})
    with pytest.raises(InputError, match='"price" holds text with decimal commas'):
        query_of(fitted(table), "duckdb")
