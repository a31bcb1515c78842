"""The scores of a K, from statistics already gathered or from the sample. None needs a pass."""

import math
from collections.abc import Mapping

import numpy as np

from clustering.arrays import Block, Integers, as_block
from clustering.fitting.trials import Slot
from clustering.models.contract import NEGLIGIBLE, CostStatistics, Density, Nested
from clustering.models.iteration import Fit, Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.mixture import Mixture
from clustering.models.mixture.growth import penalized
from clustering.models.seeding import draw_seeds
from clustering.randomness import stream
from clustering.selection.distances import NEAREST, Distances

_REFERENCES, _REFERENCE_ROWS = 10, 3000
_AT_ONCE = 2**21  # distances


def of_series(fit: Fit, near: Mapping[Slot, Fit]) -> dict[str, float]:
    """Return the scores that set a `fit` beside those `near` it, with a cluster less and more."""
    slot, model = Slot.of(fit.model), fit.model
    if isinstance(model, Nested) and model.natural_k:  # every K has the same objective
        return {"tree": abs(slot.k - model.natural_k)}
    if slot not in near:
        return {}
    before, here, after = (near.get(slot._replace(k=slot.k + step)) for step in (-1, 0, 1))
    if isinstance(model, Nested) and model.linkage == "single":
        return dict.fromkeys(["elbow", "clearance"], model.clearance or math.nan)
    if not (before and here):
        return {"elbow": math.nan}
    found, rows = {"elbow": elbow(before, here, after)}, int(here.statistics.count.sum())
    if isinstance(model, Mixture):
        found["bic_gain"] = penalized(before, rows) - penalized(here, rows)
    return found


def elbow(before: Fit, here: Fit, after: Fit | None) -> float:
    """Return how many times more the last cluster gained than the next one would.

    The fits have K - 1, K and K + 1 clusters. Errors are read on a log scale, and only K's
    neighbours count, so the range of the sweep does not matter.
    """
    losses = np.array([fit.loss for fit in (before, here, after or here)])
    if not isinstance(here.model, Density):
        losses = np.log(losses + 1e-12 * before.loss + 1e-300)
    last, following = np.maximum(-np.diff(losses), NEGLIGIBLE)
    return float(last / following)


def information_criteria(fit: Fit, sample: Block, rows: float) -> dict[str, float]:
    """Return BIC (Schwarz, 1978), AIC (Akaike, 1974) and ICL. Less is better.

    ICL (Biernacki, Celeux and Govaert, 2000) adds to BIC the doubt about which cluster a row
    belongs to.
    """
    assert isinstance(fit.model, Density)
    deviance, parameters = -2 * rows * fit.statistics.objective, fit.model.free_parameters
    certainty = fit.model.assign(sample).columns["probability"].astype(float)
    doubt = -2 * rows * float(np.average(np.log(certainty), weights=sample[-1].astype(float)))
    bic = deviance + parameters * math.log(rows)
    return {"bic": bic, "aic": deviance + 2 * parameters, "icl": bic + doubt}


def scatter(fit: Fit, sample: Block) -> tuple[float, float]:
    """Return a row's mean squared distance from its cluster's mean, and from the overall mean."""
    if isinstance(fit.model, KMeans):
        weight = float(fit.statistics.weight.sum())
        return fit.statistics.objective / weight, fit.model.total_scatter(fit.statistics) / weight
    labels, shares = fit.model.assign(sample).labels, sample[-1] / sample[-1].sum(dtype=float)
    within = overall = 0.0
    for column in sample[:-1]:
        means = np.bincount(labels, shares * column) / np.maximum(
            np.bincount(labels, shares), 1e-300
        )
        within += shares @ (column - means[labels]) ** 2
        overall += shares @ (column - shares @ column) ** 2
    return within, overall


def calinski_harabasz(within: float, overall: float, k: int, rows: float) -> float:
    """Return the variance ratio of Calinski and Harabasz (1974), from the results of `scatter`."""
    if k == 1:
        return math.nan
    return (overall - within) / (k - 1) / max(within, 1e-12 * overall) * max(rows - k, 0)


