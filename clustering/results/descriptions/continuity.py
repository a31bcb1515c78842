"""Matches new clusters with those of the previous run, so that a segment keeps its id."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from clustering.arrays import Floats, Integers
from clustering.columns.column import Column
from clustering.columns.levels import tidy
from clustering.columns.reading import Reading
from clustering.errors import listed
from clustering.results.stored.fitted import FittedModel

_REACH = 1.5  # times the sum of two clusters' deviations, on the line between their centres
_MOST_PAIRS, _FEWEST_CANDIDATES = 2**16, 4  # so all pairs are compared up to K 256
_CELLS_AT_ONCE = 2**23


def predecessor_of(name: str, previous: Mapping[str, FittedModel]) -> FittedModel | None:
    """Return the previous run's model of this `name`, or else its first model."""
    return previous.get(name) or next(iter(previous.values()), None)


def carried_ids(model: FittedModel, previous: FittedModel, next_id: int) -> Integers:
    """Return ids (k,), matching the most alike pairs first. New ids count up from `next_id`."""
    heirs: dict[int, int] = {}  # from a previous cluster's place to that of the one that follows it
    if shared := _shared_features(model, previous):
        (new, old), owners = map(list, zip(*shared, strict=True)), model.decoder.owners
        unit = model.scaler.scale[new]  # one ruler for both, whatever the previous scaling was
        centers, spreads = model.places[:, new] / unit, model.spreads[:, new] / unit
        before, old_spreads = (
            x / unit for x in _on_scales(previous, old, [owners[j] for j in new])
        )
        _match(heirs, _same_classes(model, previous))
        _match(heirs, _alike(centers, spreads, before, old_spreads))
        if 0 < len(heirs) < min(len(centers), len(before)):
            _match(heirs, _alike(centers, spreads, _moved(before, centers, heirs), old_spreads))
    ids = np.full(len(model.centers), -1, np.int32)
    ids[list(heirs.values())] = previous.ids[list(heirs)]
    ids[ids < 0] = next_id + np.arange((ids < 0).sum())
    return ids


def _match(heirs: dict[int, int], pairs: Iterable[tuple[int, int]]) -> None:
    """Add to `heirs` each pair of a new and an old cluster of which both are still free."""
    taken = set(heirs.values())
    for cluster, predecessor in pairs:
        if cluster not in taken and predecessor not in heirs:
            heirs[predecessor] = cluster
            taken.add(cluster)


def _moved(old: Floats, centers: Floats, heirs: dict[int, int]) -> Floats:
    """Return the `old` centres (k, d), each moved as the nearest one that has an heir has moved.

    When all rows shift, as days since a purchase do, a tight cluster soon leaves its own outline.
    """
    guides = old[list(heirs)]
    steps = centers[list(heirs.values())] - guides
    moved: Floats = old + steps[_nearest(old, guides, 1)[:, 0]]
    return moved


def _shared_features(model: FittedModel, previous: FittedModel) -> list[tuple[int, int]]:
    """Return, for each feature that both have, its position in each."""

    def places(fitted: FittedModel) -> dict[str, int]:  # formats 1 and 2 kept a level's padding
        columns = (replace(c, levels=tuple(map(tidy, c.levels))) for c in fitted.decoder.columns)
        return {name: j for j, name in enumerate(f for own in columns for f in own.features)}

    old = places(previous)
    return [(j, old[name]) for name, j in places(model).items() if name in old]


def _on_scales(
    model: FittedModel, features: list[int], columns: list[Column]
) -> tuple[Floats, Floats]:
    """Return the centres and spreads (k, m) in m `features`, on the scales of as many `columns`."""
    places, spreads = model.places[:, features], model.spreads[:, features]
    owners = model.decoder.owners
    for j, (own, column) in enumerate(zip((owners[i] for i in features), columns, strict=True)):
        if own.log_scale != column.log_scale:
            around = places[:, j] + np.outer([-1, 0, 1], spreads[:, j])
            low, places[:, j], high = column.on_scale(own.in_units(around))
            spreads[:, j] = (high - low) / 2
    return places, spreads


