"""Decodes and scales the input once, and keeps the blocks: in memory first, the rest on disk."""

from dataclasses import dataclass
from pathlib import Path

import dask.array as da
import numpy as np

from clustering.arrays import Block
from clustering.errors import InputError
from clustering.features.decoding import Decoder
from clustering.features.scaler import Scaler
from clustering.inputs.table import Span, Table
from clustering.workers import Spilled, Workers, dask_rows


@dataclass(frozen=True)
class Cache:
    memory: int  # bytes
    scratch: Path

    def keep(self, block: Block, first_row: int) -> Block | Spilled:
        if (first_row + block.shape[1]) * len(block) * block.itemsize <= self.memory:
            return block
        path = self.scratch / f"{first_row}.block"
        try:
            path.write_bytes(block.data)
        except OSError as error:
            raise InputError(
                f"{self.scratch.parent}: cannot spill rows here ({error.strerror}). "
                "Name a folder with more room in --scratch, or raise --memory."
            ) from error
        return Spilled(path, block.shape)


def load_rows(
    table: Table, decoder: Decoder, scaler: Scaler, cache: Cache, workers: Workers
) -> da.Array:
    """The used rows as a Dask array (n, d + 1): scaled features, then the weight."""

    def load_span(span: Span) -> list[Block | Spilled]:
        return [
            cache.keep(scaler.transform(decoder.decode(batch)), batch.first_row)
            for batch in span.read(decoder.names)
        ]

    spans = workers.read(load_span, table.spans(len(decoder.features)))
    return dask_rows([block for span in spans for block in span if block.shape[1]], np.float32)
