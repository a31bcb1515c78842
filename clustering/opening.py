"""Opens a job's input: finds and converts its files, filters their rows, and proposes columns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from clustering.errors import listed
from clustering.features.decoding import Decoder
from clustering.features.source import Source
from clustering.inputs.columns import (
    absences,
    choose_columns,
    columns_to_score,
)
from clustering.inputs.files import find_files
from clustering.inputs.filtering import filtered, nothing_passes, partition_passes
from clustering.inputs.kinds import folded
from clustering.inputs.parquet import Part, read_footer
from clustering.inputs.partitions import partitions
from clustering.inputs.table import Table
from clustering.inputs.text.conversion import Converter
from clustering.inputs.text.dialect import Hints
from clustering.inputs.text.streams import is_parquet
from clustering.job import BaseJob, Job, ScoreJob
from clustering.storage import locate
from clustering.where import parse_where
from clustering.workers import Workers

_FILES_AT_ONCE = 16
_MOST_NOTES = 10


def open_for_training(
    job: Job, scratch: Path, workers: Workers, note: Callable[[str], None]
) -> Source:
    missing_values = job.missing_values or ()
    table = _open_table(job, job.features or (), (), missing_values, scratch, workers, note)
    columns = choose_columns(table, job.features, job.exclude, job.keep, job.weight, job.log)
    return _noted(
        Source(table, columns, job.missing, missing_values, bool(job.features), job.keep is None),
        note,
    )


def open_for_scoring(
    job: ScoreJob, trained: Decoder, scratch: Path, workers: Workers, note: Callable[[str], None]
) -> Source:
    missing_values = trained.missing_values if job.missing_values is None else job.missing_values
    table = _open_table(job, trained.names, trained.names, missing_values, scratch, workers, note)
    weight = job.weight or (trained.weight if trained.weight in table.types else None)
    columns = columns_to_score(table, trained.columns, job.keep, weight)
    return _noted(
        Source(table, columns, job.missing or trained.missing, missing_values, True, False), note
    )


def _noted(source: Source, note: Callable[[str], None]) -> Source:
    for text in absences(source.table, source.decoder.names)[:_MOST_NOTES]:
        note(text)
    return source


def _open_table(
    job: BaseJob,
    features: Sequence[str],
    spellings: Sequence[str],
    missing_values: Sequence[str],
    scratch: Path,
    workers: Workers,
    note: Callable[[str], None],
) -> Table:
    name, where = listed(job.data, 3), parse_where(job.where) if job.where else ()
    files = find_files(job.data, locate(job.out), note)
    wanted = [
        pair
        for pair in zip(files, partitions(files), strict=True)
        if partition_passes(pair[1], where)
    ]
    if not wanted:
        raise nothing_passes(name)
    hints = Hints(job.separator, job.decimal, job.encoding, job.header)
    numbers = {folded(name) for name in (*features, job.weight) if name}
    converter = Converter(scratch, hints, missing_values, numbers, set(map(folded, job.keep or ())))

    def open_files(
        chunk: Sequence[tuple[Path, dict[str, pa.Scalar]]],
    ) -> tuple[list[Part], list[str]]:
        parts: list[Part] = []
        notes: list[str] = []
        for file, partition in chunk:
            own = [read_footer(file)] if is_parquet(file) else converter.convert(file, notes.append)
            parts += [replace(part, partition=partition) for part in own]
        return parts, notes

    size = min(_FILES_AT_ONCE, 1 + len(wanted) // 256)  # many small files share a task
    opened = workers.map(open_files, [wanted[i : i + size] for i in range(0, len(wanted), size)])
    notes = [text for _, texts in opened for text in texts]
    for text in notes[:_MOST_NOTES]:
        note(text)
    if len(notes) > _MOST_NOTES:
        note(f"There are {len(notes) - _MOST_NOTES:,} more such notes on other files.")
    table = Table.of(name, [part for parts, _ in opened for part in parts], spellings)
    return filtered(table, where, workers) if where else table
