"""Finds each row's second-best cluster, and the columns that decided against it."""

from typing import Any, NamedTuple

import numpy as np

from clustering.arrays import Block, Floats, Integers
from clustering.features.decoding import Decoder
from clustering.models.contract import Model
from clustering.models.formula import Formula

_CELLS = 2**21  # of rows, components and features, at a time
_MOST_COLUMNS, _LEAST_SHARE = 3, 0.1  # a column is named if it does a tenth as much as the first


class _Rivals(NamedTuple):
    runners_up: Integers  # (n,) clusters
    margins: Floats  # (n,) how much more the runner-up costs than the row's own cluster
    columns: list[tuple[str, ...]]  # those that favour its own cluster, with the strongest first


def explanation(model: Model, ids: Integers, decoder: Decoder, block: Block) -> dict[str, Any]:
    """Return the columns (n,) that explain the labels which a scaled `model` gives a `block`."""
    formula, assigned = model.formula(), model.assign(block)
    rivals = _rivals(formula, decoder, block[:-1], assigned.labels)
    alone = len(ids) == 1
    return {
        "cluster": ids[assigned.labels],
        **{name: values.astype(float) for name, values in assigned.columns.items()},
        "runner_up": np.where(alone, -1, ids[rivals.runners_up]),
        "margin": np.where(alone, np.nan, rivals.margins),
        "decided_by": [()] * block.shape[1] if alone else rivals.columns,
    }


def spread_out(columns: dict[str, Any], used: Integers, rows: int, index: Any) -> Any:
    """Return a pandas table of so many `rows`, of which those `used` have these `columns`."""
    import pandas as pd

    table = pd.DataFrame(columns, index=used).reindex(range(rows))
    for name in ("cluster", "runner_up"):
        table[name] = table[name].fillna(-1).astype(int)
    table["decided_by"] = [own if isinstance(own, tuple) else () for own in table["decided_by"]]
    return table.set_axis(index) if isinstance(index, pd.Index) else table


def _rivals(formula: Formula, decoder: Decoder, rows: Floats, labels: Integers) -> _Rivals:
    """Find the runner-up of each of the scaled `rows` (d, n), whose clusters are `labels` (n,)."""
    (d, n), starts = rows.shape, [places[0] for places in decoder.places]
    found = _Rivals(np.empty(n, int), np.empty(n), [])
    size = 1 + _CELLS // (d * sum(len(contest.centers) for contest in formula.contests))
    for start in range(0, n, size):
        these = np.s_[start : start + size]
        costs, terms = formula.weigh(rows[:, these].astype(float))
        is_own, each = formula.owners[:, None] == labels[these], np.arange(costs.shape[1])
        own, other = (np.where(among, costs, np.inf).argmin(axis=0) for among in (is_own, ~is_own))
        found.runners_up[these] = formula.owners[other]
        found.margins[these] = np.maximum(costs[other, each] - costs[own, each], 0)
        leads = np.add.reduceat(terms[other, :, each] - terms[own, :, each], starts, axis=1)
        order = np.argsort(-leads, kind="stable")[:, :_MOST_COLUMNS]
        leads = np.take_along_axis(leads, order, axis=1)
        counts = ((leads > 0) & (leads >= _LEAST_SHARE * leads[:, :1])).sum(axis=1)
        for places, count in zip(order.tolist(), counts.tolist(), strict=True):
            found.columns.append(tuple(decoder.columns[i].name for i in places[:count]))
    return found
