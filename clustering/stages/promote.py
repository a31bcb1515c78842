"""The command `promote`: makes a held run live, or an earlier one live again."""

import logging
from pathlib import Path

import yaml

from clustering.errors import InputError, listed
from clustering.results.output.folder import check_writable, locked
from clustering.results.output.pointer import Period, Pointer, read_pointer, update_pointer
from clustering.results.output.retention import is_held, published_runs
from clustering.results.output.table import LabelTable
from clustering.results.stored.run import Run
from clustering.storage import address, is_url, locate, reaching

log = logging.getLogger(__name__)


def promote(out: Path, name: str, table_place: str | None = None) -> str:
    """Make the run `name` live, and commit its day to its job's table. Say what was done."""
    check_writable(out)
    with locked(out):
        with reaching(out):
            run = _promotable(out, name, before := read_pointer(out), published_runs(out))
            place = table_place or _table_of(run)
            if table := LabelTable(place) if place else None:
                table.check_fits(run)
            update_pointer(out, lambda pointer: _promoted(out, name, pointer))
        said = f"{name} is live" + f", in place of {before.live}" * (before.live not in ("", name))
        if not table:
            return f"{said}."
        table.replace_day(run, anew=before.live != name, remedy="promote it again")
    return f"{said}. The table {address(table.path)} has its rows for {run.metrics['date']}."


def _promoted(out: Path, name: str, pointer: Pointer) -> Pointer:
    if pointer.live == name:
        return pointer
    runs = published_runs(out)  # after the pointer was read, so that no removal goes unseen
    run = _promotable(out, name, pointer, runs)
    next_id = _next_id([each for each in runs if not is_held(each, pointer)], pointer)
    if is_held(run, pointer):
        new = {i for model in run.metrics["models"].values() for i in model.get("new_ids", ())}
        if twice := sorted(i for i in new if i < next_id):
            log.warning(
                "While this run was held, live runs gave its new ids (%s) to their own segments. "
                "Score again the days that those runs labelled.",
                listed(twice),
            )
    return pointer.moved_to(Period(name, promoted=True, next_id=next_id))


def _promotable(out: Path, name: str, pointer: Pointer, runs: list[Run]) -> Run:
    by_name = {run.path.name: run for run in runs if run.path.name not in pointer.expired}
    if not (run := by_name.get(name)):
        why = "retention is removing the run" if name in pointer.expired else "there is no run"
        raise InputError(
            f'{address(out)}: {why} "{name}". Name one that `clustering runs` lists for it.'
        )
    if (kind := by_name.get(pointer.live, run).metrics["kind"]) != run.metrics["kind"]:
        raise InputError(
            f"{address(out)}: this folder holds {kind} runs, and {name} is none. Name another."
        )
    if missing := run.metrics["models"].keys() - run.models.keys():
        raise InputError(
            f"{address(run.path)}: this run has lost its model {listed(missing)}. Name another."
        )
    return run


def _next_id(runs: list[Run], pointer: Pointer) -> int:
    """Return the lowest cluster id above all that these `runs`, or removed ones, gave out."""
    found = [period.next_id for period in pointer.history]
    for run in runs:
        found += [max(model["ids"]) + 1 for model in run.metrics["models"].values()]
        if run.path.name == pointer.live:
            try:
                found += [model.next_id for model in run.models.values()]
            except InputError as error:  # a damaged run is one to roll back
                log.warning("The ids of removed runs may be given out again. %s", error)
    return max(found, default=0)


def _table_of(run: Run) -> str | None:
    """Return the table of the run's job. A copy of a folder must not write to the original's."""
    try:
        job = yaml.safe_load((run.path / "job.yaml").read_bytes())
        table: str | None = job.get("table")
        out = locate(job["out"])
    except (FileNotFoundError, yaml.YAMLError, AttributeError, KeyError) as error:
        raise InputError(
            f"{address(run.path)}: this run's job.yaml is lost or damaged. Name another run."
        ) from error
    written = (out if is_url(str(out)) else out.resolve()) / "runs" / run.path.name
    if table and address(written) != address(run.path):
        raise InputError(
            f"{address(run.path)}: this run was written in {address(out)}, for the table {table}. "
            "Since it has moved, name its table with --table."
        )
    return table
