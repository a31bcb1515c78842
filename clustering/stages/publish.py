"""The stage `publish`: writes the small files, and holds the run or makes it live."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from clustering.arrays import Floats
from clustering.errors import listed
from clustering.features.repeats import Repeats
from clustering.features.source import Source
from clustering.fitting.trials import Trial
from clustering.inputs.files import check_unchanged
from clustering.inputs.stamps import input_digest
from clustering.job import Job
from clustering.job.files import dump_job
from clustering.job.require import parse_require
from clustering.models.contract import Exemplars
from clustering.report.page import render
from clustering.results.descriptions.alternatives import alternatives
from clustering.results.descriptions.continuity import predecessor_of
from clustering.results.descriptions.drift import measure_drift
from clustering.results.descriptions.facts import Facts
from clustering.results.descriptions.medoids import with_medoids
from clustering.results.descriptions.requirements import rows_ratio, unmet
from clustering.results.descriptions.rules import find_rules
from clustering.results.output.folder import Draft
from clustering.results.output.retention import finished_run
from clustering.results.output.table import LabelTable
from clustering.results.sql.rules import rule_columns
from clustering.results.stored.alternatives import write_alternatives
from clustering.results.stored.descriptions import write_descriptions
from clustering.results.stored.documents import write_document
from clustering.results.stored.fitted import FittedModel, model_document
from clustering.results.stored.labels import Labelled
from clustering.results.stored.metrics import (
    agreement,
    carried_metrics,
    choice_metrics,
    continuity_metrics,
    input_metrics,
    model_metrics,
)
from clustering.results.stored.run import Run
from clustering.results.stored.shares import segments_table, shares_table
from clustering.results.stored.tables import history_table, sweep_table, write_table
from clustering.selection.choice import Choice
from clustering.stages.context import AnyJob, RunContext, Start, stage
from clustering.stages.migration import write_migrations
from clustering.stages.naming import named_models
from clustering.storage import address, locate, replace_file
from clustering.version import build, library_versions


@dataclass(frozen=True)
class Outcome:
    """The models to publish and, where this run fitted them, how."""

    models: list[FittedModel]
    choices: dict[str, Choice] = field(default_factory=dict)
    stability: dict[str, Floats] = field(default_factory=dict)
    trials: list[Trial] = field(default_factory=list)
    reason: str | None = None  # why `model: auto` recommends the one model
    repeats: Repeats | None = None
    alternatives: Sequence[FittedModel] = ()  # to the first model

    def with_exact_fits(self, labelled: Labelled) -> "Outcome":
        """Return the outcome with the labelling pass's statistics in place of any estimates."""
        exact = {
            id(won): replace(won, on_rows=replace(won.fit, statistics=summary.statistics))
            for name, summary in labelled.summaries.items()
            if name in self.choices and (won := self.choices[name].winner).fit.estimated
        }

        def now(trial: Trial) -> Trial:
            return exact.get(id(trial), trial)

        choices = {
            name: replace(own, winner=now(own.winner), sweep=[(now(t), s) for t, s in own.sweep])
            for name, own in self.choices.items()
        }
        return replace(self, choices=choices, trials=list(map(now, self.trials)))


def _write_results(
    run: RunContext[AnyJob], source: Source, outcome: Outcome, labelled: Labelled
) -> None:
    start, draft, space = run.start, run.draft, run.space
    job = start.job
    replace_file(draft.file("job.yaml"), dump_job(job).encode())
    if outcome.trials:
        write_table(
            draft.file("sweep.parquet"), sweep_table(outcome.trials, outcome.choices.values())
        )
        write_table(draft.file("history.parquet"), history_table(outcome.trials))
    facts = Facts.of(source.decoder, labelled.summaries[outcome.models[0].name].sample.plain)
    finished = [_finished(model, labelled, outcome) for model in outcome.models]
    named = named_models(run, finished, labelled, facts)
    if not run.revision:
        _warn_of_lost_revisions(named, run)
    models = {model.name: _write_model(model, labelled, outcome, start, draft) for model in named}
    for name, migration in write_migrations(run, models).items():
        models[name]["migration"] = migration
    shares = shares_table(_runs_before(start, draft), draft.published.name, str(job.date), models)
    write_table(draft.file("shares.parquet"), shares)
    drift = _drift(source, labelled, start, space.warn)
    metrics = {
        "kind": draft.kind,
        "path": address(draft.published),
        "date": str(job.date),
        "previous": start.origin,
        "follows": draft.pointer.live,
        **({} if isinstance(job, Job) else {"fitted": start.training_run}),
        **input_metrics(source.decoder, source.columns, labelled.counts),
        "same": facts.to_json(source.decoder),
        "described": labelled.described.to_json(),
        "outliers": labelled.outliers.to_json(),
        "passes": space.workers.passes,
        "seconds": space.seconds,
        "warnings": space.warnings,
        **({"recommended": next(iter(models)), "reason": outcome.reason} if outcome.reason else {}),
        "models": models,
        **_write_alternatives(outcome, named[0], labelled, facts, draft),
        "agreement": [agreement(pair, table) for pair, table in labelled.crossings.items()],
        **({"drift": drift} if drift else {}),
        "versions": {"clustering-flows": build(), **library_versions()},
        "input": input_digest(start.files),
        "fingerprint": start.fingerprint,
        "lineage": start.lineage,
    }
    write_document(draft.file("metrics.json"), metrics | _judged(run, metrics))


