"""Seeded starting centres."""

import math

import numpy as np

from clustering.arrays import Block, Floats
from clustering.kernels.seeding import draw_centers


def generator(seed: int, model: str, k: int, restart: int) -> np.random.Generator:
    """Each fit has its own stream, so adding fits to a sweep leaves the others as they were."""
    return np.random.default_rng(
        np.random.SeedSequence(seed, spawn_key=(*model.encode(), k, restart))
    )


def draw_seeds(block: Block, k: int, init: str, random: np.random.Generator) -> Floats:
    """(k, d) distinct rows of `block`, by `k-means++` or at `random`, in proportion to weight."""
    by_distance = init == "k-means++"
    tries = 2 + int(math.log(k)) if by_distance else 1
    return draw_centers(block, random.random((k, tries)), by_distance)
