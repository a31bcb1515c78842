"""The stages of a run, as plain functions. Each hands the packages the few keys that they need."""

from dataclasses import dataclass, replace
from pathlib import Path

import dask.array as da
import numpy as np
import pyarrow.parquet as pq

from clustering.arrays import Floats
from clustering.errors import InputError, listed
from clustering.features.cache import Cache, load_rows
from clustering.features.decoding import Decoder
from clustering.features.sample import Sample, draw_sample
from clustering.features.scaler import Scaler
from clustering.features.survey import check_rows_remain, survey
from clustering.fitting.refine import refine_on_rows
from clustering.fitting.search import DEEPEST_BREATH, search_sample
from clustering.fitting.trials import Plan, Sweep, Trial, best
from clustering.inputs.columns import Columns, choose_columns, columns_to_score
from clustering.inputs.files import find_files
from clustering.inputs.parquet import read_footer
from clustering.inputs.table import Table
from clustering.job import BaseJob, Job, ScoreJob, parse_k
from clustering.jobfile import dump_job
from clustering.models import MODELS
from clustering.models.contract import Settings
from clustering.models.iteration import Stop
from clustering.results.documents import write_document
from clustering.results.fitted import FittedModel, read_models, write_model
from clustering.results.labels import Labelled, Labeller
from clustering.results.metrics import choice_metrics, input_metrics, model_metrics
from clustering.results.run import Run
from clustering.results.tables import history_table, profile_table, sweep_table
from clustering.selection.advice import advice
from clustering.selection.choice import Choice, Chooser, probes_for
from clustering.selection.stability import stability
from clustering.workspace import Workspace

_LONE_SPREAD = 1 / 30  # of each feature's, so that a mixture gains little from a few stray rows


@dataclass(frozen=True)
class Source:
    table: Table
    columns: Columns
    missing: str

    @property
    def decoder(self) -> Decoder:
        return Decoder(self.columns.features, self.columns.weight, self.missing)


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
    return Outcome(list(read_models(Path(job.fitted)).values()), {}, {}, [])


def scan(job: Job | ScoreJob, loaded: Outcome | None = None) -> Source:
    files = find_files(job.data, Path(job.out))
    table = Table(listed(job.data, 3), [read_footer(file) for file in files])
    if isinstance(job, Job):
        columns = choose_columns(table, job.features, job.exclude, job.keep, job.weight)
        _check_k(job, table, table.rows, "rows")
        return Source(table, columns, job.missing)
    trained = (loaded or load(job)).models[0].decoder
    columns = columns_to_score(table, trained.features, job.keep, job.weight, trained.weight)
    return Source(table, columns, job.missing or trained.missing)


def prepare(source: Source, job: Job, space: Workspace) -> Features:
    table, workers = source.table, space.workers
    cache = Cache(space.fit_budget(table, len(source.columns.features)), space.scratch(job.scratch))
    surveyed = survey(table, source.columns, job.missing, bool(job.features), workers)
    source = replace(source, columns=surveyed.columns)
    scaler = Scaler.of(source.columns.features, surveyed.moments, job.scale)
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
    settings = Settings(sample.resolution, sample.spread * _LONE_SPREAD, job.covariance)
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
    sample, decoder = features.sample, features.source.decoder
    chooser = Chooser(fits.searched, sample, features.rows.shape[0], job.seed, space.workers)
    outcome = Outcome([], {}, {}, [trial for trials in fits.refined.values() for trial in trials])
    for name in job.model:
        leaders = [best(trials) for slot, trials in fits.refined.items() if slot.model == name]
        choice = outcome.choices[name] = chooser.choose(leaders, job.criterion)
        fit = choice.winner.fit
        order = np.argsort(-fit.statistics.count, kind="stable")
        model, ids = fit.model.reordered(order), np.arange(len(order), dtype=np.int32)
        outcome.models.append(FittedModel.from_scaled(model, ids, features.scaler, decoder))
        outcome.stability[name] = stability(model, sample.block, fits.plan, space.workers)
        for warning in advice(choice, fit.statistics.count[order], sample.distinct):
            space.warn(f"{name}: {warning}")
    return outcome


def label(source: Source, outcome: Outcome, job: BaseJob, space: Workspace) -> Labelled:
    decoder = source.decoder
    if isinstance(job, ScoreJob):
        space.fit_budget(source.table, len(decoder.features))
    labeller = Labeller(outcome.models, decoder, source.columns.keep, job.probabilities)
    labelled = labeller.write(source.table, space.draft, space.workers)
    counts, statistics = labelled.counts, labelled.statistics[outcome.models[0].name]
    check_rows_remain(source.table, decoder, counts, float(statistics.weight.sum()))
    if counts.missing.any():
        space.warn(decoder.account(counts))
    return labelled


def publish(
    source: Source, outcome: Outcome, labelled: Labelled, job: BaseJob, space: Workspace
) -> Run:
    draft, models = space.draft, {}
    draft.file("job.yaml").write_text(dump_job(job), encoding="utf-8")
    if outcome.trials:
        choices = outcome.choices.values()
        pq.write_table(sweep_table(outcome.trials, choices), draft.file("sweep.parquet"))
        pq.write_table(history_table(outcome.trials), draft.file("history.parquet"))
    for model in outcome.models:
        name = model.name
        write_model(draft.file(name, "model.json"), model)
        pq.write_table(
            profile_table(model, labelled.profiles[name]), draft.file(name, "profile.parquet")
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
