"""A model as a notebook shows it."""

from collections.abc import Sequence
from html import escape
from operator import call

from clustering.results.descriptions.figures import as_date, percent, rounded

_MOST_CLUSTERS, _MOST_FEATURES = 30, 10
_NO_MATHEMATICS = 'class="tex2jax_ignore mathjax_ignore"'  # so that $x$ stays as it is


def note_html(text: str) -> str:
    return f"<p {_NO_MATHEMATICS}>{escape(text)}</p>"


def clusters_html(
    caption: str,
    clusters: Sequence[tuple[int, str, float]],
    features: Sequence[str],
    centers: Sequence[Sequence[float]],
    dated: Sequence[bool],
) -> str:
    """Return an HTML table of the centres. `clusters` holds each one's id, name and share."""
    writers = [_date if is_date else rounded for is_date in dated[:_MOST_FEATURES]]
    rows = [["cluster", "name", "share", *features[:_MOST_FEATURES]]] + [
        [str(cluster), name, percent(share), *map(call, writers, center)]
        for (cluster, name, share), center in zip(clusters[:_MOST_CLUSTERS], centers, strict=False)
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


def _date(days: float) -> str:
    return as_date(round(days, 2))  # a centre has the rounding errors of float32
