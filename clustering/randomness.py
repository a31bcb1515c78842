"""Every use of chance has a stream of its own, so that none disturbs another."""

import numpy as np

from clustering.arrays import Floats


def stream(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    key = (*purpose.encode(), *numbers)
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def luck(seed: int, purpose: str, first_row: int, rows: int) -> Floats:
    """(rows,) uniform draws. A row's depends on its position alone, and not on its block."""
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=tuple(purpose.encode())))
    return np.random.Generator(bits.advance(first_row)).random(rows)
