"""The first half of `prepare`, which `inspect` shares: settles the columns and their scales."""

from collections.abc import Callable
from dataclasses import replace

from clustering.errors import listed
from clustering.features.budget import Budget
from clustering.features.fences import Fences
from clustering.features.importance import weighed
from clustering.features.levels import with_levels
from clustering.features.scaler import Scaler
from clustering.features.shares import Shares
from clustering.features.skew import long_tails
from clustering.features.source import Source
from clustering.features.strays import Bulk, find_bulk
from clustering.features.summary import (
    ColumnSummary,
    summarize_columns,
    summarize_rows,
    value_warnings,
)
from clustering.job.importance import parse_importance
from clustering.job.keys import Job
from clustering.registry import AUTO
from clustering.results.stored.fitted import FittedModel
from clustering.stages.memory import plan_memory
from clustering.stages.workspace import Workspace


def settle(
    source: Source, job: Job, space: Workspace, previous: FittedModel | None = None
) -> tuple[Source, Bulk, Budget]:
    """Read the rows to see which columns, and which of their values, there are to cluster by."""
    plan_memory(source, job, space)
    source = with_levels(source, space.workers)
    budget = plan_memory(source, job, space)
    source, surveyed = summarize_columns(source, job.seed, space.workers, space.warn)
    source, summary = _with_skew(source, surveyed, job, previous, space.warn), surveyed
    if any(column.evened for column in source.columns.used):
        summary = summarize_rows(source, job.seed, space.workers, Fences.open(len(summary.low)))
    bulk = find_bulk(source, summary, job, space.workers, space.warn)
    for warning in value_warnings(source.decoder, surveyed, bulk.fences):
        space.warn(warning)
    return source, bulk, budget


def _with_skew(
    source: Source,
    summary: ColumnSummary,
    job: Job,
    previous: FittedModel | None,
    warn: Callable[[str], None],
) -> Source:
    """Even out the long tails, or else say that it would help."""
    usual = previous.skew if previous else "even" if AUTO in job.model else "keep"
    if job.skew == "keep":
        return source
    scales = dict(long_tails(source.decoder, summary.subsample))
    if job.skew == "auto" and usual == "keep":
        if scales:
            warn(
                f"The long tails of {listed(scales)} will give a few rows clusters of their own. "
                "To even them out, add --skew even."
            )
        return source
    if previous and previous.skew == "even":  # or a segment would move although its rows did not
        before = {c.name: c.evened for c in previous.decoder.columns if not c.log}
        plain = [c.name for c in source.columns.used if c.single and not c.log]
        scales = {name: own for name in plain if (own := before.get(name, scales.get(name)))}
    if scales:
        warn(
            f"Evened out the long tails of {listed(scales)}; results stay in your units. To "
            "cluster them as they are, add --skew keep."
        )
    return source.evened(scales)


def fit_scaler(source: Source, bulk: Bulk, job: Job, space: Workspace) -> Scaler:
    decoder, summary = source.decoder, bulk.summary
    method = "standard" if job.scale == "auto" else job.scale
    scaler = replace(summary.scaler(decoder, method, job.metric), fences=bulk.fences)
    if job.scale == "auto":
        shares = Shares.of(decoder, summary)
        for note in shares.notes(decoder):
            space.warn(note)
        scaler = replace(scaler, scale=shares.scale(scaler.scale, summary.moments.variance[0]))
    return weighed(scaler, source, parse_importance(job.importance))
