"""Draws docs/models.png: each model on the same three small sets."""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.datasets import make_blobs, make_moons

from clustering import GaussianMixture, Hierarchical, Job, KMeans, KMedoids, run


class Merged:
    """Gives the model `merged`, which has no estimator, a `fit_predict` by way of a job."""

    def __init__(self, k: int) -> None:
        self.k = k

    def fit_predict(self, rows: np.ndarray) -> np.ndarray:
        with TemporaryDirectory() as folder:
            pd.DataFrame(rows, columns=["x", "y"]).to_parquet(data := f"{folder}/rows.parquet")
            job = Job(data=data, model="merged", k=self.k, scale="none", out=f"{folder}/out")
            return run(job).labels()["cluster"].to_numpy()


SETS = {
    "blobs": (make_blobs(600, centers=[(0, 0), (6, 1), (2, 6)], random_state=0)[0], 3),
    "unequal blobs": (
        make_blobs(
            [400, 100, 100],
            centers=[(0, 0), (4, 4), (-4, 4)],
            cluster_std=[2, 0.5, 0.5],
            random_state=0,
        )[0],
        3,
    ),
    "moons": (make_moons(600, noise=0.05, random_state=0)[0], 2),
}
MODELS = {
    "kmeans": lambda k: KMeans(k, random_state=0),
    "gmm": lambda k: GaussianMixture(k, n_init=10, random_state=0),
    "merged": Merged,
    "kmedoids": lambda k: KMedoids(k, random_state=0),
    "hierarchical, ward": Hierarchical,
    "hierarchical, single": lambda k: Hierarchical(k, linkage="single"),
}
LOOKS = ("#0072b2", "o"), ("#e69f00", "s"), ("#009e73", "^")


def main() -> None:
    figure, grid = plt.subplots(len(SETS), len(MODELS), figsize=(12.6, 6.2), layout="constrained")
    for (name, (rows, k)), panels in zip(SETS.items(), grid, strict=True):
        panels[0].set_ylabel(name, fontsize=12)
        for (title, make), panel, top in zip(MODELS.items(), panels, grid[0], strict=True):
            labels = make(k).fit_predict(rows)
            for c, (colour, marker) in zip(np.argsort(-np.bincount(labels)), LOOKS, strict=False):
                panel.scatter(*rows[labels == c].T, s=9, c=colour, marker=marker, linewidths=0)
            panel.set(xticks=[], yticks=[])
            top.set_title(title)
    figure.savefig(Path(__file__).parents[1] / "docs/models.png", dpi=90)


if __name__ == "__main__":
    main()
