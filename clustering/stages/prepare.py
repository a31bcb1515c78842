"""The stage `prepare`: settles the columns, scales and stores the rows, and draws the sample."""

from dataclasses import dataclass

import dask.array as da

from clustering.features.budget import Budget, reading_task
from clustering.features.cache import Cache
from clustering.features.gaps import keeps_gaps, scaled_means
from clustering.features.levels import with_levels
from clustering.features.sample import Sample, draw_sample
from clustering.features.scaler import Scaler
from clustering.features.source import Source
from clustering.features.summary import ColumnSummary, summarize_columns
from clustering.features.warnings import column_warnings
from clustering.fitting.search import DEEPEST_BREATH
from clustering.job.keys import BaseJob, Job, ks_of
from clustering.registry import model_class
from clustering.selection.possible import possible_ks
from clustering.stages.workspace import Workspace

_COPIES = 3  # of a fit's parameters: themselves, their statistics, and what the kernel is given
_PASS_COPIES = 10  # further fits' worth at each K, for the finalists and the merges of a pass


@dataclass(frozen=True)
class Features:
    source: Source  # with its columns settled
    scaler: Scaler
    rows: da.Array  # (n, d + 1)
    sample: Sample
    ks: list[int]  # those asked for that the rows allow


def plan_memory(source: Source, job: BaseJob, space: Workspace) -> Budget:
    d, numbers = source.columns.width, 0
    if isinstance(job, Job):
        ks = [k for k in ks_of(job, len(source.class_rows)) if k <= source.table.rows]
        numbers = sum(
            model_class(m).parameter_size(k, d, job.covariance) for m in job.model for k in ks
        )
        numbers *= _COPIES * (job.restarts + _PASS_COPIES)
    return space.fit_budget(source.table.rows * d, reading_task(source.table, d), 8 * numbers)


def settle(source: Source, job: Job, space: Workspace) -> tuple[Source, ColumnSummary, Budget]:
    """Read the rows to see which columns, and which of their values, there are to cluster by."""
    plan_memory(source, job, space)
    source = with_levels(source, space.workers)
    budget = plan_memory(source, job, space)
    source, surveyed = summarize_columns(source, job.seed, space.workers)
    for warning in column_warnings(source.decoder, surveyed):
        space.warn(warning)
    return source, surveyed, budget


def prepare(source: Source, job: Job, space: Workspace) -> Features:
    table, workers = source.table, space.workers
    source, surveyed, _ = settle(source, job, space)
    asked = ks_of(job, len(source.class_rows))
    scaler = surveyed.scaler(source.decoder, job.scale, job.metric)
    rows, kept = Cache(space.name, source.decoder, scaler).load(table, workers)
    if not kept:
        space.warn(
            "The scratch disk is full, so some rows are decoded again in each pass, which is slow. "
            "Name a folder with more room in --scratch, or raise --memory."
        )
    means = scaled_means(scaler) if keeps_gaps(source.decoder, scaler) else None
    sample = draw_sample(
        rows, max(asked) + DEEPEST_BREATH + 1, job.seed, workers, source.class_rows, means
    )
    return Features(source, scaler, rows, sample, possible_ks(asked, source, sample, space.warn))
