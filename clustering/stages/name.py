"""The command `name`: gives the segments of an output folder names of the team's own."""

import logging
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from clustering.errors import InputError, listed
from clustering.results.descriptions.given_names import GivenNames, identities, with_given_names
from clustering.results.output.names import read_names, update_names
from clustering.results.output.pointer import latest_run
from clustering.results.stored.fitted import FittedModel
from clustering.results.stored.run import Run
from clustering.storage import address, is_http, reaching

log = logging.getLogger(__name__)

_LONGEST = 100


def name_segments(out: Path, assignments: Iterable[str], model: str | None) -> dict[int, str]:
    """Store assignments such as 0=Loyal, and return the name of each cluster from now on."""
    names = _parse(assignments)
    with reaching(out):
        fitted = _latest_model(out, model)
        if names:
            given = update_names(out, partial(_renamed, out, fitted, names))
        else:
            given = read_names(out)
    return _names_by_id(fitted, given)


def _renamed(out: Path, model: FittedModel, names: dict[int, str], given: GivenNames) -> GivenNames:
    """Return the names `given` so far, with the new `names` of the `model`'s clusters."""
    known = dict(zip(model.ids.tolist(), identities(model), strict=True))
    if unknown := names.keys() - known:
        raise InputError(
            f"{address(out)}: the latest run has no cluster {min(unknown)}. Choose from "
            f"{listed(known)}."
        )
    given = {**given, **{known[cluster]: name for cluster, name in names.items()}}
    now = _names_by_id(model, given)
    for name in filter(None, names.values()):
        if len(same := [cluster for cluster in now if now[cluster] == name]) > 1:
            raise InputError(
                f'Clusters {listed(same)} would share the name "{name}", and a dashboard would '
                "add them up. Give each its own."
            )
    return given


def _names_by_id(model: FittedModel, given: GivenNames) -> dict[int, str]:
    return dict(zip(model.ids.tolist(), with_given_names(model, given).names, strict=True))


def _parse(assignments: Iterable[str]) -> dict[int, str]:
    names: dict[int, str] = {}
    for text in assignments:
        if not (match := re.fullmatch(r"(\d{1,9})=(.*)", text, re.DOTALL)):
            raise InputError(f'"{text}" is no id with a name. Write them as 2="At risk".')
        cluster, name = int(match[1]), match[2].strip()
        if cluster in names:
            raise InputError(f"Cluster {cluster} is named twice. Keep one name.")
        if len(name) > _LONGEST or {"Cc", "Cs"} & set(map(unicodedata.category, name)):
            raise InputError(
                f"Write the name of cluster {cluster} as one line of text, with at most "
                f"{_LONGEST} characters."
            )
        names[cluster] = name
    return names


def live_training_run(out: Path) -> Run:
    latest = None if is_http(out) else latest_run(out)
    if not latest or (run := Run(latest)).metrics["kind"] != "training":
        raise InputError(
            f"{address(out)}: this is not the output folder of a training job, or none of its runs "
            "is live. Name such a folder, from which scores take their names, or promote a run."
        )
    return run


def _latest_model(out: Path, name: str | None) -> FittedModel:
    run = live_training_run(out)
    if name not in run.models and (name or len(run.models) > 1):
        raise InputError(
            f"{address(out)}: the latest run has the models {listed(run.models)}, each with ids of "
            "its own. Name one in --model."
        )
    model = run.models[name or next(iter(run.models))]
    own = set(identities(model))
    if len(linked := [m.name for m in run.models.values() if own & set(identities(m))]) > 1:
        log.warning(
            "In this run of an earlier version, %s share their names. To name them apart, run "
            "the job again first.",
            listed(linked),
        )
    # Format 1 may have stored no names.
    return replace(model, names=model.names or tuple(f"cluster {i}" for i in model.ids.tolist()))
