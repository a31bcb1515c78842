"""The stage `scan`: opens the input files, converts text, filters rows, and proposes columns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from clustering.columns.column import Column
from clustering.columns.findings import Rules
from clustering.columns.notes import absences, remarks
from clustering.columns.roles import choose_columns, columns_to_score, described_columns
from clustering.errors import InputError, listed
from clustering.features.source import Source
from clustering.inputs.filtering import filtered, nothing_passes, partition_passes
from clustering.inputs.kept import kept_field
from clustering.inputs.kinds import NUMBERS, TEXT, folded
from clustering.inputs.lakes.snapshot import Snapshot
from clustering.inputs.parquet import Part, in_chunks, read_footer
from clustering.inputs.partitions import partitions
from clustering.inputs.stamps import Input
from clustering.inputs.table import Table
from clustering.inputs.text.conversion import Converter
from clustering.inputs.text.dialect import Hints
from clustering.inputs.text.streams import is_parquet
from clustering.job.keys import BaseJob, Job, ScoreJob
from clustering.job.where import parse_where
from clustering.models.contract import Density
from clustering.results.output.table import LabelTable
from clustering.results.stored.fitted import FittedModel
from clustering.stages.context import AnyJob, Models, RunContext, stage
from clustering.stages.workspace import Workspace

_MOST_NOTES = 10


@stage
def scan(run: RunContext[AnyJob]) -> Source:
    """Return the run's input as a table, with the columns that it is to use."""
    labels = LabelTable(run.job.table) if run.job.table else None
    return open_source(run.job, list(run.start.files), run.start.previous, run.space, labels)


def open_source(
    job: Job | ScoreJob,
    files: Sequence[Input],
    models: Models,
    space: Workspace,
    labels: LabelTable | None = None,
) -> Source:
    """Open `files` as one table. To score, it must have the columns that `models` read.

    Its kept columns must suit the table of `labels`, if the run is to fill one.
    """
    texts = labels.text_columns() if labels else []
    if isinstance(job, ScoreJob):
        if job.probabilities and not any(
            isinstance(model.unscaled, Density) for model in models.values()
        ):
            raise InputError(
                f"probabilities applies to none of the models ({listed(models)}), only to gmm. "
                "Leave it out."
            )
        source = _open_for_scoring(job, files, next(iter(models.values())), texts, space)
    else:
        source = _open_for_training(job, files, texts, space)
    if labels:
        labels.check_kept(source.columns.keep, space.warn)
    return source


def _open_for_training(
    job: Job, files: Sequence[Input], texts: Sequence[str], space: Workspace
) -> Source:
    missing_values = job.missing_values or ()
    codes = (*job.categorical, *filter(None, [job.label]))
    hints = _hints(job, missing_values, job.log)
    converter = _converter(
        job, job.features or (), job.keep or (), codes, job.describe or (), texts, hints, space
    )
    table = _open_table(job, converter, files, (), space)
    rules = Rules(job.decimal, missing_values)
    described = described_columns(table, rules, job.describe or (), job.categorical)
    columns = choose_columns(
        table,
        rules,
        job.features,
        job.exclude,
        job.keep,
        job.weight,
        job.log,
        job.categorical,
        job.label,
        described,
    )
    return _with_notes(
        Source(table, columns, job.missing, missing_values, bool(job.features), job.keep is None),
        space.warn,
    )


def _open_for_scoring(
    job: ScoreJob,
    files: Sequence[Input],
    model: FittedModel,
    texts: Sequence[str],
    space: Workspace,
) -> Source:
    """A key that the job leaves out takes its value from training, if the table has that column."""
    trained, keep = model.decoder, model.keep if job.keep is None else job.keep
    missing_values = trained.missing_values if job.missing_values is None else job.missing_values
    known = (*trained.columns, trained.label, *model.described)
    codes = [c.name for c in known if c and c.category in (TEXT, NUMBERS)]
    numbers = [c.name for c in trained.columns if c.category in (None, NUMBERS) and not c.width]
    hints = _hints(job, missing_values, numbers)
    profiled = [*(job.describe or ()), *(column.name for column in model.described)]
    converter = _converter(job, trained.reads, keep, codes, profiled, texts, hints, space)
    table = _open_table(job, converter, files, [*trained.reads, *keep], space)
    rules = Rules(job.decimal, missing_values)
    weight = job.weight or (trained.weight if trained.weight in table.types else None)
    label = trained.label if trained.label and trained.label.name in table.types else None
    if label:
        space.warn(
            f'Rows that have a class in "{label.name}" keep it. To have it predicted, score a '
            "table without that column."
        )
    described = _described_in_scoring(table, rules, job.describe, model.described, space.warn)
    columns = columns_to_score(table, rules, trained.columns, job.keep, weight, label, described)
    if job.keep is None:
        kept = {name: kept_field(table, name) for name in keep if name in table.types}
        columns = replace(
            columns, keep=tuple((kept | {field.name: field for field in columns.keep}).values())
        )
    return _with_notes(
        Source(table, columns, job.missing or trained.missing, missing_values, True, False),
        space.warn,
    )


