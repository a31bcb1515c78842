"""Weighs the source columns, by stretching their features in the scaled space."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from clustering.columns.names import Choice, chosen
from clustering.errors import InputError, listed
from clustering.features.scaler import Scaler
from clustering.features.source import Source


def weighed(scaler: Scaler, source: Source, importance: Mapping[str, float]) -> Scaler:
    """Return the scaler under which each column adds `importance` times as much to a square.

    The keys are names or patterns. A name wins over a pattern, and a later pattern over an earlier.
    """
    used = [column.name for column in source.decoder.columns]
    factors = dict.fromkeys(used, (Choice.ALL, 1.0))
    for name, factor in importance.items():
        meant = chosen(source.table, [name], "importance")
        if meant.keys().isdisjoint(used):
            raise InputError(
                f'{source.table.name}: --importance names "{name}", but the clusters are found by '
                f"{listed(used)}. Add it to --features, or take it out of --importance."
            )
        factors |= {c: (meant[c], factor) for c in used if meant.get(c, 0) >= factors[c][0]}
    stretch = np.sqrt([factors[column.name][1] for column in source.decoder.owners])
    return replace(scaler, scale=scaler.scale / stretch)
