"""The stage `label`: the last pass, which writes each row's cluster."""

from collections.abc import Callable

import numpy as np

from clustering.features.budget import release_memory
from clustering.features.decoding import Decoder
from clustering.features.gaps import row_warnings
from clustering.features.scaler import out_of_range
from clustering.features.source import Source
from clustering.features.summary import check_rows_remain
from clustering.inputs.frames import FrameCopy
from clustering.job import Job, ScoreJob
from clustering.job.keys import ignored_keys
from clustering.results.descriptions.sizes import size_warnings
from clustering.results.stored.labels import Labelled, Labeller
from clustering.stages.context import AnyJob, Models, RunContext, stage
from clustering.stages.memory import plan_memory
from clustering.stages.publish import Outcome


@stage
def label(run: RunContext[AnyJob], source: Source, outcome: Outcome) -> Labelled:
    """Write the labels into the draft, and return what that pass learned about the clusters."""
    start, draft, space = run.start, run.draft, run.space
    job, decoder = start.job, source.decoder
    if isinstance(job, ScoreJob):
        plan_memory(source, job, space, sum(len(model.ids) for model in outcome.models))
    release_memory()  # which earlier stages took from NumPy, and Arrow could not reuse
    # Positions join labels to their rows if no column is kept, and to a filtered frame's index.
    with_origin = not source.columns.keep or bool(job.where and isinstance(job.data[0], FrameCopy))
    labeller = Labeller(
        outcome.models,
        _comparable(start.previous, decoder) if isinstance(job, Job) else {},
        decoder,
        source.columns,
        job.probabilities,
        source.table.rows,
        isinstance(job, ScoreJob),
        with_origin,
    )
    labelled = labeller.write(source.table, draft, space.workers)
    counts, summary = labelled.counts, labelled.summaries[outcome.models[0].name]
    check_rows_remain(source.table, decoder, counts, float(summary.weights.clusters.sum()))
    if not (finite := np.isfinite(summary.profile.scatter).all(axis=0)).all():
        raise out_of_range(decoder.features[finite.argmin()])
    models = [model.unscaled for model in outcome.models]
    for warning in row_warnings(counts, decoder, outcome.models[0].scaler, models):
        space.warn(warning)
    for warning in labelled.described.warnings(counts.used):
        space.warn(warning)
    if isinstance(job, Job):
        _warn_of_sizes(job, outcome, labelled, space.warn)
    if labelled.zero_vectors:
        space.warn(
            f"{labelled.zero_vectors:,} rows are zero in the scaled space, so they have no "
            "direction and their cluster is arbitrary. Remove them, or use --metric euclidean."
        )
    return labelled


def _comparable(previous: Models, decoder: Decoder) -> Models:
    """Return the `previous` models if this run reads all their columns, whatever the levels."""

    def kinds(columns: Decoder) -> set[tuple[str, int | None, bool]]:
        return {(c.name, c.width, bool(c.category)) for c in columns.columns}

    return {name: m for name, m in previous.items() if kinds(m.decoder) <= kinds(decoder)}


def _warn_of_sizes(
    job: Job, outcome: Outcome, labelled: Labelled, warn: Callable[[str], None]
) -> None:
    raised = job.min_share > Job.model_fields["min_share"].default
    for model in outcome.models:
        limits = None if "sizes" in ignored_keys(job, model.name) else job.sizes
        summary = labelled.summaries[model.name]
        for warning in size_warnings(model, summary, limits, job.min_share if raised else 0):
            warn(f"{model.name}: {warning}")
