"""Gathers a run's stored files into the page."""

import logging
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import jinja2
import yaml
from markupsafe import Markup

from clustering.errors import InputError, listed
from clustering.job.frames import STORED_FRAME
from clustering.report import findings
from clustering.report.asked import asked, training_job
from clustering.report.diagnostics import crossing, drifted_columns
from clustering.report.format_1 import NO_METRICS
from clustering.report.moves import ABSENT
from clustering.report.view import view_of
from clustering.results.descriptions.coverage import coverage
from clustering.results.descriptions.figures import percent, rounded
from clustering.results.descriptions.given_names import GivenNames, with_given_names
from clustering.results.descriptions.migration import migration_sentence
from clustering.results.output.names import names_for
from clustering.results.stored.fitted import FittedModel
from clustering.results.stored.run import Run
from clustering.storage import address, is_file, locate, reaching

log = logging.getLogger(__name__)

_MOST_JOB_CHARACTERS = 50_000


def render(folder: Path, fitted: Mapping[str, FittedModel] | None = None) -> str:
    """Return the HTML of the report on the run in `folder`.

    A run that is being published gives its `fitted` models. Any other has today's names.
    """
    if not is_file(folder / "metrics.json"):
        raise InputError(
            f"{folder}: there is no run here. Name a run, or an output folder with a live run."
        )
    run = Run(folder)
    fitted = fitted or _renamed_models(run)
    metrics, job = NO_METRICS | run.metrics, (folder / "job.yaml").read_text(encoding="utf-8")
    keys = yaml.safe_load(job)
    models = {
        name: view_of(run, fitted[name], keys.get("keep") or []) for name in metrics["models"]
    }
    drift, decoder = metrics.get("drift", {}), next(iter(fitted.values())).decoder
    trained, scoring = training_job(run), metrics["kind"] == "scoring"
    return _template().render(
        title=locate(metrics["path"]).parent.parent.name,
        run=metrics,
        columns=[column.name for column in decoder.columns],
        models=models,
        asked={name: asked(trained, name, decoder.weight, scoring) for name in models}
        if trained
        else {},
        coverage=coverage(metrics),
        crossings=[
            (pair, crossing(pair["cells"], *(models[name].cards for name in pair["models"])))
            for pair in metrics["agreement"]
        ],
        drifted=drifted_columns(drift.get("features", {}), decoder),
        job=job[:_MOST_JOB_CHARACTERS],
        from_frame=f"- {STORED_FRAME}" in job.splitlines(),
    )


def _renamed_models(run: Run) -> dict[str, FittedModel]:
    """Return a published run's models with the names given since, which its metrics get too."""
    given = _given_names(run)
    models = {name: with_given_names(model, given) for name, model in run.models.items()}
    for name, model in models.items():
        unnamed = [f"cluster {cluster}" for cluster in model.ids.tolist()]  # in format 1
        run.metrics["models"][name]["names"] = model.names or unnamed
    return models


def _given_names(run: Run) -> GivenNames:
    """Return today's names. Those of a scoring run are kept where its models were trained."""
    home = (
        run.path
        if run.metrics["kind"] == "training"
        else locate(run.metrics.get("previous") or address(run.path))
    )
    try:
        with reaching(home):
            return names_for(home)
    except InputError as error:
        log.warning("The segments have the names that the run stored. %s", error)
        return {}


def _unbroken(text: str) -> Markup:
    """Escape a `text`, and keep a browser from ending a line at the hyphen of a short word."""
    pieces = re.split(r"(?<!\S)(?=\S{1,30}(?!\S))(\S+-\S+)", text)
    span = Markup('<span class="word">{}</span>')
    return Markup().join(span.format(p) if i % 2 else p for i, p in enumerate(pieces))


def _path(text: str) -> Markup:
    """Escape a `text`, and let a line end after each slash."""
    return Markup("/<wbr>").join(text.split("/"))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "count": "{:,}".format,
        "listed": listed,
        "path": _path,
        "percent": percent,
        "unbroken": _unbroken,
        "rounded": rounded,
    }
    environment.globals |= {
        "ABSENT": ABSENT,
        "findings": findings,
        "migration_sentence": migration_sentence,
        "zip": zip,
    }
    return environment.get_template("page.html")
