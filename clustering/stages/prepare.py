"""The stage `prepare`: settles the columns, scales and stores the rows, and draws the sample."""

from dataclasses import dataclass, replace

import dask.array as da

from clustering.arrays import Block
from clustering.errors import InputError
from clustering.features.budget import release_memory
from clustering.features.cache import Cache, longest_step
from clustering.features.fences import Fences
from clustering.features.gaps import keeps_gaps, scaled_means
from clustering.features.levels import with_levels
from clustering.features.possible import possible_ks
from clustering.features.sample import Sample, draw_sample
from clustering.features.scaler import Scaler
from clustering.features.source import Source
from clustering.features.strays import find_bulk
from clustering.features.summary import (
    check_rows_remain,
    summarize_rows,
)
from clustering.fitting.routes import Routes
from clustering.fitting.search import DEEPEST_BREATH
from clustering.job.idle import idle_warnings
from clustering.job.keys import Job, furthest_k, ks_of
from clustering.results.descriptions.continuity import changed_features, changed_units
from clustering.results.stored.fitted import FittedModel
from clustering.stages.context import RunContext, stage
from clustering.stages.memory import plan_memory, routes_for
from clustering.stages.settle import fit_scaler, settle
from clustering.stages.workspace import Workspace


@dataclass(frozen=True)
class Features:
    """The scaled rows that the models are fitted to."""

    source: Source  # with its columns settled
    scaler: Scaler
    rows: da.Array  # (n, d + 1), without the strays
    sample: Sample
    ks: list[int]  # those asked for that the rows allow
    routes: Routes


@stage
def prepare(run: RunContext[Job], source: Source) -> Features:
    """Turn the table into scaled blocks in the block store, and a sample of them in memory."""
    job, space = run.job, run.space
    previous = next(iter(run.start.previous.values()), None)  # a run's models share their columns
    if previous and run.start.carries:
        return _as_before(run, source, previous)
    source, bulk, _ = settle(source, job, space, previous)
    columns = source.columns
    if previous and (change := changed_features(columns.used, columns.skipped, previous)):
        space.warn(change)
    for note in changed_units(columns.used, previous) if previous else ():
        space.warn(note)
    for warning in idle_warnings(job):
        space.warn(warning)
    asked = ks_of(job, len(source.class_rows))
    scaler = fit_scaler(source, bulk, job, space)
    rows = _stored(source, scaler, bulk.crossed, space)
    sample, routes = _sampled(run, source, scaler, rows, bulk.summary.pilot(scaler))
    ks = possible_ks(asked, source, sample, space.warn)
    return Features(source, scaler, rows, sample, ks, routes)


def _as_before(run: RunContext[Job], source: Source, previous: FittedModel) -> Features:
    """Scale the rows as the `previous` model does, which spares the read that settles columns."""
    job, space, scaler, table = run.job, run.space, previous.scaler, source.table
    source = replace(source, skew=previous.skew, class_rows=_class_rows(source, space))
    plan_memory(source, job, space)
    no_fences, step = Fences.open(len(scaler.features)), _step(run, source)
    rows = _stored(source, scaler, scaler.fences or no_fences, space, step)
    # With no `min_share` there are no fences, and a draw of rows may fall short by chance.
    least = (1 - job.min_share) * table.rows if job.min_share or step == 1 else 1
    if not run.revision and step * len(rows) < least:
        # So many rows beyond the fences may be a new group, so those are placed anew.
        summary = summarize_rows(source, job.seed, space.workers, no_fences)
        check_rows_remain(table, source.decoder, summary.counts, summary.moments.weight.max())
        bulk = find_bulk(source, summary, job, space.workers, space.warn)
        scaler = replace(scaler, fences=bulk.fences)
        space.drop_blocks()
        rows = _stored(source, scaler, bulk.crossed, space, step)
    sample, routes = _sampled(run, source, scaler, rows)
    if sample.distinct < (k := max(len(model.ids) for model in run.start.previous.values())):
        raise InputError(
            f"{table.name}: there are only {sample.distinct:,} distinct rows, too few for the "
            f"{k:,} clusters of the previous run. Check the input, or use --search sample."
        )
    return Features(source, scaler, rows, sample, [k], routes)


def _step(run: RunContext[Job], source: Source) -> int:
    """Return how many rows each stored one stands for. To store them all is a refit's main cost."""
    job, baselines = run.job, [model.baseline for model in run.start.previous.values()]
    if run.revision or job.tol is not None or job.sizes or job.label or source.columns.weight:
        return 1
    smallest = min(min(baseline.shares) if baseline else 0 for baseline in baselines)
    return longest_step(source.table.rows, smallest)


def _class_rows(source: Source, space: Workspace) -> tuple[int, ...]:
    """Count the rows of each known class, which must be those that the model has."""
    if not (label := source.columns.label):
        return ()
    counted = with_levels(source, space.workers)
    if counted.columns.label != label:
        raise InputError(
            f'{source.table.name}: the classes in "{label.name}" are not those of the previous '
            "run. Run the job once with --search sample."
        )
    return counted.class_rows


def _stored(
    source: Source, scaler: Scaler, fences: Fences, space: Workspace, step: int = 1
) -> da.Array:
    cache = Cache(space.name, source.decoder, scaler, fences, step)
    rows, kept = cache.load(source.table, space.workers)
    if not kept:
        space.warn(
            "The scratch disk is full, so some rows are decoded again in each pass, which is slow. "
            "Name a folder with more room in --scratch, or raise --memory."
        )
    release_memory()
    return rows


def _sampled(
    run: RunContext[Job], source: Source, scaler: Scaler, rows: da.Array, pilot: Block | None = None
) -> tuple[Sample, Routes]:
    job, workers = run.job, run.space.workers
    means = scaled_means(scaler) if keeps_gaps(source.decoder, scaler) else None
    distinct = furthest_k(job, len(source.class_rows)) + DEEPEST_BREATH + 1
    if run.start.carries:
        distinct = max(distinct, *(len(model.ids) + 1 for model in run.start.previous.values()))
    routes = routes_for(source, job)
    sample = draw_sample(
        rows, distinct, job.seed, workers, source.class_rows, means, pilot, routes.sample_rows
    )
    return sample, routes
