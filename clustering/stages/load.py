"""What a run starts from: its files, the models before it, and whether it has anything to do."""

import hashlib
import json
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from clustering.errors import InputError
from clustering.inputs.files import find_files
from clustering.inputs.stamps import Stamps
from clustering.job.keys import NO_RUN, OPERATING_KEYS, Job, ScoreJob
from clustering.results.output.folder import Draft
from clustering.results.output.pointer import run_at
from clustering.results.stored.fitted import FittedModel, model_document, read_models
from clustering.results.stored.run import Run
from clustering.stages.workspace import Workspace
from clustering.storage import address, is_file, locate
from clustering.version import build

log = logging.getLogger(__name__)
Models = Mapping[str, FittedModel]


@dataclass(frozen=True)
class Start:
    job: Job | ScoreJob  # with the run that it builds on pinned
    files: Stamps
    earlier: dict[str, FittedModel]  # to score with, or to carry on from
    origin: str | None  # where they are from
    fingerprint: str  # of the code, the job and the input
    lineage: str  # and of the earlier models too
    standing: Run | None  # the latest run, if this one would only repeat it


def find_start(job: Job | ScoreJob, draft: Draft, note: Callable[[str], None]) -> Start:
    files = find_files(job.data, draft.out, note)
    key, named = ("fitted", job.fitted) if isinstance(job, ScoreJob) else ("previous", job.previous)
    origin = draft.latest if named is None else None if named == NO_RUN else run_at(locate(named))
    try:
        earlier = read_models(origin) if origin else {}
    except InputError as error:
        if key == "fitted":
            raise
        raise type(error)(f"{error} To number clusters anew, use --previous none.") from error

    keys = job.model_dump(mode="json", exclude={*OPERATING_KEYS, key})
    fingerprint = _digest(build(), keys, [[address(file), stamp] for file, stamp in files.items()])
    lineage = _digest(fingerprint, [model_document(model) for model in earlier.values()])
    standing = None
    if draft.latest and not job.force and is_file(draft.latest / "metrics.json"):
        latest = Run(draft.latest, unchanged=True)
        # A refit from the latest run repeats it, though that run itself began from another.
        ours = {"fingerprint": fingerprint} if origin == latest.path else {"lineage": lineage}
        standing = latest if ours.items() <= latest.metrics.items() else None
    source = address(origin) if origin else None
    pinned = job.model_copy(update={key: source or NO_RUN})
    return Start(pinned, files, earlier, source, fingerprint, lineage, standing)


def _digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:32]


def load(job: Job | ScoreJob, draft: Draft, space: Workspace) -> Start:
    start = find_start(job, draft, space.warn)
    if start.standing:
        log.info("nothing has changed since the latest run, which stands; --force runs it again")
    else:
        space.attach(list(start.files), draft)
    return start
