"""Decodes and scales the input once. A block that was lost, or had no room, is decoded again."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np

from clustering.arrays import Block
from clustering.engine.block_store import BlockStore
from clustering.engine.graphs import Stored, stored_rows
from clustering.engine.workers import Workers
from clustering.features.decoding import Decoder
from clustering.features.fences import Fences
from clustering.features.gaps import with_gaps
from clustering.features.scaler import Scaler
from clustering.inputs.table import Span, Table
from clustering.randomness import stream

# To fit a model on, in all and in its smallest cluster. More would lower the error by under 0.01%.
_ENOUGH_ROWS, _ENOUGH_ROWS_EACH = 2**20, 20_000


@dataclass(frozen=True)
class Cache:
    """Fills the store of scaled blocks, and rebuilds a block that the store does not have."""

    run: str  # names the block store, in whichever process a task runs
    decoder: Decoder
    scaler: Scaler
    fences: Fences  # rows beyond them are left out
    step: int = 1  # of so many consecutive rows, one is drawn to stand for all

    def load(self, table: Table, workers: Workers) -> tuple[da.Array, bool]:
        """Return the rows to fit (n, d + 1), and whether there was room to keep them all."""
        spans = table.spans(len(self.decoder.features))
        loaded = workers.read(self._load_span, spans)
        blocks = [
            Stored(
                partial(self._block, spans[part], row), shape, part, partial(self._prefetch, row)
            )
            for part, (shapes, _) in enumerate(loaded)
            for row, shape in shapes.items()
            if shape[1]
        ]
        rows = stored_rows(blocks, np.float32) if blocks else da.empty((0, 0))
        return rows, not any(full for _, full in loaded)

    def _load_span(self, span: Span) -> tuple[dict[int, tuple[int, ...]], bool]:
        return {row: block.shape for row, block in self._decode(span)}, BlockStore.of(self.run).full

    def _prefetch(self, first_row: int) -> None:
        BlockStore.of(self.run).prefetch(first_row)

    def _block(self, span: Span, first_row: int) -> Block:
        """Return a stored block, or decode it again if it found no room or was lost."""
        store = BlockStore.of(self.run)
        if (block := store.get(first_row)) is None:
            # Arrow cannot seek within a row group, so keep all of it while there is room.
            for row, decoded in self._decode(span, first_row if store.full else 0):
                block = decoded if row == first_row else block
                if block is not None and store.full:
                    break
        assert block is not None
        return block

    def _decode(self, span: Span, first_row: int = 0) -> Iterator[tuple[int, Block]]:
        for batch in span.read(self.decoder.reads):
            if batch.first_row >= first_row:
                raw = self.fences.inside(self.decoder.decode(batch))
                block = with_gaps(self.scaler.transform(raw), raw, self.decoder, self.scaler)
                if self.step > 1:
                    block = _one_in(self.step, block, stream(0, "one in", batch.first_row))
                BlockStore.of(self.run).put(batch.first_row, block)
                yield batch.first_row, block


def longest_step(rows: int, smallest: float) -> int:
    """Return the `Cache.step` that leaves enough of the `rows`, also of the `smallest` share."""
    return max(1, int(rows * min(1 / _ENOUGH_ROWS, smallest / _ENOUGH_ROWS_EACH)))


def _one_in(step: int, block: Block, random: np.random.Generator) -> Block:
    places = np.arange(0, block.shape[1], step)
    places += random.integers(step, size=len(places))
    drawn: Block = block.take(places[places < block.shape[1]], axis=1)
    drawn[-1] *= step
    return drawn
