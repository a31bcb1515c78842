"""The stages of a run, as plain functions. Each hands the packages the few keys that they need."""

from dataclasses import dataclass, replace
from pathlib import Path

import dask.array as da
import numpy as np
import pyarrow.parquet as pq

from clustering.errors import InputError, listed
from clustering.features.cache import Cache, load_rows
from clustering.features.decoding import Decoder
from clustering.features.moments import Moments
from clustering.features.sample import Sample, draw_sample
from clustering.features.scaler import Scaler
from clustering.features.survey import check_rows_remain, survey
from clustering.fitting import sweep
from clustering.fitting.sweep import Plan, Trial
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
from clustering.results.metrics import input_metrics, model_metrics
from clustering.results.run import Run
from clustering.results.tables import history_table, profile_table, sweep_table
from clustering.selection import choice
from clustering.selection.choice import Choice
from clustering.workspace import Workspace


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
    moments: Moments  # in the scaled space
    rows: da.Array  # (n, d + 1)
    sample: Sample


@dataclass(frozen=True)
class Outcome:
    """The models to publish and, where this run fitted them, how."""

    models: list[FittedModel]
    choices: dict[str, Choice]
    trials: list[Trial]


def load(job: ScoreJob) -> Outcome:
    return Outcome(list(read_models(Path(job.fitted)).values()), {}, [])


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
    moments = scaler.scaled_moments(surveyed.moments)
    rows = load_rows(table, source.decoder, scaler, cache, workers)
    sample = draw_sample(rows, moments, max(parse_k(job.k)), job.seed, workers)
    _check_k(job, table, sample.distinct, "distinct rows")
    return Features(source, scaler, moments, rows, sample)


def search(features: Features, job: Job, space: Workspace) -> list[Trial]:
    sample, asked = features.sample, parse_k(job.k)
    ks = [k for k in asked if k <= sample.distinct]
    if len(ks) < len(asked):
        space.warn(
            f"There are only {sample.distinct} distinct rows, so K {listed(asked[len(ks) :])} "
            "could not be tried."
        )
    models = [MODELS[name] for name in job.model]
    plan = Plan(models, ks, job.restarts, job.init, job.seed, Stop(job.max_iter, job.tol))
    settings = Settings(sample.resolution, job.covariance)
    return sweep.search(sample.block, plan, settings, space.workers)


def refine(features: Features, trials: list[Trial], job: Job, space: Workspace) -> list[Trial]:
    everyone = job.search == "full" or features.sample.whole
    return sweep.refine(trials, features.rows, everyone, Stop(job.max_iter, job.tol), space.workers)


def choose(features: Features, trials: list[Trial], job: Job, space: Workspace) -> Outcome:
    outcome = Outcome([], {}, trials)
    best = sweep.best_of_each_slot(trials).values()
    for name in job.model:
        rivals = [trial for trial in best if trial.slot.model == name]
        chosen = choice.choose(
            rivals, features.rows.shape[0], float(features.moments.scatter.sum())
        )
        fit = chosen.winner.fit
        if not fit.converged:
            space.warn(
                f"{name} had not converged after {job.max_iter} iterations. Raise --max-iter."
            )
        if fit.repairs:
            space.warn(f"{name}: a cluster lost its rows and was placed anew; see history.parquet.")
        model = fit.model.reordered(np.argsort(-fit.statistics.count, kind="stable"))
        ids = np.arange(len(model.centers), dtype=np.int32)
        outcome.models.append(
            FittedModel.from_scaled(model, ids, features.scaler, features.source.decoder)
        )
        outcome.choices[name] = chosen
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
        models[name] = model_metrics(model, labelled.statistics[name], outcome.choices.get(name))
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