def changed_features(
    used: Sequence[Column], skipped: Mapping[str, str], previous: FittedModel
) -> str | None:
    """Return a note if the `used` columns are not those of the `previous` model."""

    def labelled(columns: Sequence[Column]) -> dict[tuple[str, bool], str]:
        return {
            (c.name, bool(c.category)): c.name + " as a category" * bool(c.category)
            for c in columns
        }

    now, before = labelled(used), labelled(previous.decoder.columns)
    added = [text for key, text in now.items() if key not in before]
    gone = [
        text + (f" ({skipped[key[0]]})" if key[0] in skipped else "")
        for key, text in before.items()
        if key not in now
    ]
    changes = [
        f"{how} {listed(own)}" for how, own in (("now also", added), ("no longer", gone)) if own
    ]
    if not changes:
        return None
    ids = "Segments keep their ids by the features that both runs have"
    return (
        f"The features are not those of the previous run: {'; '.join(changes)}. "
        f"{ids if now.keys() & before.keys() else 'They share none, so all ids are new'}. "
        "To pin the features, name them in --features."
    )


def changed_units(used: Sequence[Column], previous: FittedModel) -> Iterator[str]:
    """Yield a note on each `used` column whose numbers may not mean what they did before."""
    plain = Reading("number")
    before = {c.name: c.reading or plain for c in previous.decoder.columns if c.single}
    for column in used:
        now, old = column.reading or plain, before.get(column.name)
        if column.single and old and (now.form, now.unit) != (old.form, old.unit):
            yield (
                f'Column "{column.name}" holds {now}, but in the previous run it held {old}. If '
                "that changes its scale, segments lose their ids. To keep them, store it as before."
            )


def _same_classes(model: FittedModel, previous: FittedModel) -> list[tuple[int, int]]:
    """Pair the clusters of each known class, which continues itself wherever it is."""
    before: dict[object, list[int]] = {}
    for c, name in enumerate(previous.classes.to_pylist() if previous.classes else ()):
        before.setdefault(name, []).append(c)
    now = enumerate(model.classes.to_pylist() if model.classes else ())
    return [(c, old) for c, name in now if name is not None for old in before.get(name, ())]


def _alike(
    centers: Floats, spreads: Floats, old: Floats, old_spreads: Floats
) -> Iterator[tuple[int, int]]:
    """Return pairs of a new and an old cluster, the most alike in place and spread first.

    A cluster may continue one that it overlaps, or that has moved less than halfway to any other.
    Of many old clusters, each meets only the nearest.
    """
    nearest = _nearest(centers, old, max(_FEWEST_CANDIDATES, _MOST_PAIRS // len(centers)))
    clearance = np.full(len(old), np.inf)  # squared, to the next old centre
    for others in _nearest(old, old, _FEWEST_CANDIDATES).T:
        apart = np.square(old[others] - old).sum(axis=1)
        np.minimum(clearance, apart, out=clearance, where=others != np.arange(len(old)))
    cost = np.empty(nearest.shape)
    for i, c in enumerate(nearest.T):
        squares, theirs = np.square(centers - old[c]), old_spreads[c]
        apart = squares.sum(axis=1)
        deviations = np.sqrt(np.vecdot(squares, spreads**2)) + np.sqrt(
            np.vecdot(squares, theirs**2)
        )
        near = (apart <= _REACH * deviations) | (4 * apart < clearance[c])
        cost[:, i] = np.where(near, apart + np.square(spreads - theirs).sum(axis=1), np.inf)
    clusters, predecessors = np.arange(len(centers)).repeat(nearest.shape[1]), nearest.ravel()
    order = np.lexsort((predecessors, clusters, cost.ravel()))[: np.isfinite(cost).sum()]
    return zip(clusters[order].tolist(), predecessors[order].tolist(), strict=True)


def _nearest(points: Floats, centers: Floats, count: int) -> Integers:
    """Return (n, count or k) the places of the `centers` (k, d) nearest to `points` (n, d)."""
    if len(centers) <= count:
        return np.tile(np.arange(len(centers)), (len(points), 1))
    middle = centers.mean(axis=0)
    points, centers = (points - middle).astype(np.float32), (centers - middle).astype(np.float32)
    halves, found = np.vecdot(centers, centers) / 2, np.empty((len(points), count), int)
    for start in range(0, len(points), step := 1 + _CELLS_AT_ONCE // len(centers)):
        nearness = points[start : start + step] @ centers.T
        nearness -= halves
        for place in found[start : start + step].T:
            place[:] = nearness.argmax(axis=1)
            nearness[np.arange(len(place)), place] = -np.inf
    return found
