"""The stages of a run, as plain functions. Each hands the packages the few keys that they need."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import dask.array as da
import numpy as np

from clustering.errors import InputError, listed
from clustering.features.budget import Budget, reading_task
from clustering.features.cache import Cache
from clustering.features.levels import with_levels
from clustering.features.sample import Sample, draw_sample
from clustering.features.scaler import Scaler
from clustering.features.source import Source
from clustering.features.summary import ColumnSummary, check_rows_remain, summarize_columns
from clustering.features.warnings import column_warnings
from clustering.fitting.checkpoint import Checkpoint
from clustering.fitting.nested import fit_nested
from clustering.fitting.refine import refine_on_rows
from clustering.fitting.search import DEEPEST_BREATH, search_sample
from clustering.fitting.trials import Plan, Sweep, best
from clustering.inputs.files import check_unchanged
from clustering.job import BaseJob, Job, ScoreJob, ks_of
from clustering.models.contract import Density, Iterative, Settings
from clustering.models.iteration import Stop
from clustering.opening import open_for_scoring, open_for_training
from clustering.publishing import Outcome, write_results
from clustering.registry import model_class
from clustering.report.page import render
from clustering.results.continuity import carried_ids, forerunner_of
from clustering.results.fitted import FittedModel
from clustering.results.folder import Draft
from clustering.results.labels import Labelled, Labeller
from clustering.results.run import Run
from clustering.selection.advice import advice
from clustering.selection.choice import Chooser, probes_for
from clustering.selection.possible import possible_ks
from clustering.selection.stability import stability
from clustering.starting import Start, find_start
from clustering.workspace import Workspace

log = logging.getLogger(__name__)

Models = Mapping[str, FittedModel]

_LONE_SPREAD = 1 / 30  # of each feature's, so that a mixture gains little from a few stray rows
_COPIES = 3  # of a fit's parameters: themselves, their statistics, and what the kernel is given
_PASS_COPIES = 10  # further fits' worth at each K, for the finalists and the merges of a pass


@dataclass(frozen=True)
class Features:
    source: Source  # with its columns settled
    scaler: Scaler
    rows: da.Array  # (n, d + 1)
    sample: Sample
    ks: list[int]  # those asked for that the rows allow


@dataclass(frozen=True)
class Fits:
    plan: Plan
    searched: Sweep  # on the sample
    refined: Sweep


def load(job: Job | ScoreJob, draft: Draft, space: Workspace) -> Start:
    start = find_start(job, draft, space.warn)
    if start.standing:
        log.info("nothing has changed since the latest run, which stands; --force runs it again")
    else:
        space.attach(list(start.files), draft)
    return start


def scan(job: Job | ScoreJob, files: Sequence[Path], earlier: Models, space: Workspace) -> Source:
    if isinstance(job, ScoreJob):
        if job.probabilities and not any(
            isinstance(model.unscaled, Density) for model in earlier.values()
        ):
            raise InputError(
                f"probabilities applies to none of the models ({listed(earlier)}), only to gmm. "
                "Leave it out."
            )
        return open_for_scoring(job, files, next(iter(earlier.values())), space)
    return open_for_training(job, files, space)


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
    sample = draw_sample(
        rows, max(asked) + DEEPEST_BREATH + 1, job.seed, workers, source.class_rows
    )
    return Features(source, scaler, rows, sample, possible_ks(asked, source, sample, space.warn))


def search(
    features: Features, earlier: Models, job: Job, checkpoint: Checkpoint, space: Workspace
) -> Fits:
    sample, scaler, ks = features.sample, features.scaler, features.ks
    categories = scaler.categories(features.source.decoder)
    numbers = len(scaler.features) - categories.width
    settings = Settings(
        sample.resolution[:numbers],
        sample.spread[:numbers] * _LONE_SPREAD,
        job.covariance,
        job.metric,
        linkage=job.linkage,
        categories=categories,
    )
    models = [model_class(name) for name in job.model]
    stop = Stop(job.max_iter, job.tol, momentum=True)
    plan = Plan(models, ks, job.restarts, job.init, job.seed, stop, settings)
    probes, (saved, save) = probes_for(ks, sample.ks), checkpoint.step()
    if saved:
        return Fits(plan, {trials[0].slot: trials for trials in saved}, {})
    carried = (model.scaled_by(scaler) for model in _readable(earlier, features.source))
    starts = [model for model in carried if isinstance(model, Iterative)]
    sweep = search_sample(sample, plan, space.workers, probes, starts)
    sweep |= fit_nested(features.rows, sample, plan, space.workers, probes)
    save(list(sweep.values()))
    return Fits(plan, sweep, {})


def refine(
    features: Features, fits: Fits, job: Job, checkpoint: Checkpoint, space: Workspace
) -> Fits:
    rows, sample, everyone = features.rows, features.sample, job.search == "full"
    refined = refine_on_rows(
        fits.searched, rows, sample, fits.plan, everyone, space.workers, checkpoint
    )
    space.drop_blocks()  # their room may be needed for the labels
    return replace(fits, refined=refined)


def choose(features: Features, fits: Fits, earlier: Models, job: Job, space: Workspace) -> Outcome:
    sample = features.sample
    rows = sample.effective_rows(features.rows.shape[0])
    numbers = len(features.scaler.features) - fits.plan.settings.categories.width
    chooser = Chooser(fits.searched, sample, rows, numbers, job.seed, space.workers)
    next_id = max((model.next_id for model in earlier.values()), default=0)
    outcome = Outcome([], trials=[trial for trials in fits.refined.values() for trial in trials])
    for name in job.model:
        leaders = [best(trials) for slot, trials in fits.refined.items() if slot.model == name]
        choice = outcome.choices[name] = chooser.choose(leaders, job.criterion)
        fit = choice.winner.fit
        by_size = np.argsort(-fit.statistics.count, kind="stable")
        model = fit.model.reordered(by_size)
        fitted = FittedModel.from_scaled(
            model, features.scaler, features.source, sample.block, rows
        )
        forerunner = forerunner_of(name, earlier)
        ids = carried_ids(fitted, forerunner, next_id) if forerunner else fitted.ids
        outcome.models.append(fitted.numbered(ids, next_id))
        stable = stability(model, sample.block_for(model), fits.plan, space.workers)
        outcome.stability[name] = stable[np.argsort(ids)]
        for warning in advice(choice, ids, fit.statistics.count[by_size], sample.ks):
            space.warn(f"{name}: {warning}")
    return outcome


def label(
    source: Source, outcome: Outcome, start: Start, draft: Draft, space: Workspace
) -> Labelled:
    job, decoder = start.job, source.decoder
    if isinstance(job, ScoreJob):
        plan_memory(source, job, space)
    others = _readable(start.earlier, source) if isinstance(job, Job) else []
    labeller = Labeller(
        outcome.models, others, decoder, source.columns.keep, job.probabilities, source.table.rows
    )
    labelled = labeller.write(source.table, draft, space.workers)
    counts, statistics = labelled.counts, labelled.portraits[outcome.models[0].name].statistics
    check_rows_remain(source.table, decoder, counts, float(statistics.weight.sum()))
    if counts.missing.any():
        space.warn(decoder.account(counts))
    for warning in decoder.account_unlisted(counts):
        space.warn(warning)
    if labelled.aimless:
        space.warn(
            f"{labelled.aimless:,} rows are zero in the scaled space, so they have no direction "
            "and their cluster is arbitrary. Remove them, or use --metric euclidean."
        )
    return labelled


def publish(
    source: Source,
    outcome: Outcome,
    labelled: Labelled,
    start: Start,
    draft: Draft,
    space: Workspace,
) -> Run:
    write_results(source, outcome, labelled, start, draft, space)
    draft.file("report.html").write_text(render(draft.path), encoding="utf-8", errors="replace")
    check_unchanged(start.job.data, start.files)
    return Run(draft.publish())


def _readable(earlier: Models, source: Source) -> list[FittedModel]:
    """Those that can label the `source`."""
    ours = source.decoder.columns, source.decoder.label
    return [m for m in earlier.values() if (m.decoder.columns, m.decoder.label) == ours]