def _described_in_scoring(
    table: Table,
    rules: Rules,
    named: Sequence[str] | None,
    trained: Sequence[Column],
    warn: Callable[[str], None],
) -> list[Column]:
    """Return the `named` columns, or else those of training that the table has in a usable form."""
    present = set(map(folded, table.types))
    trained = [column for column in trained if folded(column.name) in present]
    codes = [column.name for column in trained if column.category]
    if named is not None:
        return described_columns(table, rules, named, codes, trained)
    columns = []
    for column in trained:
        try:
            columns += described_columns(table, rules, [column.name], codes, trained)
        except InputError as error:  # the job did not ask for it, so it stops no scores
            warn(f'Column "{column.name}" is not described. {error}')
    return columns


def _with_notes(source: Source, note: Callable[[str], None]) -> Source:
    names = [*source.decoder.names, *(column.name for column in source.columns.described)]
    for text in absences(source.table, list(dict.fromkeys(names)))[:_MOST_NOTES]:
        note(text)
    for text in remarks(source.table, source.columns):
        note(text)
    return source


def _hints(job: BaseJob, missing_values: Sequence[str], numbers: Sequence[str]) -> Hints:
    sure = {folded(name) for name in (*numbers, job.weight) if name}
    return Hints(
        job.separator, job.decimal, job.encoding, job.header, job.sheet, missing_values, sure
    )


def _converter(
    job: BaseJob,
    features: Sequence[str],
    keep: Sequence[str],
    codes: Sequence[str],  # columns whose values are names, even where they look like numbers
    described: Sequence[str],
    texts: Sequence[str],
    hints: Hints,
    space: Workspace,
) -> Converter:
    numbers = {folded(name) for name in (*features, job.weight) if name} - set(map(folded, codes))
    compared = (
        [each.column for each in parse_where(job.where) if not each.quoted] if job.where else []
    )
    return Converter(
        space.text_folders,
        hints,
        numbers,
        keep=set(map(folded, (*keep, *codes))),
        interpreted=set(map(folded, (*codes, *described, *compared))),
        texts=set(map(folded, texts)),
    )


def _open_table(
    job: BaseJob,
    converter: Converter,
    files: Sequence[Input],
    spellings: Sequence[str],  # of the model's columns
    space: Workspace,
) -> Table:
    name, where = listed(job.data, 3), parse_where(job.where) if job.where else ()
    workers, note = space.workers, space.warn
    plain = [each for each in files if not isinstance(each, Snapshot)]
    in_lakes = [
        p for each in files if isinstance(each, Snapshot) for p in each.parts(where, workers)
    ]
    wanted = [
        pair
        for pair in zip(plain, partitions(plain), strict=True)
        if partition_passes(pair[1], where)
    ]
    if where and not (wanted or in_lakes):
        raise nothing_passes(name)

    def open_files(
        chunk: Sequence[tuple[Path, dict[str, pa.Scalar]]],
    ) -> tuple[list[Part], list[str]]:
        parts: list[Part] = []
        notes: list[str] = []
        for file, partition in chunk:
            own = [read_footer(file)] if is_parquet(file) else converter.convert(file, notes.append)
            parts += [replace(part, partition=partition) for part in own]
        return parts, notes

    opened = workers.map(open_files, in_chunks(wanted))
    if mixed := converter.partly_text(part for parts, _ in opened for part in parts):
        converter = replace(converter, texts={*converter.texts, *mixed})
        opened = workers.map(open_files, in_chunks(wanted))
    converter.check_agreement()
    notes = [text for _, texts in opened for text in texts]
    for text in notes[:_MOST_NOTES]:
        note(text)
    if len(notes) > _MOST_NOTES:
        note(f"There are {len(notes) - _MOST_NOTES:,} more such notes on other files.")
    table = Table.of(name, [part for parts, _ in opened for part in parts] + in_lakes, spellings)
    return filtered(table, where, workers) if where else table
