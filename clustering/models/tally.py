"""What rows tell K-means, and how that follows the centres without adding every row again."""

from dataclasses import dataclass

import numpy as np

from clustering.arrays import Block, Floats
from clustering.kernels.ledger import tally_rows
from clustering.models.contract import Costs
from clustering.models.notes import Note

_LEAST_LEFT = 1e-4  # of sums that have shrunk by subtraction, so that twelve digits are sound


@dataclass(frozen=True)
class Tally(Costs):
    """For each centre. The error is in squared distances."""

    sums: Floats  # (k, d) weighted; the same labels give the same bits, so a fit comes to rest
    reach: Floats  # (k,) squared distance of the farthest row, when all were last counted
    farthest: Floats  # (k, d) that row
    left: float = 1.0  # the least share, since then, of a weight or of the error

    @staticmethod
    def counted(block: Block, centers: Floats, labels: Floats, squares: Floats) -> "Tally":
        """Writes each row's squared distance to `squares`: (n,), or empty."""
        totals = tally_rows(block, centers, labels, squares)
        (count, weight, error, reach, farthest), sums = totals.T[:5], totals[:, 5:]
        rows = block[: sums.shape[1], farthest.astype(int)].T if block.size else sums
        return Tally(count.astype(int), weight, error, sums, reach, rows)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.count + other.count,
            self.weight + other.weight,
            self.error + other.error,
            self.sums + other.sums,
            np.maximum(self.reach, other.reach),
            np.where((other.reach > self.reach)[:, None], other.farthest, self.farthest),
        )


@dataclass(frozen=True)
class Moves:
    """From the `tally` of the centres `before` to that of those `after`, by the rows that move."""

    tally: Tally
    before: Floats  # (k, d)
    after: Floats

    def summarize(self, block: Block, note: Note | None = None) -> Floats:
        note = note or Note()
        if not note.is_at(self.before):
            note.move_to(block, self.before)
        return note.move_to(block, self.after, tallied=True)

    def completed(self, changes: Floats) -> Tally | None:
        old, step = self.tally, self.after - self.before
        # What the step does to the error of the rows that each centre had.
        shift = np.vecdot(step, old.weight[:, None] * (self.after + self.before) - 2 * old.sums)
        weight, error = old.weight + changes[:, 1], np.maximum(old.error + shift + changes[:, 2], 0)
        left = old.left * min(1, (weight / old.weight).min(), error.sum() / old.objective)
        if not left > _LEAST_LEFT:
            return None
        count, sums = old.count + changes[:, 0].astype(int), old.sums + changes[:, 5:]
        return Tally(count, weight, error, sums, old.reach, old.farthest, left)
