"""Rules beside a decision tree, the time that they take, and the speed of an exported query."""

import os
import tempfile
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeClassifier

from benchmarks.markdown import row, table
from benchmarks.measuring import Size, timed
from clustering import Job, KMeans, run
from clustering.columns.column import Column
from clustering.features.decoding import Decoder
from clustering.results.descriptions.cluster_summary import RowSample
from clustering.results.descriptions.rules import find_rules
from clustering.stages.export import export_sql

_PUBLIC = {
    "Telco-Customer-Churn.csv": {"features": "*", "describe": "Churn", "k": 4},
    "cdnow-rfm.parquet": {"model": "auto"},
}


def rules(size: Size) -> None:
    if folder := os.environ.get("CLUSTERING_PUBLIC_DATA"):
        table("table", "K", "precision", "recall", "accuracy of a tree with K leaves")
        for name, keys in _PUBLIC.items():
            row(name, *_beside_a_tree(Path(folder, "tables", name), keys))
    table("rows of the sample", "columns", "K", "seconds for all rules")
    for n, d, k in [(20_000, 16, 8), (20_000, 16, 1000), (2000, 500, 20)]:
        n, k = (max(2, int(x * size.kernels**0.5)) for x in (n, k))
        rows, ones = np.random.default_rng(0).normal(size=(n, d)), np.ones(n)
        labels = KMeans(k, n_init=1, max_iter=3, random_state=0).fit_predict(rows)
        fields = {"plain": rows.T, "weights": ones, "labels": labels}
        sample = RowSample(**dict.fromkeys(RowSample._fields, ones) | fields)
        decoder = Decoder(tuple(Column(f"x{j}") for j in range(d)), None, "observed")
        row(f"{n:,}", d, k, f"{timed(partial(find_rules, decoder, sample, k)).seconds:.2f}")


def _beside_a_tree(path: Path, keys: dict[str, object]) -> list[object]:
    """Both are fitted to half of the rows, and measured on the rest. Clusters count by size."""
    with tempfile.TemporaryDirectory() as out:
        result = run(Job(data=str(path), out=out, **keys))
        [model], labels = result.models.values(), result.labels().cluster
        segments = result.table(model.name, "segments.parquet").to_pandas()
    rows = pd.read_csv(path, na_values=" ") if path.suffix == ".csv" else pd.read_parquet(path)
    rows = pd.get_dummies(rows[model.decoder.names])
    tree = DecisionTreeClassifier(max_leaf_nodes=len(segments), random_state=0)
    accuracy = tree.fit(rows[::2], labels[::2]).score(rows[1::2], labels[1::2])
    figures = *(segments.share @ segments[["precision", "recall"]]), accuracy
    return [len(segments), *(f"{figure:.1%}" for figure in figures)]


def export(size: Size) -> None:
    table("model, K 8 on 8 columns", "characters", "rows", "labels that differ", "DuckDB, rows/s")
    random, n = np.random.default_rng(0), int(2_000_000 * size.jobs)
    rows = random.normal(size=(n, 8)) + 2 * random.normal(size=(8, 8))[random.integers(8, size=n)]
    rows = pd.DataFrame(rows).add_prefix("x")
    for name, keys in {"kmeans": {}, "gmm": {"covariance": "full"}}.items():
        with tempfile.TemporaryDirectory() as out, duckdb.connect() as database:
            result = run(Job(data=rows[:20_000], out=out, model=name, k=8, restarts=1, **keys))
            query = export_sql(result.path, None, "duckdb", "source")
            database.from_df(rows).create("source")
            took = timed(partial(database.execute, f"CREATE TABLE labelled AS {query}")).seconds
            found = database.sql("SELECT cluster FROM labelled").fetchnumpy()["cluster"]
            differ = (found != result.models[name].predict(rows)).sum()
        row(name, f"{len(query):,}", f"{n:,}", differ, f"{n / took:,.0f}")
