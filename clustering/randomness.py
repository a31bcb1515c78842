"""Every use of chance has a stream of its own, so that none disturbs another."""

import numpy as np

from clustering.arrays import Floats


def stream(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    return np.random.Generator(_bits(seed, purpose, *numbers))


def sampling_keys(seed: int, purpose: str, first_row: int, rows: int) -> Floats:
    """(rows,) uniform draws. A row's depends on its position alone, and not on its block."""
    return np.random.Generator(_bits(seed, purpose).advance(first_row)).random(rows)


def _bits(seed: int, purpose: str, *numbers: int) -> np.random.PCG64:
    return np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(*purpose.encode(), *numbers)))
