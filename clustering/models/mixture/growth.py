"""Fits quick mixtures of ever more components, to see which size and covariance suit a table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from clustering.arrays import Block, classless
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
_STOP = Stop(max_iter=100, tol=3e-4, momentum=True)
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

    def series(own: Settings) -> Iterator[Fit]:
        costs: list[float] = []
        for k in sizes:
            stalled = d > FEW_FEATURES and costs and min(costs) not in costs[-_PATIENCE:]
            if costs and k > least and (stalled or k * _ROWS_EACH > n):
                return
            random = stream(seed, "quick mixture", k)
            seeds = (
                draw_seeds(seedable, k, "k-means++", random)
                for _ in range(_STARTS if n <= _FEW_ROWS else 1)
            )
            starts = [Mixture.starts(some, block, own)[0] for some in seeds]
            if 1 < k <= _MOST_SPHERED and not (starts[0].rule.diagonal or starts[0].anchors):
                starts += [_sphered_start(seedable, starts[0], random) for _ in starts]
            fits = (fit_block(start, block, _STOP) for start in starts)
            fit = min(fits, key=lambda fit: fit.loss)
            costs.append(penalized(fit, n, price))
            yield fit

    fits = [
        fit for name in settings.covariance for fit in series(replace(settings, covariance=(name,)))
    ]
    return sorted(fits, key=lambda fit: penalized(fit, n, price))


def _sphered_start(block: Block, like: Mixture, random: np.random.Generator) -> Mixture:
    """Start a mixture `like` this one from K-means on uncorrelated numbers of equal spread.

    Plain K-means only slices a direction that all columns share, such as overall size.
    """
    k, m = like.means.shape
    whole = Mixture.of_partition(like.centers[:1], block, like.rule, like.categories)
    sphered = block.copy()
    sphered[:m] = whiteners(whole.covariances)[0] @ (block[:m] - whole.means.T)
    start = KMeans(draw_seeds(sphered, k, "k-means++", random))
    labels = fit_block(start, sphered, Stop()).model.labels(sphered)
    return Mixture.of_partition(like.centers, block, like.rule, like.categories, labels=labels)


def penalized(fit: Fit, rows: int, price: float | None = None) -> float:
    """Return the deviance plus a `price` for each parameter. The default price gives BIC."""
    assert isinstance(fit.model, Mixture)
    return 2 * rows * fit.loss + fit.model.free_parameters * (price or math.log(rows))
