"""A step of the stage `publish`: writes who has moved since the earlier day of the job's table."""

from collections.abc import Iterable
from typing import Any

from clustering.engine.workers import Workers
from clustering.errors import InputError, Unreachable
from clustering.results.output.key_join import JoinFailed, KeyJoin
from clustering.results.output.migration import EarlierDay, NotComparable
from clustering.results.output.table import LabelTable
from clustering.results.stored.tables import write_table
from clustering.stages.context import AnyJob, RunContext


def write_migrations(run: RunContext[AnyJob], models: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Write each model's migration.parquet, and return its `migration` of metrics.json."""
    job, space = run.start.job, run.space
    snapshot = LabelTable(job.table).snapshot() if job.table else None
    threads = space.workers.threads or 1  # of this process; a cluster may not see the table
    if not (earlier := snapshot and EarlierDay.before(str(job.date), snapshot, Workers(threads))):
        return {}
    join = KeyJoin(space.store.folder, space.free_memory(), threads)
    return {name: {"since": earlier.date, **_write(run, name, earlier, join)} for name in models}


def _write(
    run: RunContext[AnyJob], model: str, earlier: EarlierDay, join: KeyJoin
) -> dict[str, Any]:
    draft = run.draft
    fitted = draft.published.name if draft.kind == "training" else run.start.training_run
    try:
        moves, metrics = earlier.migration(draft.path / model / "labels", model, fitted, join)
    except NotComparable as error:
        return {"reason": str(error)}
    except Unreachable:
        raise
    except (InputError, JoinFailed) as error:  # which must not keep today's labels from the table
        run.space.warn(f"Who moved since {earlier.date} is not counted. {error}")
        return {"reason": str(error)}
    write_table(draft.file(model, "migration.parquet"), moves)
    return metrics
