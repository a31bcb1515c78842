"""The stages of a run, as plain functions. Each hands the packages the few keys that they need."""

from dataclasses import dataclass, replace

import dask.array as da
import numpy as np

from clustering.arrays import Floats
from clustering.errors import InputError, listed
from clustering.features.budget import Budget, reading_task
from clustering.features.cache import Cache, load_rows
from clustering.features.hazards import hazards
from clustering.features.sample import Sample, draw_sample
from clustering.features.scaler import Scaler
from clustering.features.source import Source
from clustering.features.survey import check_rows_remain, survey
from clustering.fitting.refine import refine_on_rows
from clustering.fitting.search import DEEPEST_BREATH, search_sample
from clustering.fitting.trials import Plan, Sweep, Trial, best
from clustering.inputs.table import Table
from clustering.job import BaseJob, Job, ScoreJob, parse_k
from clustering.jobfile import dump_job
from clustering.models import MODELS
from clustering.models.contract import Settings
from clustering.models.iteration import Stop
from clustering.opening import open_for_scoring, open_for_training
from clustering.results.documents import write_document
from clustering.results.fitted import FittedModel, read_models, write_model
from clustering.results.labels import Labelled, Labeller
from clustering.results.metrics import choice_metrics, input_metrics, model_metrics
from clustering.results.run import Run
from clustering.results.tables import history_table, profile_table, sweep_table, write_table
from clustering.selection.advice import advice
from clustering.selection.choice import Choice, Chooser, probes_for
from clustering.selection.stability import stability
from clustering.storage import locate
from clustering.workspace import Workspace

_LONE_SPREAD = 1 / 30  # of each feature's, so that a mixture gains little from a few stray rows
_COPIES = 3  # of a fit's parameters: themselves, their statistics, and what the kernel is given
_PASS_COPIES = 10  # further fits' worth at each K, for the finalists and the merges of a pass


@dataclass(frozen=True)
class Features:
    source: Source  # with its columns settled
    scaler: Scaler
    rows: da.Array  # (n, d + 1)
    sample: Sample


@dataclass(frozen=True)
class Fits:
    plan: Plan
    searched: Sweep  # on the sample
    refined: Sweep


@dataclass(frozen=True)
class Outcome:
    """The models to publish and, where this run fitted them, how."""

    models: list[FittedModel]
    choices: dict[str, Choice]
    stability: dict[str, Floats]
    trials: list[Trial]


def load(job: ScoreJob) -> Outcome:
    return Outcome(list(read_models(locate(job.fitted)).values()), {}, {}, [])


def scan(job: Job | ScoreJob, space: Workspace, loaded: Outcome | None = None) -> Source:
    if isinstance(job, ScoreJob):
        trained = (loaded or load(job)).models[0]
        return open_for_scoring(job, trained, space.scratch, space.workers, space.warn)
    return open_for_training(job, space.scratch, space.workers, space.warn)


def plan_memory(source: Source, job: BaseJob, space: Workspace) -> Budget:
    d, numbers = source.columns.width, 0
    if isinstance(job, Job):
        ks = [k for k in parse_k(job.k) if k <= source.table.rows]
        numbers = sum(MODELS[m].numbers(k, d, job.covariance) for m in job.model for k in ks)
        numbers *= _COPIES * (job.restarts + _PASS_COPIES)
    return space.fit_budget(reading_task(source.table, d), 8 * numbers)


def prepare(source: Source, job: Job, space: Workspace) -> Features:
    table, workers = source.table, space.workers
    _check_k(job, table, table.rows, "rows")
    cache = Cache(plan_memory(source, job, space).cache, space.scratch)
    source, surveyed = survey(source, job.seed, workers)
    for warning in hazards(source.decoder, surveyed):
        space.warn(warning)
    scaler = surveyed.scaler(source.decoder, job.scale, job.metric)
    rows = load_rows(table, source.decoder, scaler, cache, workers)
    sample = draw_sample(rows, max(parse_k(job.k)) + DEEPEST_BREATH + 1, job.seed, workers)
    _check_k(job, table, sample.distinct, "distinct rows")
    return Features(source, scaler, rows, sample)


