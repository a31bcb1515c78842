"""Tables with known groups, on which answers are judged: public ones, parts of them, made ones."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from clustering.arrays import Integers

_PART_ROWS, _PART_COLUMNS = 1500, 60


class Labelled(NamedTuple):
    name: str
    rows: pd.DataFrame
    truth: Integers  # -1 for noise


def public_tables(folder: str) -> Iterator[Labelled]:
    for file in sorted(Path(os.environ["CLUSTERING_PUBLIC_DATA"], folder).glob("*.parquet")):
        rows = pd.read_parquet(file)
        yield Labelled(file.stem, rows.drop(columns="truth"), pd.factorize(rows.truth)[0])


def part_of(table: Labelled, seed: int) -> Labelled:
    """Some of a table's classes, in other proportions, with some of its columns."""
    random, (name, rows, truth) = np.random.default_rng(seed), table
    classes = np.flatnonzero(np.bincount(truth) >= 10)
    chosen = random.choice(classes, random.integers(2, len(classes) + 1), replace=False)
    shares = random.uniform(0.3, 1, truth.max() + 1) ** (seed % 2)
    kept = np.flatnonzero(np.isin(truth, chosen) & (random.random(len(truth)) < shares[truth]))
    kept, d = random.permutation(kept)[:_PART_ROWS], rows.shape[1]
    columns = random.permutation(d)[: np.clip(round(d * random.uniform(0.6, 1)), 3, _PART_COLUMNS)]
    return Labelled(name, rows.iloc[kept, columns], truth[kept])


def made_table(seed: int) -> Labelled:
    """Two to seven normal groups, 3 to 7 deviations apart, with what real tables have besides.

    That is some of: oblong groups, columns of noise, unrelated flags, long tails, and rounding.
    """
    random = np.random.default_rng([seed, 2])
    n, d, k = (int(random.integers(*ends)) for ends in ((300, 1500), (2, 9), (2, 8)))
    truth, centers = random.choice(k, n, p=random.dirichlet([6] * k)), random.normal(size=(k, d))
    apart = np.linalg.norm(centers[:, None] - centers, axis=2)[np.triu_indices(k, 1)].min()
    rows = centers[truth] * random.uniform(3, 7) / apart + random.normal(size=(n, d))
    oblong, noise, flags, tails, rounding = random.random(5) < 0.3
    rows = rows @ (np.eye(d) + oblong * 0.5 * random.normal(size=(d, d)))
    rows = np.c_[rows, random.normal(size=(n, 2 * noise))]
    rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    rows[:, : 2 * tails] = np.exp(1.5 * rows[:, : 2 * tails])
    rows = np.c_[(8 * rows).round() if rounding else rows, random.random((n, 2 * flags)) < 0.4]
    return Labelled(f"made {seed}", pd.DataFrame(rows).add_prefix("x"), truth)
