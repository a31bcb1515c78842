"""The first pass: counts and moments, which settle the columns and their scaling."""

import operator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from clustering.errors import InputError
from clustering.features.decoding import LIGHTEST, Counts, Decoder
from clustering.features.moments import Moments
from clustering.features.scaler import out_of_range
from clustering.inputs.columns import Columns, no_features
from clustering.inputs.table import Span, Table
from clustering.workers import Workers


@dataclass(frozen=True)
class Survey:
    columns: Columns
    moments: Moments  # of its features, as one group


def survey(table: Table, columns: Columns, missing: str, named: bool, workers: Workers) -> Survey:
    """Skips the columns that hold nothing to cluster by, unless the user `named` the features."""
    decoder = Decoder(columns.features, columns.weight, missing)
    parts = workers.read(partial(_survey_span, decoder), table.spans(len(columns.features)))
    counts, moments = (reduce(operator.add, values) for values in zip(*parts, strict=True))
    gaps = dict(zip(decoder.columns, counts.missing, strict=True))

    unfit = {name: "has no values" for name in columns.features if gaps[name] == counts.read}
    if not (unfit and missing == "drop"):  # else they took every row with them
        check_rows_remain(table, decoder, counts, float(moments.weight.max()) or len(unfit))
        for j, name in enumerate(columns.features):
            if not np.isfinite(moments.scatter[0, j]):
                raise out_of_range(name)
            if not moments.weight[0, j]:
                unfit[name] = "has no values"
            elif not moments.scatter[0, j] and not named:
                unfit[name] = "is constant"
    if named and unfit:
        raise InputError(
            f'{table.name}: column "{next(iter(unfit))}" has no values. Take it out of --features.'
        )

    fit = [j for j, name in enumerate(columns.features) if name not in unfit]
    features = tuple(columns.features[j] for j in fit)
    columns = replace(columns, features=features, skipped=columns.skipped | unfit)
    if not features:
        raise no_features(table, columns.skipped)
    if missing == "drop" and any(gaps[name] for name in unfit):
        # Rows were dropped for the sake of columns that are now skipped.
        return survey(table, columns, missing, named, workers)
    return Survey(columns, moments.select(fit))


def check_rows_remain(table: Table, decoder: Decoder, counts: Counts, weight: float) -> None:
    if not counts.used:
        raise InputError(
            f"{table.name}: there are no rows left. {decoder.account(counts)} "
            "Use --missing mean, or leave such columns out with --exclude."
        )
    if weight < LIGHTEST * counts.used:
        raise InputError(
            f'{table.name}: the weights in column "{decoder.weight}" are all zero, or nearly. '
            "Multiply them by a power of ten, or name another column in --weight."
        )


def _survey_span(decoder: Decoder, span: Span) -> tuple[Counts, Moments]:
    raws = map(decoder.decode, span.read(decoder.columns))
    counts, moments = zip(*((r.counts, Moments.of(r.values, r.weights)) for r in raws), strict=True)
    return reduce(operator.add, counts), reduce(operator.add, moments)
