"""The rows that are measured: seeded blobs, and the flights."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

from clustering.arrays import Floats

FLIGHTS = Path(__file__).parents[1] / "data/flights.parquet"
_FLIGHT_FEATURES = ["dep_time", "dep_delay", "arr_time", "arr_delay", "air_time", "distance"]
_PART_ROWS = 1_000_000


def blob_parts(rows: int, features: int, k: int) -> Iterator[Floats]:
    """Float32 groups of unit spread, whose centres are about four spreads apart at any width."""
    random = np.random.default_rng(0)
    centers = (random.standard_normal((k, features)) * (8 / features) ** 0.5).astype(np.float32)
    for start in range(0, rows, _PART_ROWS):
        size = min(_PART_ROWS, rows - start)
        noise = random.standard_normal((size, features), dtype=np.float32)
        yield centers[random.integers(k, size=size)] + noise


def blobs(rows: int, features: int, k: int) -> Floats:
    return np.concatenate(list(blob_parts(rows, features, k)))


def write_blobs(folder: Path, rows: int, features: int, k: int, form: str = "files") -> None:
    """As Parquet `files`, as one `row-group`, or as one `csv` file."""
    folder.mkdir(parents=True)
    tables = (
        pa.table({f"x{j}": x for j, x in enumerate(part.T)})
        for part in blob_parts(rows, features, k)
    )
    if form == "files":
        for i, table in enumerate(tables):
            pq.write_table(table, folder / f"part-{i:04}.parquet")
    elif form == "row-group":
        pq.write_table(pa.concat_tables(tables), folder / "all.parquet", row_group_size=rows)
    else:
        csv.write_csv(pa.concat_tables(tables), folder / "all.csv")


@contextmanager
def stored_blobs(rows: int, features: int = 16, form: str = "files") -> Iterator[Path]:
    """Eight groups, in a folder that has room beside it for outputs."""
    with TemporaryDirectory() as folder:
        write_blobs(Path(folder, "data"), rows, features, 8, form)
        os.sync()
        yield Path(folder, "data")


@contextmanager
def stored_vectors(rows: Floats) -> Iterator[Path]:
    """The `rows` (n, d) as one list column, in files of 50,000 rows."""
    with TemporaryDirectory() as folder:
        (data := Path(folder, "data")).mkdir()
        for i, part in enumerate(np.array_split(rows, -(-len(rows) // 50_000))):
            vectors = pa.FixedSizeListArray.from_arrays(part.ravel(), part.shape[1])
            pq.write_table(pa.table({"vector": vectors}), data / f"part-{i:04}.parquet")
        os.sync()
        yield data


@contextmanager
def stored_notes(rows: Floats) -> Iterator[Path]:
    """The `rows` (n, d) beside two texts of 4 KB: a `letter` for each, and 20 of `template`."""
    with TemporaryDirectory() as folder:
        (data := Path(folder, "data")).mkdir()
        for i, part in enumerate(np.array_split(rows, -(-len(rows) // 100_000))):
            texts = pa.array(f"{i} {j} {'lorem ipsum ' * 341}" for j in range(len(part)))
            columns = {f"x{j}": x for j, x in enumerate(part.T)}
            columns |= {"letter": texts, "template": texts.take(np.arange(len(part)) % 20)}
            pq.write_table(pa.table(columns), data / f"part-{i:04}.parquet", compression="zstd")
        yield data


def separated_groups(seed: int) -> tuple[Floats, int]:
    """2 to 20 groups in 2 to 50 columns, with sizes up to 10 and spreads up to 3 times apart.

    Any two centres are at least three times the sum of their spreads apart.
    """
    random = np.random.default_rng([seed, 1])
    d, k = round(2 * 25 ** random.random()), int(random.integers(2, 21))
    spreads, sizes = random.uniform(1, 3, k), random.integers(60, 600, k)
    centers = random.normal(size=(k, d))
    apart = np.linalg.norm(centers[:, None] - centers, axis=2) / (spreads + spreads[:, None])
    centers *= random.uniform(3, 6) / apart[np.triu_indices(k, 1)].min()
    groups = np.repeat(np.arange(k), sizes)
    return centers[groups] + random.normal(size=(len(groups), d)) * spreads[groups, None], k


STRUCTURELESS = (
    *("Gaussian", "uniform box", "correlated Gaussian", "skewed", "correlated skewed"),
    *("heavy-tailed", "jointly heavy-tailed", "counts", "survey scales"),
)


def structureless(kind: str, rows: int, features: int, seed: int = 0) -> Floats:
    """A table that is one group, of one of the kinds in `STRUCTURELESS`."""
    random, shape = np.random.default_rng([rows, features, seed]), (rows, features)

    def with_a_common_factor() -> Floats:
        return 0.7 * random.normal(size=shape) + 0.7 * random.normal(size=(rows, 1))

    match kind:
        case "uniform box":
            return random.random(shape)
        case "skewed":
            return random.lognormal(size=shape)
        case "correlated skewed":
            return np.exp(0.8 * with_a_common_factor())
        case "heavy-tailed":
            return random.standard_t(3, shape)
        case "jointly heavy-tailed":
            return with_a_common_factor() / np.sqrt(random.chisquare(3, (rows, 1)) / 3)
        case "counts":
            return random.poisson(2, shape).astype(float)
        case "survey scales":
            return np.clip(np.round(3.3 + 1.1 * with_a_common_factor()), 1, 5)
    mixing = random.normal(size=(features, features)) if "correlated" in kind else np.eye(features)
    return random.normal(size=shape) @ mixing


def flights(noise: float = 0) -> Floats:
    """Six columns, standardized."""
    rows = pd.read_parquet(FLIGHTS, columns=_FLIGHT_FEATURES).dropna().to_numpy(float)
    rows = rows + np.random.default_rng(0).uniform(-noise, noise, rows.shape)
    return (rows - rows.mean(axis=0)) / rows.std(axis=0)


def topics(rows: int, features: int, count: int = 3000) -> Floats:
    """Unit vectors that resemble embeddings: topics of unequal size in 60 families.

    Their spectrum falls off, and a row is about as far from its topic as the topic from the mean.
    """
    random = np.random.default_rng(0)
    spectrum = np.arange(1, features + 1, dtype=np.float32) ** -0.35
    axes = np.linalg.qr(random.standard_normal((features, features)))[0].astype(np.float32)

    def noise(n: int) -> Floats:
        return random.standard_normal((n, features), np.float32) * spectrum

    centers = 0.7 * noise(60)[random.integers(60, size=count)] + 0.7 * noise(count)
    sizes, found = random.lognormal(size=count), np.empty((rows, features), np.float32)
    for part in np.array_split(found, -(-rows // 50_000)):
        own = random.choice(count, len(part), p=sizes / sizes.sum())
        part[:] = (centers[own] + noise(len(part))) @ axes
        part /= np.linalg.norm(part, axis=1, keepdims=True)
    return found
