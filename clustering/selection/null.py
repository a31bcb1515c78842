"""Tests whether a table clusters better than tables that are one group but otherwise like it.

Groups that overlap leave no valley, but K-means still fits them more tightly than it fits one
group. As in SigClust (Liu, Hayes, Nobel and Marron, 2008), its error is compared with that on
simulated tables. These have the table's own values in each column, joined by a Gaussian copula with
its correlations, so that neither skew nor correlation counts as evidence.
"""

import numpy as np

from clustering.arrays import Block, Floats, as_block, by_values
from clustering.models.iteration import Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.seeding import draw_seeds
from clustering.selection.valleys import CERTAIN

_ROWS, _MOST_FEATURES = 1000, 100
_TABLES, _RESTARTS, _CORRECTIONS = 8, 4, 5
_MATTERS = 0.03  # of the error; a large table differs from any simulation in some small way


def beats_one_group(block: Block, k: int, cosine: bool, random: np.random.Generator) -> bool:
    """Return whether `k` centres fit `block` (d + 1, n) better than the simulated tables."""
    taken = np.argsort(random.exponential(size=block.shape[1]) / block[-1])[:_ROWS]
    rows = block[:-1, taken].astype(float)
    rows = rows[by_values(rows)]
    rows = rows[np.ptp(rows, axis=1) > 0]
    if not (1 < len(rows) <= _MOST_FEATURES and 2 * k < rows.shape[1]):
        return False
    tables = [rows, *(_one_group(rows, random) for _ in range(_TABLES))]
    if cosine:
        tables = [table / (np.linalg.norm(table, axis=0) + 1e-300) for table in tables]
    own, *simulated = (_log_error(table, k, random) for table in tables)
    return bool(np.mean(simulated) - own > max(_MATTERS, CERTAIN * np.std(simulated, ddof=1)))


def _one_group(rows: Floats, random: np.random.Generator) -> Floats:
    """Shuffle each feature of `rows` (d, n), keeping their correlations (Ruscio and Kaczetow)."""
    values, normal = np.sort(rows, axis=1), random.standard_normal(rows.shape)
    latent = target = np.corrcoef(rows)
    for _ in range(_CORRECTIONS):
        variances, axes = np.linalg.eigh(latent)
        joined = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T @ normal
        table = np.empty_like(values)
        np.put_along_axis(table, joined.argsort(axis=1), values, axis=1)
        latent = latent + target - np.corrcoef(table)
    return table


def _log_error(rows: Floats, k: int, random: np.random.Generator) -> float:
    block = as_block(rows.T, np.float32)
    starts = (KMeans(draw_seeds(block, k, "k-means++", random)) for _ in range(_RESTARTS))
    return float(np.log(min(fit_block(start, block, Stop()).loss for start in starts) + 1e-300))
