"""The stage `scan`: opens the input files, converts text, filters rows, and proposes columns."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from clustering.columns.notes import table_notes
from clustering.columns.roles import Keys, choose_columns
from clustering.columns.text_types import TextTypes
from clustering.errors import InputError, listed
from clustering.features.source import Source
from clustering.inputs.filtering import filtered, nothing_passes, partition_passes
from clustering.inputs.frames import FrameCopy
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
    start = run.start
    return open_source(run.job, list(start.files), start.previous, run.space, labels, start.carries)


def open_source(
    job: Job | ScoreJob,
    files: Sequence[Input],
    models: Models,
    space: Workspace,
    labels: LabelTable | None = None,
    carries: bool = False,
) -> Source:
    """Open `files` as one table. To score by `models` or carry them on, it must have their columns.

    Its kept columns must suit the table of `labels`, if the run is to fill one.
    """
    texts = labels.text_columns() if labels else []
    if isinstance(job, ScoreJob) or carries:
        if job.probabilities and not any(
            isinstance(model.unscaled, Density) for model in models.values()
        ):
            raise InputError(
                f"probabilities applies to none of the models ({listed(models)}), only to gmm and "
                "merged. Leave it out."
            )
        source = _open_for_model(job, files, next(iter(models.values())), texts, space)
    else:
        source = _open_for_training(job, files, next(iter(models.values()), None), texts, space)
    if labels:
        labels.check_kept(source.columns.keep, space.warn)
    return source


def _open_for_training(
    job: Job,
    files: Sequence[Input],
    previous: FittedModel | None,
    texts: Sequence[str],
    space: Workspace,
) -> Source:
    keys = Keys(
        features=job.features or (),
        exclude=job.exclude,
        keep=job.keep,
        weight=job.weight,
        log=job.log,
        categorical=job.categorical,
        label=job.label,
        names_from=job.names_from,
        describe=job.describe or (),
        decimal=job.decimal,
        missing_values=job.missing_values or (),
    )
    codes = (*job.categorical, *filter(None, [job.label, job.names_from]))
    types = _text_types(job, keys, codes, job.log, texts)
    table = _open_table(job, types, files, previous, (), space)
    columns = choose_columns(table, keys)
    for note in table_notes(table, columns, keys.missing_values):
        space.warn(note)
    return Source(table, columns, job.missing, tuple(keys.missing_values), job.keep is None)


def _open_for_model(
    job: Job | ScoreJob,
    files: Sequence[Input],
    model: FittedModel,
    texts: Sequence[str],
    space: Workspace,
) -> Source:
    """A key that the job leaves out takes its value from training, if the table has that column."""
    trained, keep = model.decoder, model.keep if job.keep is None else job.keep
    known = [own for own in (*model.described, *trained.columns, trained.label) if own]
    keys = Keys(
        trained.reads,
        keep=keep,
        weight=job.weight,
        describe=[*(job.describe or ()), *(column.name for column in model.described)],
        decimal=job.decimal,
        missing_values=trained.missing_values if job.missing_values is None else job.missing_values,
    )
    codes = [c.name for c in known if c.category in (TEXT, NUMBERS)]
    names_from = [model.names_from] if model.names_from else []
    numbers = [c.name for c in trained.columns if c.category in (None, NUMBERS) and not c.width]
    texts = [*texts, *(c.name for c in known if c.category == TEXT)]
    types = _text_types(job, keys, codes + names_from, numbers, texts)
    spellings = [*(column.name for column in known), *trained.reads, *keep, *names_from]
    table = _open_table(job, types, files, model, spellings, space)

    label = trained.label.name if trained.label and trained.label.name in table.types else None
    if isinstance(job, Job):
        label = table.resolve(trained.label.name, "the model") if trained.label else None
    elif label:
        space.warn(
            f'Rows that have a class in "{label}" keep it. To have it predicted, score a '
            "table without that column."
        )
    weight = job.weight or (trained.weight if trained.weight in table.types else None)
    if isinstance(job, Job) and trained.weight and not weight:
        space.warn(
            f'The previous run weighed its rows by "{trained.weight}", which this table lacks, so '
            "every row now counts alike. To weigh them, name a column in --weight."
        )
    usual = [column.name for column in model.described if column.name in table.types]
    keys = replace(
        keys,
        features=[table.resolve(column.name, "the model") for column in trained.columns],
        keep=job.keep,
        weight=weight,
        label=label,
        names_from=next((n for n in names_from if n in table.types and table.holds_text(n)), None),
        describe=usual if job.describe is None else job.describe,
        describe_if_usable=job.describe is None,
    )
    columns = choose_columns(table, keys, known)
    if job.keep is None:
        kept = {name: kept_field(table, name) for name in keep if name in table.types}
        columns = replace(
            columns, keep=tuple((kept | {field.name: field for field in columns.keep}).values())
        )
    for note in table_notes(table, columns, job.missing_values or ()):
        space.warn(note)
    return Source(table, columns, job.missing or trained.missing, tuple(keys.missing_values), False)


def _text_types(
    job: BaseJob,
    keys: Keys,
    codes: Sequence[str],  # columns whose values are names, even where they look like numbers
    numbers: Sequence[str],  # columns that can only hold numbers
    texts: Sequence[str],
) -> TextTypes:
    def names(*columns: str | None) -> set[str]:
        return {folded(name) for name in columns if name}

    compared = [c.column for c in parse_where(job.where) if not c.quoted] if job.where else []
    return TextTypes(
        job.decimal,
        keys.missing_values,
        features=names(*keys.features, job.weight) - names(*codes),
        numbers=names(*numbers, job.weight),
        keep=names(*(keys.keep or ()), *codes),
        interpreted=names(*codes, *keys.describe, *compared),
        texts=names(*texts),
    )


def _open_table(
    job: BaseJob,
    types: TextTypes,
    files: Sequence[Input],
    model: FittedModel | None,  # to score with, or of the previous run
    spellings: Sequence[str],  # of the model's columns
    space: Workspace,
) -> Table:
    name, where = listed(job.data, 3), parse_where(job.where) if job.where else ()
    workers, note = space.workers, space.warn
    plain = [each for each in files if not isinstance(each, Snapshot | FrameCopy)]
    ready = [
        p for each in files if isinstance(each, Snapshot) for p in each.parts(where, workers)
    ] + [p for each in files if isinstance(each, FrameCopy) for p in each.parts()]
    wanted = [
        pair
        for pair in zip(plain, partitions(plain), strict=True)
        if partition_passes(pair[1], where)
    ]
    if where and not (wanted or ready):
        raise nothing_passes(name)

    words = [w for c in model.decoder.columns for w in (c.name, *c.levels)] if model else []
    hints = Hints(
        job.separator, job.decimal, job.encoding, job.header, job.sheet, types.missing, words
    )

    def open_files(
        chunk: Sequence[tuple[Path, dict[str, pa.Scalar]]],
    ) -> tuple[list[Part], list[str]]:
        parts: list[Part] = []
        notes: list[str] = []
        converter = Converter(space.text_folders, hints, types.parser)
        for file, partition in chunk:
            own = [read_footer(file)] if is_parquet(file) else converter.convert(file, notes.append)
            parts += [replace(part, partition=partition) for part in own]
        return parts, notes

    opened = workers.map(open_files, in_chunks(wanted))
    if revised := types.revised(part for parts, _ in opened for part in parts):
        types = revised
        opened = workers.map(open_files, in_chunks(wanted))
    types.check_agreement()
    notes = [text for _, texts in opened for text in texts]
    for text in notes[:_MOST_NOTES]:
        note(text)
    if len(notes) > _MOST_NOTES:
        note(f"There are {len(notes) - _MOST_NOTES:,} more such notes on other files.")
    table = Table.of(name, [part for parts, _ in opened for part in parts] + ready, spellings)
    return filtered(table, where, workers) if where else table
