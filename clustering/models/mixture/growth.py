"""Fits quick mixtures of ever more components, to see which size and covariance suit a table."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clustering.arrays import Block, Integers, classless
from clustering.models.contract import Settings
from clustering.models.iteration import Fit, Stop, fit_block
from clustering.models.kmeans import KMeans
from clustering.models.mixture.covariance import whiteners
from clustering.models.mixture.model import Mixture
from clustering.models.seeding import draw_seeds
from clustering.models.thinning import thinned
from clustering.randomness import stream

FEW_FEATURES = 3  # in which fits are cheap, and a curve may pay only with many components
_ROWS, _WORK = 4000, 2**23  # the work is rows times the numbers that one component holds
_ROWS_EACH = 8  # of a component, on average
_MOST_SPHERED = 8  # components, beyond which plain K-means has enough pieces for any direction
_STARTS, _FEW_ROWS = 3, 1000  # a small table has more optima, and time to try them
_PATIENCE = 3  # sizes in a row that fit no better
QUICK = Stop(max_iter=100, tol=3e-4, momentum=True)
_MOST_FULL = 100  # features, beyond which whole covariance matrices are not tried


def covariance_types(d: int) -> tuple[str, ...]:
    """Return the types that are tried for `d` features where the job names none."""
    return ("tied", "full") if d <= _MOST_FULL else ("diag", "spherical")


def small_sample(sample: Block, least: int, seed: int) -> Block:
    """Thin the `sample` to as many rows as many quick mixtures can afford, and `least` or more."""
    rows = max(min(_ROWS, _WORK // min(len(sample), _MOST_FULL) ** 2), 2 * least)
    block, taken = thinned(sample, None, rows, 0, stream(seed, "small sample"))
    if not taken.all():  # a row now vouches for itself alone, and not for those it stands for
        block[-1] /= block[-1].mean()
    return block


def quick_mixtures(
    block: Block,
    sizes: Sequence[int],
    settings: Settings,
    seed: int,
    price: float | None = None,
    least: int = 1,
) -> list[Fit]:
    """Fit each covariance type to `block` at the ascending `sizes`, until more stops paying.

    Returns the fits, the best by `penalized` first. The first size, and those up to `least`, are
    always fitted.
    """
    d, n = np.size(settings.resolution) + settings.categories.width, block.shape[1]
    seedable = np.nan_to_num(classless(block, d))  # a gap becomes the centre of the scaled space
    costs: dict[str, list[float]] = {name: [] for name in settings.covariance}
    fits: list[Fit] = []

    def may_pay(own: list[float], k: int) -> bool:
        stalled = d > FEW_FEATURES and own and min(own) not in own[-_PATIENCE:]
        return not (own and k > least and (stalled or k * _ROWS_EACH > n))

    for k in sizes:
        if not (types := tuple(name for name, own in costs.items() if may_pay(own, k))):
            break
        random = stream(seed, "quick mixture", k)
        for starts in _starts(block, seedable, k, replace(settings, covariance=types), random):
            fit = min((fit_block(s, block, QUICK) for s in starts), key=lambda fit: fit.loss)
            costs[starts[0].variant].append(penalized(fit, n, price))
            fits.append(fit)
    return sorted(fits, key=lambda fit: penalized(fit, n, price))


def _starts(
    block: Block, seedable: Block, k: int, settings: Settings, random: np.random.Generator
) -> list[list[Mixture]]:
    """Return the starts of each covariance type. The types share the partitions of K-means."""
    count = _STARTS if block.shape[1] <= _FEW_ROWS else 1
    seeds = [draw_seeds(seedable, k, "k-means++", random) for _ in range(count)]
    by_seeds = [Mixture.starts(some, block, settings) for some in seeds]
    by_type = [list(starts) for starts in zip(*by_seeds, strict=True)]
    with_matrices = [own for own in by_type if not (own[0].rule.diagonal or own[0].anchors)]
    for _ in range(count if with_matrices and 1 < k <= _MOST_SPHERED else 0):
        labels = _sphered_labels(seedable, with_matrices[0][0], random)
        for own in with_matrices:
            centers, rule, categories = own[0].centers, own[0].rule, own[0].categories
            own.append(Mixture.of_partition(centers, seedable, rule, categories, labels=labels))
    return by_type


def _sphered_labels(block: Block, like: Mixture, random: np.random.Generator) -> Integers:
    """Label the rows (n,) for a mixture `like` this one, by K-means on uncorrelated numbers.

    Plain K-means only slices a direction that all columns share, such as overall size.
    """
    k, m = like.means.shape
    whole = Mixture.of_partition(like.centers[:1], block, like.rule, like.categories)
    sphered = block.copy()
    sphered[:m] = whiteners(whole.covariances)[0] @ (block[:m] - whole.means.T)
    start = KMeans(draw_seeds(sphered, k, "k-means++", random))
    return fit_block(start, sphered, Stop()).model.labels(sphered)


def penalized(fit: Fit, rows: int, price: float | None = None) -> float:
    """Return the deviance plus a `price` for each parameter. The default price gives BIC."""
    assert isinstance(fit.model, Mixture)
    return 2 * rows * fit.loss + fit.model.free_parameters * (price or math.log(rows))
