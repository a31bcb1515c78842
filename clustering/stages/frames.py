"""Runs a job whose `data` is a frame as one whose `data` is files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from dask.system import CPU_COUNT

from clustering.engine.scratch import Scratch
from clustering.errors import InputError
from clustering.features.budget import release_memory
from clustering.inputs.frames import FrameCopy, copy_frame
from clustering.job.frames import Frame, is_pandas_frame
from clustering.job.keys import BaseJob
from clustering.results.stored.run import Run
from clustering.storage import is_folder, is_full

_Job = TypeVar("_Job", bound=BaseJob)


@contextmanager
def frame_copied(job: BaseJob, run_day: Callable[[_Job], Run]) -> Iterator[Callable[[_Job], Run]]:
    """Copy the job's frame, if it has one, and give a `run_day` that reads that copy instead.

    A stream can be read only once, and the copy serves every day, retry and lost race. The runs
    get the index of a pandas frame.
    """
    if not isinstance(frame := job.data[0], Frame):
        yield run_day
        return
    index = frame.rows.index if is_pandas_frame(frame.rows) else None
    scratch = Scratch(job.dated().relative_to(Path.cwd()).scratch)
    try:
        data = {"data": (_copied(frame, scratch, job.workers or CPU_COUNT),)}
        yield lambda day: replace(run_day(day.model_copy(update=data)), index=index)
    finally:
        scratch.remove()


def _copied(frame: Frame, scratch: Scratch, threads: int) -> FrameCopy:
    try:
        copy = copy_frame(frame.rows, scratch.path, threads)
    except OSError as error:
        if is_folder(scratch.path) and not is_full(error):
            raise
        raise InputError(
            f"{scratch.path.parent}: there is no room here for a copy of the frame. Free some, or "
            "name another --scratch."
        ) from error
    if not copy.paths:
        raise InputError(
            f"{copy}: there are no rows. Check the step that makes it. A stream can be read only "
            "once, so each run needs a new one."
        )
    release_memory()  # or the budget would count it as the caller's
    return copy
