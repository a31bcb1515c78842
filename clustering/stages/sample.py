"""The command `sample`: draws new rows from a fitted mixture, and streams them to Parquet."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from clustering.errors import InputError, listed
from clustering.models.mixture import Mixture
from clustering.models.mixture.sampling import draw_rows
from clustering.randomness import stream
from clustering.results.stored.fitted import FittedModel, read_models
from clustering.results.stored.labels import free_name
from clustering.storage import AlreadyWritten, describe, is_folder, make_folder, reaching, writing

_CELLS = 2**22  # drawn at a time


def write_draw(fitted: Path, rows: int, out: Path, seed: int) -> None:
    """Write `rows` rows from the mixture at `fitted` to the new file `out`."""
    models = read_models(fitted)
    if Mixture.name not in models:
        raise InputError(
            f"{fitted}: rows can be drawn only from a mixture, and it holds only "
            f"{listed(models)}. "
            "Fit one with --model gmm."
        )
    with reaching(out):
        if out.suffix.lower() != ".parquet" or is_folder(out):
            raise InputError(f"{out}: rows are written to one file. End --out in .parquet.")
    if not isinstance((model := models[Mixture.name]).unscaled, Mixture):
        raise InputError(
            f"{fitted}: rows cannot be drawn from a mixture whose clusters were merged or split. "
            "Name the run before that."
        )
    size = 1 + _CELLS // len(model.features)
    taken = InputError(f"{out}: this file exists. Remove it, or name another --out.")
    with reaching(out):
        if describe(out):
            raise taken
        make_folder(out.parent)
        schema = _draw(model, 1, stream(seed, "draw")).schema
        try:
            with writing(out, replace=False) as file, pq.ParquetWriter(file, schema) as writer:
                for start in range(0, rows, size):
                    table = _draw(model, min(size, rows - start), stream(seed, "draw", start))
                    writer.write_table(table)
        except AlreadyWritten as error:
            raise taken from error


def _draw(model: FittedModel, n: int, random: np.random.Generator) -> pa.Table:
    assert isinstance(model.unscaled, Mixture)
    labels, numbers, levels = draw_rows(model.unscaled, n, random)
    ours = {"cluster": model.ids[labels]}
    if classes := model.classes:
        ours["class"] = classes.take(labels)
    columns, names = {}, {column.name for column in model.decoder.columns}
    for column in model.decoder.columns:
        if column.category:
            values = column.values().take(levels.pop(0))
        else:
            own, numbers = np.split(numbers, [column.width or 1])
            values = column.in_units(own).T.ravel()
            if column.width:
                values = pa.FixedSizeListArray.from_arrays(values, column.width)
        columns[free_name(column.name, {*ours, *names - {column.name}})] = values
    return pa.table(columns | ours)
