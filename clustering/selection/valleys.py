"""Whether rows thin out between neighbouring clusters. Slices of one group have no such valley."""

from dataclasses import dataclass

import numpy as np

from clustering.arrays import Block, Floats
from clustering.features.sample import Sample
from clustering.models.contract import Model

# Places on the way from one centre (0) to the other (1), and how far from each rows are counted.
_CENTERS, _BETWEEN, _WINDOW = (0.0, 1.0), (0.35, 0.5, 0.65), 0.17
_TUBE_SHARE = 0.8  # of the wider cluster's rows, that the tube around the way takes in

_DEEP = 0.8  # a valley holds at most this share of the rows at the thinner centre
_LIKELY, _CERTAIN = 2.0, 4.0  # in standard errors


@dataclass(frozen=True)
class Valleys:
    """One for each cluster and its nearest neighbour. All are (pairs,)."""

    floor: Floats  # the weight where the way between the centres is emptiest
    rim: Floats  # the weight at the thinner centre
    variance: Floats  # of rim - floor

    @property
    def depth(self) -> float:
        """Of the shallowest: 1 if it is empty, 0 if it is level, and below that a ridge."""
        return float(((self.rim - self.floor) / np.maximum(self.rim, self.floor)).min())

    @property
    def anywhere(self) -> bool:
        """One valley, or all together, is beyond chance."""
        deep = self.floor < _DEEP * self.rim
        return self._together or bool((deep & (self._evidence > _CERTAIN)).any())

    @property
    def everywhere(self) -> bool:
        return self._together and self.depth > 1 - _DEEP and bool(self._evidence.min() > _LIKELY)

    @property
    def _evidence(self) -> Floats:
        return (self.rim - self.floor) / np.sqrt(self.variance)

    @property
    def _together(self) -> bool:
        deep = np.median(self.floor / self.rim) < _DEEP
        return bool(deep and self._evidence.sum() > _CERTAIN * np.sqrt(len(self.rim)))


def unrounded(sample: Sample, random: np.random.Generator) -> Block:
    """The sample with each value spread over its step: gaps between counts part no groups."""
    block = sample.block.copy()
    for column, step in zip(block[:-1], sample.resolution, strict=True):
        column += step * (random.random(len(column)) - 0.5)
    return block


def find_valleys(model: Model, block: Block) -> Valleys:
    """`model` has two clusters or more."""
    labels, centers = model.assign(block).labels, model.centers
    pairs = set()
    for a, center in enumerate(centers):
        squares = np.square(centers - center).sum(axis=1)
        squares[a] = np.inf
        pairs.add((min(a, b := int(squares.argmin())), max(a, b)))

    found = []
    for a, b in sorted(pairs):
        way = model.standardized((centers[b] - centers[a])[:, None], (a, b))[:, 0]
        members = [labels == a, labels == b]
        if not (way.any() and members[0].any() and members[1].any()):
            found.append((1.0, 1.0, 1.0))  # level
            continue
        gaps = model.standardized(block[:-1] - centers[a][:, None], (a, b))
        along = way @ gaps / (way @ way)
        aside = np.einsum("dn,dn->n", gaps, gaps) - along**2 * (way @ way)
        # All rows count, whoever's they are: two cells alone taper at their border, like a valley.
        inside = aside <= max(np.quantile(aside[own], _TUBE_SHARE) for own in members) + 1e-9 * (
            way @ way
        )
        along, weights = along[inside], block[-1, inside].astype(float)
        floor, rim = (
            min((weights[np.abs(along - place) < _WINDOW] for place in places), key=np.sum)
            for places in (_BETWEEN, _CENTERS)
        )
        variance = floor @ floor + rim @ rim
        found.append((floor.sum(), rim.sum(), variance) if len(rim) else (1.0, 1e-9, 1.0))
    return Valleys(*np.array(found).T)
