"""How the segments differ: the table and the sentences that the page and the summary lead with."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice

import numpy as np

from clustering.report.charts import Look
from clustering.report.findings import joined
from clustering.report.grid import Cell, Grid, heat, shortened
from clustering.report.profile import Profile, ShownColumn
from clustering.results.descriptions.coverage import coverage
from clustering.results.descriptions.figures import percent

_MOST_COLUMNS, _MOST_CLUSTERED, _MOST_SENTENCES = 8, 4, 3
_SHORT_NAME = 24  # characters, which a sentence has room for
_PAGE_WIDTH = 960  # pixels, which a small laptop and a printed page both have
_NOTABLE = 0.1  # standard deviations between two segments' means, below which they are alike
_LESSER = 0.25  # of the best column's importance, below which another is not worth a word
_OUTSIZED = 1.5  # a segment's share of an amount over its share of the rows


def compared_columns(
    profile: Profile, fits: Callable[[list[list[Cell]]], bool]
) -> list[list[Cell]]:
    """Return as many columns as `fits` allows, and at least one, with the described ones first.

    Each has a header, a cell for each segment, and one for all rows.
    """
    columns: list[list[Cell]] = []
    for column in _in_order(profile)[:_MOST_COLUMNS]:
        own = list(_category(profile, column) if column.places[1:].size else _one(profile, column))
        if columns and not fits([*columns, own]):
            break
        columns.append(own)
    return columns


def comparison(profile: Profile, looks: Mapping[int, Look]) -> Grid:
    """Return the page's table, which has a row for each segment and one for all rows."""
    names = (Cell(n, look=looks[i]) for i, n in zip(profile.ids, profile.names, strict=True))
    shares = (
        Cell(percent(share), f"{rows:,}", bar=share / profile.shares.max())
        for share, rows in zip(profile.shares, profile.sizes, strict=True)
    )
    first = [
        [Cell("segment"), *names, Cell("All rows")],
        [Cell("rows"), *shares, Cell("100%", f"{sum(profile.metrics['sizes']):,}")],
    ]
    others = compared_columns(profile, lambda own: Grid.of_columns(first + own).width < _PAGE_WIDTH)
    return Grid.of_columns(first + others)


def legend(profile: Profile) -> str:
    """Say how to read the table, and which rows its figures cover."""
    columns, sentences = _in_order(profile), []
    if any(len(column.places) == 1 for column in columns):
        sentences.append("Figures are means or shares.")
    if any(len(column.places) > 1 for column in columns):
        sentences.append("A category shows its commonest value.")
    amounts = profile.has_totals and any(profile.shares_of_total(c) is not None for c in columns)
    sentences.append(coverage(profile.run))
    if amounts and any(profile.metrics["outliers_left_out"]):
        sentences.append("Shares of a total count the outliers too.")
    return " ".join(filter(None, sentences))


def takeaways(profile: Profile) -> list[str]:
    """Say how far the segments differ in each described column, and who holds most of an amount."""
    if len(profile.ids) < 2:
        return []
    ranges, amounts = [], dict[int, list[str]]()
    for column in _in_order(profile):
        if outsized := _outsized(profile, column):
            i, share = outsized
            amounts.setdefault(i, []).append(f"{percent(share)} of {column.name}")
        elif column.described:
            ranges.append(_range(profile, column))
    held = (
        f"Segment {_called(profile, i)} has "
        f"{joined([f'{percent(profile.shares[i])} of the rows', *own[:_MOST_SENTENCES]])}."
        for i, own in amounts.items()
    )
    return [*islice(filter(None, ranges), _MOST_SENTENCES), *islice(held, 2)]


def most_important(profile: Profile) -> list[str]:
    """Return the names of the few columns that part the segments most, lists among them."""
    echoes = {own.name for own in profile.clustered} - {own.name for own in _distinct(profile)}
    first, *others = (name for name in profile.importance if name not in echoes)
    least = _LESSER * profile.importance[first]
    return [first, *(name for name in others if profile.importance[name] >= least)][:3]


def _distinct(profile: Profile) -> list[ShownColumn]:
    """Return the columns that were clustered by, best first, but for those that echo another."""
    best = ((column, profile.most_telling(column)) for column in profile.clustered)
    return [column for column, _ in profile.without_echoes(best)]


def _in_order(profile: Profile) -> list[ShownColumn]:
    clustered = profile.clustered
    if len(clustered) > _MOST_CLUSTERED:
        clustered = _distinct(profile)[:_MOST_CLUSTERED]
    return profile.described + clustered


def _one(profile: Profile, column: ShownColumn) -> Iterator[Cell]:
    """Yield the cells of a number or a flag."""
    j, shares = column.places[0], profile.shares_of_total(column)
    yield Cell(column.name, profile.level(column, j))
    for i, mean in enumerate(profile.means[:, j]):
        note = "" if shares is None else f"{percent(shares[i])} of total"
        yield Cell(profile.write(j, mean), note, shade=heat(profile.apart[i, j]))
    yield Cell(profile.write(j, profile.overall[j]))


def _category(profile: Profile, column: ShownColumn) -> Iterator[Cell]:
    """Yield the cells of a category, each with the level that is commonest there."""
    yield Cell(column.name)
    for means in (*profile.means, profile.overall):
        j = column.places[means[column.places].argmax()]
        yield Cell(profile.level(column, j) if means[j] > 0 else "", profile.write(j, means[j]))


def _called(profile: Profile, i: int) -> str:
    name = profile.names[i]
    return f"{profile.ids[i]} ({name})" if len(name) <= _SHORT_NAME else str(profile.ids[i])


def _outsized(profile: Profile, column: ShownColumn) -> tuple[int, float] | None:
    """Return the segment that holds far more of an amount than of the rows, and its share."""
    shares = profile.shares_of_total(column)
    if shares is None or profile.run.get("weight"):  # a weighted total and a count do not compare
        return None
    excess = np.where(shares > _OUTSIZED * profile.shares, shares - profile.shares, 0)
    i = int(excess.argmax())
    return (i, shares[i]) if excess[i] else None


def _range(profile: Profile, column: ShownColumn) -> str:
    j = profile.most_telling(column)
    means = profile.means[:, j]
    if np.isfinite(means).sum() < 2:
        return ""
    low, high = int(np.nanargmin(means)), int(np.nanargmax(means))
    if means[high] - means[low] <= _NOTABLE * profile.spreads[j]:
        return f"{column.name} is much the same in these segments."
    subject = (
        shortened(profile.features[j]) if profile.is_share[j] else f"The mean of {column.name}"
    )
    return (
        f"{subject} is {profile.write(j, means[high])} in segment {_called(profile, high)}, and "
        f"{profile.write(j, means[low])} in segment {_called(profile, low)}."
    )
