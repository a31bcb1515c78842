"""The folder alternatives/ of a training run, with a model.json for each answer not published."""

from collections.abc import Iterable
from itertools import count, takewhile
from pathlib import Path

from clustering.results.output.folder import Draft
from clustering.results.stored.documents import write_document
from clustering.results.stored.fitted import FittedModel, model_document, read_model
from clustering.storage import is_file


def write_alternatives(draft: Draft, models: Iterable[FittedModel]) -> None:
    for number, model in enumerate(models, 1):
        write_document(draft.file(*_place(number)), model_document(model))


def read_alternatives(run: Path) -> list[FittedModel]:
    files = (run.joinpath(*_place(number)) for number in count(1))
    return list(map(read_model, takewhile(is_file, files)))


def _place(number: int) -> tuple[str, ...]:
    return "alternatives", str(number), "model.json"
