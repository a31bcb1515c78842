"""The parts of metrics.json."""

from typing import Any

from clustering.features.decoding import Counts, Decoder
from clustering.models.contract import Statistics
from clustering.results.fitted import FittedModel
from clustering.results.tables import finite
from clustering.selection.choice import Choice


def input_metrics(decoder: Decoder, skipped: dict[str, str], counts: Counts) -> dict[str, Any]:
    return {
        "rows": {"read": counts.read, "used": counts.used},
        "features": list(decoder.features),
        "skipped": skipped,
        "missing": dict(zip(decoder.columns, counts.missing.tolist(), strict=True)),
    }


def model_metrics(
    model: FittedModel, statistics: Statistics, choice: Choice | None
) -> dict[str, Any]:
    """Scoring makes no `choice`, and has a fixed K and an empty sweep."""
    sweep = [
        {
            "k": trial.slot.k,
            **_variant(trial.slot.variant),
            "objective": trial.fit.statistics.objective,
        }
        | finite(scores)
        for trial, scores in (choice.sweep if choice else ())
    ]
    return {
        "k": len(model.ids),
        **_variant(model.unscaled.variant),
        "verdict": choice.verdict if choice else "fixed",
        "criterion": choice.criterion if choice else None,
        "objective": statistics.objective,
        "converged": choice.winner.fit.converged if choice else True,
        "ids": model.ids.tolist(),
        "sizes": statistics.count.tolist(),
        "sweep": sweep,
    }


def _variant(variant: str | None) -> dict[str, str]:
    return {"covariance": variant} if variant else {}
