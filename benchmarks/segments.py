"""How well the segments match known groups, and how far the verdict holds, beside scikit-learn.

Every job has K 2..12 and no other key. The weights of `auto` were fitted to the labelled tables, so
its fair figure there is the cross-validated one of `benchmarks/rule.py`.
"""

import argparse
import logging
import os
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.mixture import GaussianMixture

from benchmarks.labelled import public_tables
from benchmarks.markdown import row, table
from benchmarks.tables import STRUCTURELESS, structureless
from clustering import Job, run
from clustering.arrays import Floats, Integers

KS = range(2, 13)
_PEER_ROWS = 12_000
_SHAPES_OF_NOISE = ((100, 2), (100, 6), (150, 30), (1000, 3), (1000, 12), (20_000, 5))


class Answer(NamedTuple):
    model: str
    k: int
    verdict: str
    labels: Integers


def answer(rows: pd.DataFrame, **keys: Any) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        rows.rename(columns=str).to_parquet(data := Path(folder, "rows.parquet"))
        result = run(Job(data=data, out=Path(folder, "out"), k=KS, **keys))
        [(name, found)] = result.metrics["models"].items()
        labels = result.labels().cluster.fillna(-1).to_numpy(int)
        return Answer(name, found["k"], found["verdict"], labels)


def by_silhouette(rows: Floats) -> Integers:
    fits = (KMeans(k, n_init=10, random_state=0).fit_predict(rows) for k in KS)
    return max(fits, key=lambda labels: silhouette_score(rows, labels))


def by_bic(rows: Floats) -> Integers:
    fits = (
        GaussianMixture(k, covariance_type=kind, random_state=0).fit(rows)
        for kind in ("full", "tied")
        for k in KS
    )
    return min(fits, key=lambda fit: fit.bic(rows)).predict(rows)


def by_hdbscan(rows: Floats) -> Integers:
    return HDBSCAN(max(5, len(rows) // 100), copy=True).fit_predict(rows)


def agreement(folder: str, models: list[str], peers: list[Callable[..., Any]]) -> None:
    """Print the adjusted Rand indices. The peers get standardized columns and filled means."""
    table(folder, *models, *(peer.__name__.replace("_", " ") for peer in peers))
    scores = []
    for name, rows, truth in public_tables(folder):
        ours = [answer(rows, model=model) for model in models]
        taken = np.random.default_rng(0).permutation(len(rows))[:_PEER_ROWS]
        standard = ((rows - rows.mean()) / rows.std()).fillna(0).to_numpy(float)[taken]
        pairs = [(truth, own.labels) for own in ours]
        pairs += [(truth[taken], peer(standard)) for peer in peers]
        scores.append([adjusted_rand_score(a[a >= 0], b[a >= 0]) for a, b in pairs])
        notes = [f" ({own.model}, {own.k}, {own.verdict})" for own in ours] + [""] * len(peers)
        row(name, *(f"{i:z.2f}{n}" for i, n in zip(scores[-1], notes, strict=True)))
    row("mean", *(f"{mean:.3f}" for mean in np.mean(scores, axis=0)))


def seeds(models: list[str]) -> None:
    """Each seed but the first also has the columns in another order."""
    table("model", "tables with one model, K and verdict at five seeds", "the others")
    for model in models:
        found: dict[str, set[Any]] = {}
        for (name, rows, _), seed in product(public_tables("labelled"), range(5)):
            shuffled = rows.sample(frac=1, axis=1, random_state=seed) if seed else rows
            found.setdefault(name, set()).add(answer(shuffled, model=model, seed=seed)[:3])
        others = {name: sorted(own) for name, own in found.items() if len(own) > 1}
        row(model, f"{len(found) - len(others)} of {len(found)}", others)


def left_out(models: list[str]) -> None:
    table("model", "mean index with its own answer when a tenth of the rows is left out")
    for model in models:
        indices = []
        for _, rows, _ in public_tables("labelled"):
            whole = answer(rows, model=model).labels
            for kept in np.random.default_rng(0).random((2, len(rows))) < 0.9:
                part = answer(rows[kept].reset_index(drop=True), model=model).labels
                indices.append(adjusted_rand_score(whole[kept], part))
        row(model, f"{np.mean(indices):.3f}")


def no_groups(models: list[str], shapes: tuple[tuple[int, int], ...]) -> None:
    table("one group", *models)
    for kind in STRUCTURELESS:
        tables = [pd.DataFrame(structureless(kind, *shape, seed=1)) for shape in shapes]
        verdicts = (Counter(answer(t, model=model).verdict for t in tables) for model in models)
        row(kind, *map(dict, verdicts))


def main() -> None:
    parts: dict[str, Callable[[], None]] = {
        "labelled": lambda: agreement("labelled", models, peers(by_silhouette, by_bic)),
        "shapes": lambda: agreement("shapes", models, peers(by_hdbscan)),
        "seeds": lambda: seeds(models),
        "left-out": lambda: left_out(models),
        "no-groups": lambda: no_groups(models, _SHAPES_OF_NOISE),
        "no-groups-large": lambda: no_groups(models, ((2_000_000, 5),)),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--models", default="kmeans,auto")
    parser.add_argument("--no-peers", action="store_true")
    asked = parser.parse_args()
    models = asked.models.split(",")

    def peers(*named: Callable[..., Any]) -> list[Callable[..., Any]]:
        return [] if asked.no_peers else list(named)

    logging.getLogger("clustering").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="sklearn")
    for name in asked.parts:
        if name.startswith("no-groups") or "CLUSTERING_PUBLIC_DATA" in os.environ:
            parts[name]()
        else:
            print(f"\n{name} is skipped: CLUSTERING_PUBLIC_DATA is not set")


if __name__ == "__main__":
    main()
