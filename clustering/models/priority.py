"""Priority sampling (Duffield, Lund and Thorup, 2007), whose samples merge over blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clustering.arrays import Block, Floats


@dataclass(frozen=True)
class Drawn:
    """The rows that are still in the running, with their importance and priority (n,).

    A row's priority is its importance over a random number from 0 to 1.
    """

    block: Block
    importance: Floats
    priority: Floats
    floor: float  # the highest priority that a row which is out can have had

    def top(self, count: int) -> "Drawn":
        """Keep the `count` rows of the highest priority, as far as they are above the floor."""
        floor = self.floor
        if len(self.priority) > count:
            floor = max(floor, np.partition(self.priority, -count - 1)[-count - 1])
        if len(kept := np.flatnonzero(self.priority > floor)) == len(self.priority):
            return self
        return Drawn(self.block.take(kept, 1), self.importance[kept], self.priority[kept], floor)

    @classmethod
    def joined(cls, parts: Sequence["Drawn"]) -> "Drawn":
        arrays = zip(*((own.block, own.importance, own.priority) for own in parts), strict=True)
        block, importance, priority = map(np.hstack, arrays)
        return cls(block, importance, priority, max(own.floor for own in parts))

    def __add__(self, other: "Drawn") -> "Drawn":
        return Drawn.joined([self, other])

    def weighted(self, count: int) -> Block:
        """Return the top `count` rows, with weights that make sums over them unbiased."""
        top = self.top(count)
        block = top.block.copy() if top is self else top.block
        block[-1] *= np.maximum(top.floor / top.importance, 1)
        return block
