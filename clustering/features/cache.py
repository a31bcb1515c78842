"""Decodes and scales the input once, and keeps the blocks: in memory first, the rest on disk."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np

from clustering.arrays import Block
from clustering.errors import InputError
from clustering.features.decoding import Decoder
from clustering.features.scaler import Scaler
from clustering.inputs.table import Span, Table
from clustering.workers import Workers, dask_rows


@dataclass(frozen=True)
class Cache:
    memory: int  # bytes
    scratch: Path

    def keep(self, block: Block, first_row: int) -> Callable[[], Block]:
        """Returns the function that gives `block` back."""
        if (first_row + block.shape[1]) * len(block) * block.itemsize <= self.memory:
            return partial(np.asarray, block)
        path = self.scratch / f"{first_row}.block"
        try:
            path.write_bytes(block.data)
        except OSError as error:
            raise InputError(
                f"{self.scratch.parent}: cannot spill rows here ({error.strerror}). "
                "Name a folder with more room in --scratch, or raise --memory."
            ) from error
        # Mapped pages count as resident, so each task maps its block anew and then lets it go.
        # The mode is copy-on-write since a read-only array would need its own compiled kernels.
        shape = block.shape
        return lambda: np.memmap(path, np.float32, "c", shape=shape)


def load_rows(
    table: Table, decoder: Decoder, scaler: Scaler, cache: Cache, workers: Workers
) -> da.Array:
    """The used rows as a Dask array (n, d + 1): scaled features, then the weight."""

    def load_span(span: Span) -> list[tuple[Callable[[], Block], int]]:
        kept = []
        for batch in span.read(decoder.columns):
            block = scaler.transform(decoder.decode(batch))
            if block.size:
                kept.append((cache.keep(block, batch.first_row), block.shape[1]))
        return kept

    features = len(decoder.features)
    spans = workers.read(load_span, table.spans(features))
    loaders, sizes = zip(*(kept for span in spans for kept in span), strict=True)
    return dask_rows(loaders, sizes, features + 1, np.float32)
