"""How good the optima and the chosen K are, beside scikit-learn with 10 restarts."""

import argparse
import logging
import os
import tempfile
import time
from collections import Counter
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture

from benchmarks.markdown import row, table
from benchmarks.tables import flights, separated_groups
from clustering import Job, run
from clustering.arrays import Floats

SETS = ("s1", "s3", "a1", "a3", "unbalance", "d31")


def job(rows: Floats, **keys: Any) -> tuple[dict[str, Any], Floats, float, float]:
    """The model's metrics and centres, and the seconds of the fitting and of the whole job."""
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(rows).add_prefix("x").to_parquet(data := Path(folder, "rows.parquet"))
        began = time.perf_counter()
        result = run(Job(data=data, out=Path(folder, "out"), **keys))
        whole = time.perf_counter() - began
        [(name, metrics)] = result.metrics["models"].items()
        seconds = result.metrics["seconds"]
        return metrics, result.models[name].centers, seconds["search"] + seconds["refine"], whole


def public_set(name: str) -> tuple[Floats, Floats]:
    """The rows, and the means of their true clusters."""
    folder = Path(os.environ["CLUSTERING_PUBLIC_DATA"], "clusters")
    rows, labels = (np.loadtxt(folder / f"{name}.{part}.gz") for part in ("data", "labels"))
    return rows, pd.DataFrame(rows).groupby(labels).mean().to_numpy()


def finds_all(centers: Floats, truth: Floats) -> bool:
    """Fränti's centroid index is 0: each centre is the nearest of one of the other side's."""
    distances = cdist(centers, truth)
    return all(len(set(distances.argmin(axis))) == len(truth) for axis in (0, 1))


def optima() -> None:
    table(
        "set",
        "all found",
        "by scikit-learn",
        "worst error / best known",
        "fitting time",
        "job time",
    )
    job(public_set("s1")[0], k=2)
    for name, seeds in (dict.fromkeys(SETS, 10) | {"birch1": 3}).items():
        rows, truth = public_set(name)
        ours, theirs, seconds = [], [], []
        for seed in range(seeds):
            ours.append(job(rows, k=len(truth), scale="none", seed=seed)[1:])
            began = time.perf_counter()
            theirs.append(
                KMeans(len(truth), n_init=10, random_state=seed).fit(rows).cluster_centers_
            )
            seconds.append(time.perf_counter() - began)
        centers, fitting, whole = zip(*ours, strict=True)
        settled = KMeans(len(truth), init=truth, tol=0).fit(rows).cluster_centers_
        errors = [
            cdist(rows, c, "sqeuclidean").min(axis=1).sum() for c in (*centers, *theirs, settled)
        ]
        row(
            name,
            *(f"{sum(finds_all(c, truth) for c in side)} of {seeds}" for side in (centers, theirs)),
            f"{max(errors[:seeds]) / min(errors):.5f}",
            *(f"{median(times) / median(seconds):.2f}" for times in (fitting, whole)),
        )


def public_k() -> None:
    table("set", "true K", "chosen", "verdict")
    for name in SETS:
        rows, truth = public_set(name)
        metrics = job(rows, k=f"2..{2 * len(truth)}", scale="none")[0]
        row(name, len(truth), metrics["k"], metrics["verdict"])


def family() -> None:
    table("tables", "true K chosen", "verdicts")
    tables = map(separated_groups, range(50))
    results = [(job(rows, k="2..24")[0], k) for rows, k in tables]
    verdicts = Counter(metrics["verdict"] for metrics, _ in results)
    row(len(results), sum(metrics["k"] == k for metrics, k in results), dict(verdicts))


def flights_kmeans() -> None:
    table("K", "error / scikit-learn's")
    rows = flights()
    for entry in job(rows, k="2..12")[0]["sweep"]:
        peer = KMeans(entry["k"], n_init=10, random_state=0).fit(rows)
        row(entry["k"], f"{entry['objective'] / peer.inertia_:.4f}")


def flights_gmm() -> None:
    table("K", "mean log-likelihood - scikit-learn's")
    rows = flights(noise=0.5)
    for entry in job(rows, k="2..12", model="gmm")[0]["sweep"]:
        peer = GaussianMixture(entry["k"], n_init=3, random_state=0).fit(rows)
        row(entry["k"], f"{entry['objective'] - peer.score(rows):+.4f}")


PARTS = {p.__name__: p for p in (optima, public_k, family, flights_kmeans, flights_gmm)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    logging.getLogger("clustering").setLevel(logging.ERROR)
    for name in parser.parse_args().parts:
        if name in ("optima", "public_k") and "CLUSTERING_PUBLIC_DATA" not in os.environ:
            print(f"\n{name} is skipped: CLUSTERING_PUBLIC_DATA is not set")
        else:
            PARTS[name]()


if __name__ == "__main__":
    main()
