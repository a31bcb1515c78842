"""The SELECT that labels a table as a fitted model does: read, scale, and choose."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from clustering.errors import InputError, listed
from clustering.features.gaps import keeps_gaps
from clustering.models.contract import Partial
from clustering.results.sql.columns import ColumnReader
from clustering.results.sql.dialects import Dialect
from clustering.results.sql.formula import FormulaWriter
from clustering.results.sql.steps import Steps, TooLarge, case, check_length, joined, minus, number
from clustering.results.stored.fitted import FittedModel


def labelling_query(
    model: FittedModel, dialect: Dialect, source: str, warn: Callable[[str], None]
) -> str:
    """Return a SELECT of the columns of the table `source`, with `cluster` and `segment`."""
    table, formula, d = dialect.table(source), model.scaled.formula(), len(model.features)
    observed = keeps_gaps(model.decoder, model.scaler) and isinstance(model.unscaled, Partial)
    allowed = [np.full(d, observed)]
    # Gaps among p correlated numbers take p^3 terms, so fall back on those that training had.
    covariances = formula.first.covariances
    if observed and model.baseline and covariances is not None and covariances.ndim == 3:
        levels = np.arange(d) >= covariances.shape[1]
        allowed.append(levels | (np.array(model.baseline.missing) > 0))
    for gaps in allowed:
        try:
            query = _query(model, Steps(dialect), table, observed, gaps)
        except TooLarge as error:
            size = str(error)
            continue
        if observed and not gaps.all():
            names = dict.fromkeys(model.decoder.owners[j].name for j in np.flatnonzero(~gaps))
            warn(
                f"A row that lacks a value in {listed(names)} gets no cluster, since the query for "
                "that would be too large. Training had no such rows. To label them too, train with "
                "--covariance diag, or use `clustering score`."
            )
        return query
    raise InputError(
        f"The query for this {model.name} model would have {size}: it compares a row with "
        f"{sum(len(own.centers) for own in formula.contests):,} centres in {d:,} features. "
        "Train a smaller model, or label the rows with `clustering score`."
    )


def _query(
    model: FittedModel, steps: Steps, table: str, observed: bool, gaps: NDArray[np.bool_]
) -> str:
    """Write the query. If `observed`, gaps stay NULL, and only those in `gaps` (d,) get a label."""
    decoder, formula = model.decoder, model.scaled.formula()
    read = [ColumnReader(column, decoder, steps).read() for column in decoder.columns]
    features = _scaled(model, [x for own in read for x in own.features], steps, fill=not observed)
    needs = [own.whole for own in read] if decoder.missing == "drop" else []
    if decoder.missing == "observed":
        needs.append(f"({joined('OR', (own.some for own in read))})")
    if observed:
        needs += [f"{features[j]} IS NOT NULL" for j in np.flatnonzero(~gaps)]
    part = FormulaWriter(features, gaps, steps).part(formula)
    if needs:
        part = steps.let("part", case("", [(steps.let("usable", joined("AND", needs)), part)]))
    ids, names = model.ids.tolist(), model.names or [f"cluster {i}" for i in model.ids]
    columns = {
        steps.dialect.identifier("cluster"): [str(ids[c]) for c in formula.owners],
        steps.dialect.identifier("segment"): [steps.dialect.text(names[c]) for c in formula.owners],
    }
    query = steps.select(table, part, columns)
    check_length(len(query))
    return query


def _scaled(model: FittedModel, values: list[str], steps: Steps, fill: bool) -> list[str]:
    """Do to the d `values` what the columns' log scales and the model's scaler do."""
    scaler, features = model.scaler, []
    for j, (column, value) in enumerate(zip(model.decoder.owners, values, strict=True)):
        if log := column.log_scale:
            offset, unit = minus(value, log.origin), number(log.unit)
            value = minus(f"SIGN({offset}) * {unit} * LN(1 + ABS({offset}) / {unit})", -log.origin)
        if fill:
            value = f"COALESCE({value}, {number(scaler.mean[j])})"
        scaled = f"({minus(value, scaler.center[j])}) / {number(scaler.scale[j])}"
        features.append(steps.let("z", scaled))
    if scaler.metric != "cosine":
        return features
    length = steps.let("length", f"SQRT({joined('+', (f'{x} * {x}' for x in features))})")
    return [steps.let("z", f"{x} / COALESCE(NULLIF({length}, 0), 1)") for x in features]
