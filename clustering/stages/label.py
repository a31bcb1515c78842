"""The stage `label`: the last pass, which writes each row's cluster."""

from clustering.features.gaps import account_gaps
from clustering.features.source import Source
from clustering.features.summary import check_rows_remain
from clustering.job.keys import Job, ScoreJob
from clustering.results.output.folder import Draft
from clustering.results.stored.labels import Labelled, Labeller
from clustering.stages.load import Start
from clustering.stages.prepare import plan_memory
from clustering.stages.publish import Outcome
from clustering.stages.search import readable
from clustering.stages.workspace import Workspace


def label(
    source: Source, outcome: Outcome, start: Start, draft: Draft, space: Workspace
) -> Labelled:
    job, decoder = start.job, source.decoder
    if isinstance(job, ScoreJob):
        plan_memory(source, job, space)
    others = readable(start.earlier, source) if isinstance(job, Job) else []
    labeller = Labeller(
        outcome.models, others, decoder, source.columns.keep, job.probabilities, source.table.rows
    )
    labelled = labeller.write(source.table, draft, space.workers)
    counts, statistics = labelled.counts, labelled.portraits[outcome.models[0].name].statistics
    check_rows_remain(source.table, decoder, counts, float(statistics.weight.sum()))
    if counts.missing.any() or counts.used < counts.read:
        models = [model.unscaled for model in outcome.models]
        space.warn(account_gaps(counts, decoder, outcome.models[0].scaler, models))
    for warning in decoder.account_unlisted(counts):
        space.warn(warning)
    if labelled.aimless:
        space.warn(
            f"{labelled.aimless:,} rows are zero in the scaled space, so they have no direction "
            "and their cluster is arbitrary. Remove them, or use --metric euclidean."
        )
    return labelled
