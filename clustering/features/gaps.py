"""Decides who sees the gaps under `missing: observed`, and who sees the means that fill them."""

from collections.abc import Iterator, Sequence

import numpy as np

from clustering.arrays import Block, Floats
from clustering.errors import listed
from clustering.features.decoding import Counts, Decoder, Raw
from clustering.features.scaler import Scaler
from clustering.models.contract import Model, Partial


def keeps_gaps(decoder: Decoder, scaler: Scaler) -> bool:
    """Return whether blocks hold NaN. A row with gaps has no length, so cosines need it filled."""
    return decoder.missing == "observed" and scaler.metric != "cosine"


def with_gaps(block: Block, raw: Raw, decoder: Decoder, scaler: Scaler) -> Block:
    """Return the `block` that the `scaler` made of `raw`, as a `Partial` model reads it."""
    if not (keeps_gaps(decoder, scaler) and raw.counts.gaps):
        return block
    block = block.copy()
    for scaled, values in zip(block, raw.values, strict=False):
        scaled[np.isnan(values)] = np.nan
    return block


def scaled_means(scaler: Scaler) -> Floats:
    """Return what the `scaler` puts in the gaps (d, 1), to the last bit."""
    scaler.place(scaler.mean[:, None].copy(), means := np.empty((len(scaler.mean), 1), np.float32))
    return means


def row_warnings(
    counts: Counts, decoder: Decoder, scaler: Scaler, models: Sequence[Model]
) -> Iterator[str]:
    """Yield what labelling has to say of missing values, and of those that have no level."""
    if counts.missing.any() or counts.used < counts.read:
        yield _account_gaps(counts, decoder, scaler, models)
    yield from decoder.account_unlisted(counts)


def _account_gaps(counts: Counts, decoder: Decoder, scaler: Scaler, models: Sequence[Model]) -> str:
    """Return sentences that say which values are missing, and what the `models` did about it."""
    sentences = [decoder.account(counts)]
    # The gaps of rows that were left out concern no model.
    if decoder.missing == "observed" and (counts.missing > counts.read - counts.used).any():
        gaps = keeps_gaps(decoder, scaler)
        partial = [model.name for model in models if gaps and isinstance(model, Partial)]
        others = [model.name for model in models if model.name not in partial]
        if partial:
            sentences.append(f"For {listed(partial)}, a row counts by the values that it has.")
        if others:
            sentences.append(
                f"For {listed(others) if gaps else 'the cosine metric'}, the training mean fills "
                "the gaps, and filled rows may form clusters of their own. To leave them out, use "
                "--missing drop."
            )
    return " ".join(sentences)
