"""Runs a job for each of its days, and says at the end which have failed or are held."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from clustering.errors import Held, InputError
from clustering.job import Job, ScoreJob
from clustering.report.answer import why_held
from clustering.results.stored.run import Run

log = logging.getLogger(__name__)

_Job = TypeVar("_Job", bound=Job | ScoreJob)


def each_day(days: Sequence[_Job], run_day: Callable[[_Job], Run]) -> Iterator[Run]:
    """Yield the run of each day that has one. Then raise an error if any failed, or Held."""
    faults: dict[str, Exception] = {}
    for job in days:
        try:
            run = run_day(job)
        except (InputError, OSError) as error:
            if len(days) == 1:
                raise
            log.warning("%s failed: %s", job.date, error)
            faults[str(job.date)] = error
        else:
            if run.held and run.held != ["hold"]:
                faults[str(job.date)] = Held(why_held(run), run)
            yield run
    if faults:
        raise faults.popitem()[1] if len(days) == 1 else _summary(faults, len(days))


def _summary(faults: dict[str, Exception], days: int) -> Exception:
    held = [day for day, fault in faults.items() if isinstance(fault, Held)]
    failed = [day for day in faults if day not in held]
    first = (failed or held)[0]
    groups = (("Failed", failed), ("Held", held))
    named = " ".join(f"{words}: {', '.join(own)}." for words, own in groups if own)
    kind = next(kind for kind in (Held, InputError, OSError) if isinstance(faults[first], kind))
    done = days - len(faults)
    return kind(f"{done} of {days} days are done. {named} On {first}: {faults[first]}")