def _judged(run: RunContext[AnyJob], metrics: dict[str, Any]) -> dict[str, Any]:
    """Return the metrics that say why the run is held. If it is not, warn of what looks wrong."""
    job, latest = run.job, run.draft.latest and finished_run(run.draft.latest)
    live = latest.metrics if latest else {}
    conditions = [condition for text in job.require or () for condition in parse_require(text)]
    failed = unmet(conditions, metrics, live)
    if failed or job.hold:
        reasons = list(failed.values()) or ["The job asked for that."]
        return {"held": list(failed) or ["hold"], "held_reasons": reasons}
    ratio = rows_ratio(metrics, live)
    if ratio and not 0.5 < ratio < 2:
        run.space.warn(
            f"This run has {metrics['rows']['used']:,} rows, and the live run before it had "
            f"{live['rows']['used']:,}. To hold such a run, use --require "
            f'"rows_ratio {"> 0.5" if ratio < 1 else "< 2"}".'
        )
    if isinstance(job, Job) and metrics["date"] < (live.get("date") or ""):
        run.space.warn(
            f"This model of {metrics['date']} goes live in place of a later one, of "
            f"{live['date']}. To backfill without that, use --hold. To undo it: clustering "
            f"promote {shlex.quote(job.out)} {run.draft.pointer.live}"
        )
    return {}


def _write_alternatives(
    outcome: Outcome, first: FittedModel, labelled: Labelled, facts: Facts, draft: Draft
) -> dict[str, Any]:
    """Write the `first` model's alternatives. Return the metrics that only training has."""
    if not outcome.repeats:
        return {}
    found = list(alternatives(outcome.alternatives, first, labelled.summaries[first.name], facts))
    write_alternatives(draft, (model for model, _ in found))
    return {
        "repeats": {"rows": outcome.repeats.repeated, "among": outcome.repeats.rows},
        "alternatives": [entry for _, entry in found],
    }


def _finished(model: FittedModel, labelled: Labelled, outcome: Outcome) -> FittedModel:
    """Give a model that this run fitted what labelling has shown: its baseline and medoids."""
    if model.name not in outcome.choices:
        return model
    summary = labelled.summaries[model.name]
    model = replace(model, baseline=labelled.baseline(summary.weights, model.decoder))
    return with_medoids(model, summary.typical) if isinstance(model.unscaled, Exemplars) else model


def _warn_of_lost_revisions(models: list[FittedModel], run: RunContext[AnyJob]) -> None:
    kept = {done for model in models for done in model.revisions}
    if lost := [done for done in run.start.revisions_in_use if done not in kept]:
        run.space.warn(
            f"This run undoes the revisions of the live run ({'; '.join(lost)}). To keep them, "
            f"go back with `clustering promote {shlex.quote(run.job.out)} "
            f"{run.draft.pointer.live}`, and refit with --search previous."
        )


def _write_model(
    model: FittedModel, labelled: Labelled, outcome: Outcome, start: Start, draft: Draft
) -> dict[str, Any]:
    """Write one model's files, and return its metrics."""
    name, predecessor = model.name, predecessor_of(model.name, start.previous)
    metrics = model_metrics(model, labelled.summaries[name])
    if name in outcome.choices:
        metrics |= choice_metrics(outcome.choices[name], outcome.stability[name])
        if start.carries:
            metrics |= carried_metrics(model, metrics)
        if predecessor:
            metrics |= continuity_metrics(model, predecessor)
    write_document(draft.file(name, "model.json"), model_document(model))
    write_descriptions(draft, model, labelled, predecessor)
    rules = find_rules(model.decoder, labelled.summaries[name].sample, len(model.ids))
    segments = segments_table(metrics, **rule_columns(rules, model.decoder))
    write_table(draft.file(name, "segments.parquet"), segments)
    return metrics


def _runs_before(start: Start, draft: Draft) -> list[Path]:
    """Return the run whose shares this one carries on, then any that have replaced a day since."""
    if isinstance(start.job, Job):
        return [locate(start.origin)] if start.origin else []
    history = draft.pointer.history
    last = max((i for i, period in enumerate(history) if not period.promoted), default=0)
    return [draft.out / "runs" / period.run for period in history[last:]]


def _drift(
    source: Source, labelled: Labelled, start: Start, warn: Callable[[str], None]
) -> dict[str, Any] | None:
    decoder, summaries = source.decoder, labelled.summaries
    own = {name: labelled.baseline(each.weights, decoder) for name, each in summaries.items()}
    seen = {name: labelled.baseline(each, decoder) for name, each in labelled.previous.items()}
    refit = isinstance(start.job, Job)
    by_previous = seen if refit else own  # scoring uses the previous models
    drift = measure_drift(decoder, next(iter(own.values())), start.previous, by_previous, refit)
    if drift and drift["alert"]:
        warn(f"The data have drifted: {listed(drift['reasons'], 4)}.")
    return drift


@stage
def publish(run: RunContext[AnyJob], source: Source, outcome: Outcome, labelled: Labelled) -> Run:
    """Finish the draft, unless the input has changed. If it is not held, make it the live run."""
    start, draft = run.start, run.draft
    _write_results(run, source, outcome.with_exact_fits(labelled), labelled)
    page = render(draft.path, {model.name: model for model in outcome.models})
    check_unchanged(start.job.data, start.files)
    written = Run(draft.path)
    if table := not written.held and start.job.table and LabelTable(start.job.table):
        table.check_fits(written)
    path = draft.publish(page.encode(errors="replace"), live=not written.held)
    published = written if path == written.path else Run(path)  # a store's next read could fail
    if table:
        table.replace_day(published)
    return published
