"""A model as a notebook shows it."""

import math
from collections.abc import Callable, Sequence
from html import escape

from clustering.results.descriptions.figures import as_date, percent, rounded

_MOST_CLUSTERS, _MOST_FEATURES = 30, 10
_NO_MATHEMATICS = 'class="tex2jax_ignore mathjax_ignore"'  # so that $x$ stays as it is


def note_html(text: str) -> str:
    return f"<p {_NO_MATHEMATICS}>{escape(text)}</p>"


def clusters_html(
    caption: str,
    clusters: Sequence[tuple[int, str, float]],
    features: Sequence[str],
    points: Sequence[Sequence[float]],
    dated: Sequence[bool],
) -> str:
    """Return an HTML table of `points` (k, d). `clusters` holds each one's id, name and share."""
    writers = [_date if is_date else rounded for is_date in dated[:_MOST_FEATURES]]
    rows = [["cluster", "name", "share", *features[:_MOST_FEATURES]]] + [
        [str(cluster), name, percent(share), *map(_cell, writers, point)]
        for (cluster, name, share), point in zip(clusters[:_MOST_CLUSTERS], points, strict=False)
    ]
    if len(clusters) > _MOST_CLUSTERS or len(features) > _MOST_FEATURES:
        caption += " (the first clusters and features)"
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * len(clusters), rows, strict=False)
    )
    return (
        f"<table {_NO_MATHEMATICS}><caption>{escape(caption)}</caption>"
        f"{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
    )


def _cell(write: Callable[[float], str], value: float) -> str:
    return "" if math.isnan(value) else write(value)


def _date(days: float) -> str:
    return as_date(round(days, 2))  # a centre has the rounding errors of float32
