"""Whether rows thin out between neighbouring clusters. Slices of one group have no such valley."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clustering.arrays import Block, Floats, Integers
from clustering.models.contract import Model

# Places on the way from one centre (0) to the other (1), and how far from each rows are counted.
_CENTERS, _BETWEEN, _WINDOW = (0.0, 1.0), (0.35, 0.5, 0.65), 0.17
_TUBE_SHARE = 0.8  # of the wider cluster's rows, that the tube around the way takes in

_DEEP = 0.2  # a valley lacks at least this share of the rows at the thinner centre
_HOLLOW = 0.03  # a centre with less of its cluster's rows near it lies between groups
_LIKELY, _CERTAIN = 2.0, 4.0  # in standard errors


@dataclass(frozen=True)
class Valleys:
    """One for each cluster and its nearest neighbour. All are (pairs,)."""

    depths: Floats  # 1 if it is empty, 0 if it is level, and below that a ridge
    evidence: Floats  # in standard errors
    cores: Floats  # the weight at the thinner centre, as a share of the smaller cluster

    @property
    def depth(self) -> float:
        return float(self.depths.min())

    @property
    def anywhere(self) -> bool:
        """One valley, or all together, is beyond chance."""
        return self._together or bool(self._beyond(_CERTAIN).any())

    @property
    def everywhere(self) -> bool:
        return self._together and bool(self._beyond(_LIKELY).all())

    @property
    def cut_no_group(self) -> bool:
        """Every pair is parted, but where a cluster holds several groups around an empty centre."""
        certain = self._beyond(_CERTAIN)
        return bool(certain.any() and (certain | (self.cores < _HOLLOW)).all())

    def _beyond(self, errors: float) -> NDArray[np.bool_]:
        return (self.depths > _DEEP) & (self.evidence > errors)

    @property
    def _together(self) -> bool:
        pooled = self.evidence.sum() / np.sqrt(len(self.evidence))
        return bool(np.median(self.depths) > _DEEP and pooled > _CERTAIN)


def find_valleys(model: Model, block: Block) -> Valleys:
    """`model` has two clusters or more."""
    labels, pairs = model.assign(block).labels, set()
    for a, center in enumerate(model.centers):
        squares = np.square(model.centers - center).sum(axis=1)
        squares[a] = np.inf
        pairs.add((min(a, b := int(squares.argmin())), max(a, b)))
    return Valleys(*np.array([_valley(model, block, labels, *pair) for pair in sorted(pairs)]).T)


def _valley(
    model: Model, block: Block, labels: Integers, a: int, b: int
) -> tuple[float, float, float]:
    members = [labels == a, labels == b]
    if not (members[0].any() and members[1].any() and (model.centers[a] != model.centers[b]).any()):
        return 0.0, 0.0, 1.0
    along, aside = model.project(block[:-1], a, b)
    # A row pulls its own centre towards itself, which among many features digs a valley. Undo that.
    for place, own in enumerate(members):
        pull = block[-1, own] / block[-1, own].sum() * (aside[own] + (along[own] - place) ** 2)
        along[own] += pull * (1 - 2 * place)
    # All rows count, whoever's they are: two cells alone taper at their border, like a valley.
    inside = aside <= max(np.quantile(aside[own], _TUBE_SHARE) for own in members)
    # Centres that nearly coincide have narrow windows, which is no sign of emptiness.
    closeness = max(1.0, *(float(along[own].std()) for own in members))
    along, weights = along[inside], block[-1, inside].astype(float)
    floor, rim = (
        min((weights[np.abs(along - place) < _WINDOW] for place in places), key=np.sum)
        for places in (_BETWEEN, _CENTERS)
    )
    if not len(rim):
        return -1.0, 0.0, closeness - 1
    low, high = floor.sum(), rim.sum()
    # The likelihood ratio test that two counts have one rate, for weighted rows.
    ratio = sum(count * np.log(2 * count / (low + high)) for count in (low, high) if count)
    evidence = np.sqrt(max(2 * ratio, 0) * (low + high) / (floor @ floor + rim @ rim))
    core = closeness * high / min(block[-1, own].sum() for own in members)
    return (high - low) / max(high, low), np.copysign(evidence, high - low), core