def of_partition(labels: Integers, most: int, rows: Distances) -> dict[str, float]:
    """Return the scores of `labels` (n,) that need no model, where K is up to `most`. 1 is best.

    `isolation` is how often a row's few nearest rows share its cluster, beyond chance. `neighbours`
    is the same for as many as the smallest clusters would have, which near copies cannot flatter.
    """
    labels = np.unique(labels, return_inverse=True)[1]
    shares, n = np.bincount(labels, rows.weights) / len(labels), len(labels)
    if (chance := shares @ shares) > 1 - 1e-9:
        return dict.fromkeys(["silhouette", "isolation", "neighbours"], math.nan)
    alike = labels[rows.neighbours[:, : max(NEAREST, n // most)]] == labels[:, None]
    few, many = (own.mean(axis=1) @ rows.weights / n for own in (alike[:, :NEAREST], alike))
    return {
        "silhouette": _silhouette(labels, rows),
        "isolation": float((few - chance) / (1 - chance)),
        "neighbours": float((many - chance) / (1 - chance)),
    }


def _silhouette(labels: Integers, rows: Distances) -> float:
    """Return the weighted mean of how much nearer a row's own cluster is (Rousseeuw, 1987)."""
    weights = rows.block[-1] / rows.block[-1].max()
    members = (labels[:, None] == np.arange(labels.max() + 1)) * weights[:, None]
    sums, sizes = (rows.matrix @ members).astype(float), members.sum(axis=0, dtype=float)
    own, fellows = (np.arange(len(labels)), labels), sizes[labels] - weights
    inside = sums[own] / np.where(fellows > 0, fellows, 1)
    sums[own] = np.inf
    outside = (sums / sizes).min(axis=1)
    widths = (fellows > 0) * (outside - inside) / np.maximum(np.maximum(inside, outside), 1e-300)
    return float(np.average(widths, weights=weights))


def centroid_silhouette(fit: Fit, rows: Block) -> float:
    """Return the silhouette of K-means with more clusters than the `rows` could represent.

    A row's mean distance from a cluster's rows is taken as the root of the mean square, which the
    centre and the cluster's error give.
    """
    statistics = fit.statistics
    assert isinstance(statistics, CostStatistics)
    count, origin = statistics.count, fit.model.centers.mean(axis=0)
    centers = fit.model.centers - origin
    variances = statistics.error / np.maximum(statistics.weight, 1e-300)
    norms, widths = np.vecdot(centers, centers), []
    for part in np.array_split(rows[:-1].T - origin, -(-rows.shape[1] * len(centers) // _AT_ONCE)):
        squares = np.vecdot(part, part)[:, None] + norms - 2 * part @ centers.T
        own = np.arange(len(part)), (labels := squares.argmin(axis=1))
        squares = np.maximum(squares, 0) + variances
        fellows = count[labels] - 1  # the row is no neighbour of itself
        inside = np.sqrt(squares[own] * count[labels] / np.maximum(fellows, 1))
        squares[own] = np.inf
        outside = np.sqrt(squares.min(axis=1))
        widths.append((fellows > 0) * (outside - inside) / (np.maximum(inside, outside) + 1e-300))
    return float(np.average(np.concatenate(widths), weights=rows[-1].astype(float)))


def gap(within: float, k: int, sample: Block, seed: int) -> dict[str, float]:
    """Return the gap statistic (Tibshirani, Walther and Hastie, 2001) and its standard error.

    Its references are uniform in the box of the `sample`'s principal axes.
    """
    rows = sample[:-1].T - sample[:-1].mean(axis=1, dtype=float)
    sides = np.ptp(rows @ np.linalg.eigh(rows.T @ rows)[1], axis=0)
    n, logs = min(len(rows), max(_REFERENCE_ROWS, 10 * k)), []
    for reference in range(_REFERENCES):
        random = stream(seed, "references", reference)  # the same at every K
        block = as_block((random.random((n, len(sides))) - 0.5) * sides, sample.dtype)
        fit = fit_block(KMeans(draw_seeds(block, k, "k-means++", random)), block, Stop())
        logs.append(math.log(fit.loss / n + 1e-300))
    error = float(np.std(logs)) * math.sqrt(1 + 1 / len(logs))
    return {"gap": float(np.mean(logs)) - math.log(within + 1e-300), "gap_se": error}
