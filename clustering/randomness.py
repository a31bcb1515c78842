"""Every use of chance has a stream of its own, so that none disturbs another."""

import numpy as np


def stream(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    key = (*purpose.encode(), *numbers)
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
