"""latest.json, which names an output folder's latest run. Moving it publishes a run."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from clustering.results.stored.documents import damaged, document_bytes, read_document
from clustering.storage import address, is_file, is_url, reaching, reason, replace_file


class Overtaken(ConnectionError):
    """Another run was published first, so this one's ids may cross with its ids."""


class MaybeOvertaken(Overtaken):
    """Another run is the latest, and nothing shows whether this one was the latest before it."""


def latest_run(out: Path) -> Path | None:
    pointer = out / "latest.json"
    if not is_file(pointer):
        return None
    run = read_document(pointer).get("run")
    if not isinstance(run, str):
        raise damaged(pointer)
    return out / run


def run_at(place: Path) -> Path:
    """Return the latest run if `place` is an output folder, and otherwise `place` itself."""
    with reaching(place):
        return latest_run(place) or place


def move_pointer(out: Path, old: Path | None, new: Path) -> None:
    """Point latest.json to `new`. Raise Overtaken if it no longer points to `old`."""
    pointer: Any = out / "latest.json"
    content = document_bytes({"run": f"runs/{new.name}"})
    # The tag is read first, so a write under it cannot replace a pointer that was not compared.
    tag = pointer.fs.info(pointer.path).get("ETag") if old and is_url(str(out)) else None
    crowded = f"{address(out)}: other runs keep being published here first. Run the job again."
    if latest_run(out) != old:
        raise Overtaken(crowded)
    if not is_url(str(out)):
        replace_file(pointer, content)
        link_latest(out, new)
        return
    condition = {"IfMatch": tag} if tag else {} if old else {"mode": "create"}
    try:
        pointer.fs.pipe_file(pointer.path, content, **condition)
    except Exception as error:  # the write may have gone through, or may still do so
        try:
            latest = latest_run(out)
            before = None if latest in (old, new) else _predecessor(latest)
        except Exception:
            latest = old
        if latest == old:
            if isinstance(error, PermissionError):
                raise
            raise ConnectionError(
                f"{address(pointer)}: the write was not confirmed ({reason(error)}), so the run "
                "may not be published. Run the job again."
            ) from error
        if latest != new and before != new.name:
            lost = before == name_of(old)
            raise (Overtaken if lost else MaybeOvertaken)(crowded) from error


def name_of(run: Path | None) -> str:
    """Return the run's name for `follows` in metrics.json, which is empty for no run."""
    return run.name if run else ""


def _predecessor(run: Path | None) -> str | None:
    """Return the name of the run that was the latest before this one, if that is recorded."""
    return read_document(run / "metrics.json").get("follows") if run else None


def link_latest(out: Path, run: Path) -> None:
    link, pending = out / "latest", out / ".latest"
    with suppress(OSError):  # a convenience, which some file systems cannot offer
        if link.resolve() != run.resolve():
            pending.unlink(missing_ok=True)
            pending.symlink_to(f"runs/{run.name}", target_is_directory=True)
            pending.replace(link)
    pending.unlink(missing_ok=True)
