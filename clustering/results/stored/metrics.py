"""The parts of metrics.json."""

from typing import Any

import numpy as np

from clustering.arrays import Floats
from clustering.columns.column import Columns
from clustering.features.decoding import Counts, Decoder
from clustering.fitting.trials import Slot
from clustering.results.descriptions.choice import why_this_k
from clustering.results.descriptions.cluster_summary import ClusterSummary
from clustering.results.descriptions.crosstab import Crosstab
from clustering.results.stored.fitted import FittedModel
from clustering.results.stored.tables import finite
from clustering.selection.agreement import adjusted_rand_index
from clustering.selection.choice import Choice
from clustering.selection.rule import level


def input_metrics(decoder: Decoder, columns: Columns, counts: Counts) -> dict[str, Any]:
    return {
        "rows": {"read": counts.read, "used": counts.used},
        "features": list(decoder.features),
        "weight": decoder.weight,
        **({"names_from": columns.names_from} if columns.names_from else {}),
        "skipped": columns.skipped,
        **({"unused_categories": list(own)} if (own := columns.unused_categories) else {}),
        "missing": dict(zip(decoder.names, counts.missing.tolist(), strict=True)),
        "unlisted": {
            c.name: counts.unlisted[c.name]
            for c in (*decoder.columns, decoder.label)
            if c and c.category
        },
    }


def model_metrics(model: FittedModel, summary: ClusterSummary) -> dict[str, Any]:
    """Return a model's metrics as scoring reports them, with a fixed K and no sweep."""
    return {
        "k": len(model.ids),
        **_variant(Slot.of(model.unscaled).variant),
        "verdict": "fixed",
        "objective": summary.statistics.objective,
        "converged": True,
        "ids": model.ids.tolist(),
        "names": model.names,
        "sizes": summary.statistics.count.tolist(),
        "outliers_left_out": summary.left_out.rows.tolist(),
        "sweep": [],
        **model.unscaled.extra_metrics,
    }


def choice_metrics(choice: Choice, stability: Floats) -> dict[str, Any]:
    """Return what training adds to a model's metrics."""
    sweep = [
        {"k": trial.slot.k, **_variant(trial.slot.variant)}
        | finite({"objective": trial.fit.statistics.objective, **scores})
        for trial, scores in choice.sweep
    ]
    decision, ks = choice.comparison.decision, choice.comparison.ks
    return {
        "verdict": choice.verdict,
        "converged": choice.winner.fit.converged,
        "sweep": sweep,
        "criterion": choice.criterion,
        "runners_up": decision.runners_up,
        "choice": {
            "range": [ks[0], ks[-1]],
            "score": decision.score,
            "reason": why_this_k(choice),
            "level": None if choice.verdict == "clear" else level(decision),
        },
        "stability": stability.round(3).tolist(),
    }


def carried_metrics(model: FittedModel, metrics: dict[str, Any]) -> dict[str, Any]:
    """Return what a run with no search changes in a model's `metrics`."""
    reason = "This run made no search, and went on from the clusters of the previous one."
    revisions = {"revisions": model.revisions} if model.revisions else {}
    choice = metrics["choice"] | {"reason": reason}
    return {"carried": True, "choice": choice, **revisions}


def continuity_metrics(model: FittedModel, predecessor: FittedModel) -> dict[str, Any]:
    now, before = set(model.ids.tolist()), set(predecessor.ids.tolist())
    return {
        "previous_k": len(before),
        "new_ids": sorted(now - before),
        "retired_ids": sorted(before - now),
    }


def agreement(models: tuple[str, str], table: Crosstab) -> dict[str, Any]:
    """Return how far two `models` agree, with the cells of their `table` that have rows."""
    cells = [[*clusters, rows] for clusters, rows in sorted(table.counts().items())]
    index = adjusted_rand_index(*np.array(cells).T)
    return {"models": models, "adjusted_rand_index": index, "cells": cells}


def _variant(variant: str | None) -> dict[str, str]:
    return {"covariance": variant} if variant else {}
