"""The command `inspect`: shows what a run would make of its input, and fits nothing."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clustering.columns.column import Column
from clustering.columns.reasons import Role
from clustering.errors import InputError
from clustering.features.decoding import Decoder
from clustering.features.source import Source
from clustering.inputs import int96
from clustering.inputs.batch import Batch
from clustering.inputs.files import find_files
from clustering.inputs.kinds import NOTHING, NUMBERS
from clustering.inputs.table import Span
from clustering.job import Job
from clustering.job.keys import NO_RUN, models_of
from clustering.models.contract import Density
from clustering.registry import AUTO, model_class
from clustering.results.descriptions.figures import as_date
from clustering.results.output.pointer import latest_run, run_at
from clustering.results.stored.fitted import read_models
from clustering.stages.context import Models
from clustering.stages.scan import open_source
from clustering.stages.settle import fit_scaler, settle
from clustering.stages.workspace import Workspace
from clustering.storage import locate, reaching

_LABEL_BYTES, _LIKELIHOOD_BYTES = 9, 8  # a row's, compressed, without kept columns

End = tuple[float, float | str]  # a value's place in the order, and the value as it is shown
Range = tuple[int, list[End]]  # missing values, and values among which are the least and greatest


def inspect(job: Job) -> dict[str, Any]:
    """Return each column's role and range, and the memory and disk that the job would need."""
    job = job.dated().relative_to(Path.cwd())
    with Workspace(job) as space:
        files = find_files(job.data, locate(job.out), space.warn)
        previous = _previous_models(job, space.warn)
        source = open_source(job, list(files), previous, space)
        source, bulk, budget = settle(source, job, space, next(iter(previous.values()), None))
        fit_scaler(source, bulk, job, space)  # for its note
        surveyed = bulk.summary
        table = source.table
        spans = table.spans(max(source.columns.width, len(table.types)))
        ranges = space.workers.read(lambda span: list(_ranges(source, span)), spans)
        converted = sum(file.stat().st_size for file in space.store.folder.iterdir())

    cached = 4 * (source.columns.width + 1) * surveyed.rows
    batches = [batch for span in ranges for batch in span]
    return {
        "rows": {"read": table.rows, "used": surveyed.counts.used},
        "outliers": {"rows": surveyed.counts.used - surveyed.rows},
        "features": source.decoder.features,
        "skipped": source.columns.skipped,
        "columns": [
            _column(source, name, [batch[name] for batch in batches]) for name in table.types
        ],
        "bytes": {
            "memory": max(budget.least, space.memory - max(budget.cache - cached, 0)),
            "scratch": converted + max(cached - budget.cache, 0),
            "output": table.rows
            * sum(
                _LABEL_BYTES + _LIKELIHOOD_BYTES * issubclass(model_class(name), Density)
                for name in models_of(job)[-1 if AUTO in job.model else 0 :]
            ),
        },
        "warnings": space.warnings,
    }


def _previous_models(job: Job, warn: Callable[[str], None]) -> Models:
    """Return the models that a run would carry on from, since it treats columns as they did."""
    if job.previous == NO_RUN:
        return {}
    try:
        with reaching(place := locate(job.previous or job.out)):
            origin = run_at(place) if job.previous else latest_run(place)
            return read_models(origin) if origin else {}
    except (InputError, OSError) as error:  # to look at a table needs no rights to `out`
        warn(f"The previous run cannot be read, so this shows a first run. {error}")
        return {}


def _ranges(source: Source, span: Span) -> Iterator[dict[str, Range]]:
    for batch in span.read(list(source.table.types)):
        yield {name: _range(source, batch, name) for name in source.table.types}


def _range(source: Source, batch: Batch, name: str) -> Range:
    kinds = source.table.types[name]
    used, weight = source.columns.records[name], source.columns.weight
    used = weight if weight and used.role == Role.WEIGHT else used
    numeric = used.role in (Role.FEATURE, Role.WEIGHT)
    if numeric or source.table.contents(name) <= {NUMBERS, NOTHING}:
        column = used if numeric else Column(name)
        raw = Decoder((column,), None, "mean", source.missing_values).decode(batch)
        ends = float(np.fmin.reduce(raw.plain, None)), float(np.fmax.reduce(raw.plain, None))
        shown = as_date if column.is_date else float
        return int(raw.counts.missing[0]), [
            (end, shown(end)) for end in ends if not math.isnan(end)
        ]
    missing = sum(piece[name].null_count for piece in batch.pieces)
    if (
        len(kinds) == 1
        and pa.types.is_temporal(kind := next(iter(kinds)))
        and not pa.types.is_duration(kind)
    ):
        extremes = (pc.min_max(int96.readable(piece[name])).values() for piece in batch.pieces)
        return missing, [_moment(end) for two in extremes for end in two if end.is_valid]
    return missing, []


def _moment(value: pa.Scalar) -> End:
    """Text would put the year 10000 first, and pieces of INT96 can differ in their unit."""
    factor = 1000 if getattr(value.type, "unit", None) == "us" else 1
    return value.value * factor, value.cast(pa.string()).as_py()


def _column(source: Source, name: str, ranges: list[Range]) -> dict[str, Any]:
    ends = [shown for _, shown in sorted(end for _, found in ranges for end in found)]
    column, weight = source.columns.records[name], source.columns.weight
    role, reason = column.role, column.why
    if weight and weight.name == name:
        role, reason = Role.WEIGHT, "named in --weight" + f"; {weight.why}" * bool(weight.reading)
    elif role == Role.LABEL:
        reason = "named in --label"
    return {
        "name": name,
        "type": ", ".join(sorted(source.table.contents(name))),
        "role": role.value,
        "reason": reason,
        "kept": any(field.name == name for field in source.columns.keep),
        "missing": sum(missing for missing, _ in ranges) / source.table.rows,
        "min": ends[0] if ends else None,
        "max": ends[-1] if ends else None,
    }