def search(features: Features, job: Job, space: Workspace) -> Fits:
    sample, asked = features.sample, parse_k(job.k)
    ks = [k for k in asked if k <= sample.distinct]
    if len(ks) < len(asked):
        space.warn(
            f"There are only {sample.distinct} distinct rows, so K {listed(asked[len(ks) :])} "
            "could not be tried."
        )
    models = [MODELS[name] for name in job.model]
    settings = Settings(sample.resolution, sample.spread * _LONE_SPREAD, job.covariance, job.metric)
    plan = Plan(models, ks, job.restarts, job.init, job.seed, Stop(job.max_iter, job.tol), settings)
    return Fits(
        plan, search_sample(sample, plan, space.workers, probes_for(ks, sample.distinct)), {}
    )


def refine(features: Features, fits: Fits, job: Job, space: Workspace) -> Fits:
    rows, sample, everyone = features.rows, features.sample, job.search == "full"
    return replace(
        fits,
        refined=refine_on_rows(fits.searched, rows, sample, fits.plan, everyone, space.workers),
    )


def choose(features: Features, fits: Fits, job: Job, space: Workspace) -> Outcome:
    sample = features.sample
    chooser = Chooser(
        fits.searched,
        sample,
        sample.effective_rows(features.rows.shape[0]),
        job.seed,
        space.workers,
    )
    outcome = Outcome([], {}, {}, [trial for trials in fits.refined.values() for trial in trials])
    for name in job.model:
        leaders = [best(trials) for slot, trials in fits.refined.items() if slot.model == name]
        choice = outcome.choices[name] = chooser.choose(leaders, job.criterion)
        fit = choice.winner.fit
        order = np.argsort(-fit.statistics.count, kind="stable")
        model, ids = fit.model.reordered(order), np.arange(len(order), dtype=np.int32)
        outcome.models.append(FittedModel.from_scaled(model, ids, features.scaler, features.source))
        outcome.stability[name] = stability(model, sample.block, fits.plan, space.workers)
        for warning in advice(choice, fit.statistics.count[order], sample.distinct):
            space.warn(f"{name}: {warning}")
    return outcome


def label(source: Source, outcome: Outcome, job: BaseJob, space: Workspace) -> Labelled:
    decoder = source.decoder
    if isinstance(job, ScoreJob):
        plan_memory(source, job, space)
    labeller = Labeller(outcome.models, decoder, source.columns.keep, job.probabilities)
    labelled = labeller.write(source.table, space.draft, space.workers)
    counts, statistics = labelled.counts, labelled.statistics[outcome.models[0].name]
    check_rows_remain(source.table, decoder, counts, float(statistics.weight.sum()))
    if counts.missing.any():
        space.warn(decoder.account(counts))
    if labelled.aimless:
        space.warn(
            f"{labelled.aimless:,} rows are zero in the scaled space, so they have no direction "
            "and their cluster is arbitrary. Remove them, or use --metric euclidean."
        )
    return labelled


def publish(
    source: Source, outcome: Outcome, labelled: Labelled, job: BaseJob, space: Workspace
) -> Run:
    draft, models = space.draft, {}
    draft.file("job.yaml").write_text(dump_job(job), encoding="utf-8")
    if outcome.trials:
        choices = outcome.choices.values()
        write_table(draft.file("sweep.parquet"), sweep_table(outcome.trials, choices))
        write_table(draft.file("history.parquet"), history_table(outcome.trials))
    for model in outcome.models:
        name = model.name
        write_model(draft.file(name, "model.json"), model)
        write_table(
            draft.file(name, "profile.parquet"), profile_table(model, labelled.profiles[name])
        )
        models[name] = model_metrics(model, labelled.statistics[name])
        if name in outcome.choices:
            models[name] |= choice_metrics(outcome.choices[name], outcome.stability[name])
    metrics = {
        "kind": draft.kind,
        "path": str(draft.published),
        **input_metrics(source.decoder, source.columns.skipped, labelled.counts),
        "passes": space.workers.passes,
        "seconds": space.seconds,
        "warnings": space.warnings,
        "models": models,
    }
    write_document(draft.file("metrics.json"), metrics)
    return Run(draft.publish())


def _check_k(job: Job, table: Table, most: int, what: str) -> None:
    if (least := min(parse_k(job.k))) > most:
        raise InputError(
            f"{table.name}: {least} clusters need more than the {most:,} {what} that there are. "
            f"Lower --k to {most} or less."
        )
