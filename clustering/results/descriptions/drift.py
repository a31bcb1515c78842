"""Compares a table with the one that a model was fitted to.

Every change is measured in standard deviations of a row, so one rule serves them all. It must be
large enough to matter, which decides for a large table, and beyond chance, which decides for a
small one.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from clustering.features.decoding import Decoder
from clustering.models.contract import Density
from clustering.results.descriptions.baseline import FAR_SHARE, Baseline
from clustering.results.stored.fitted import FittedModel

_MATTERS = 0.1  # standard deviations
_BEYOND_CHANCE = 5  # standard errors


def measure_drift(
    decoder: Decoder,
    table: Baseline,
    previous: Mapping[str, FittedModel],
    seen: Mapping[str, Baseline],
    refit: bool,
) -> dict[str, Any] | None:
    """Return the `drift` of metrics.json, or None if there is no baseline to compare with.

    `table` has the new rows' figures, and `seen` has them by each of the `previous` models. A
    `refit` has shares of its own, so its reasons say that these are the earlier model's.
    """
    first = next(iter(previous.values()), None)
    if first is None or first.baseline is None:
        return None
    rows, places = (first.baseline.rows, table.rows), {n: j for j, n in enumerate(first.features)}
    found = {
        **({"unit_length": True} if first.baseline.unit_length else {}),
        "features": {
            name: _feature(first.baseline, places[name], table, j, rows)
            for j, name in enumerate(decoder.features)
            if name in places
        },
        "models": {
            name: _clusters(model, model.baseline, seen[name], rows)
            for name, model in previous.items()
            if model.baseline and name in seen
        },
    }
    # A category's levels share their gaps, so a reason may come twice.
    reasons = list(dict.fromkeys(_reasons(found, decoder, refit)))
    return {"alert": bool(reasons), "reasons": reasons, **found}


def by_column(features: Mapping[str, dict[str, Any]], decoder: Decoder) -> dict[str, Any]:
    """Return the `features` of metrics.json's drift, with each of the `decoder`'s lists as one.

    A list has no mean to show, and its shift is the root mean square of its elements' shifts.
    """
    lists = {name: c.name for c in decoder.columns if c.width for name in c.features}
    groups: dict[str, list[dict[str, Any]]] = {}
    for name, feature in features.items():
        groups.setdefault(lists.get(name, name), []).append(feature)
    return {name: features.get(name) or _as_one(own) for name, own in groups.items()}


def _as_one(elements: list[dict[str, Any]]) -> dict[str, Any]:
    shifts = [own["shift"] for own in elements if own["shift"] is not None]
    moved, gaps = sum(own["alert"] for own in elements), (own["missing"] for own in elements)
    return {
        "before": None,
        "after": None,
        "shift": math.hypot(*shifts) / math.sqrt(len(shifts)) if shifts else None,
        "alert": moved > 0,
        "missing": max(gaps, key=lambda gap: (gap["alert"], abs(gap["after"] - gap["before"]))),
        "elements": len(elements),
        "moved": moved,
    }


def _feature(
    old: Baseline, i: int, new: Baseline, j: int, rows: tuple[float, float]
) -> dict[str, Any]:
    before, after = old.means[i], new.means[j]
    deviation = math.hypot(old.deviations[i], new.deviations[j]) / math.sqrt(2)
    shift = (after - before) / (deviation or abs(after - before) or 1)
    # A few extreme values in either table make both means less sure.
    values = (rows[0] * (1 - old.missing[i]), rows[1] * (1 - new.missing[j]))
    error = max(old.deviations[i], new.deviations[j]) * math.sqrt(sum(1 / (n or 1) for n in values))
    moved = abs(shift) > _MATTERS and abs(after - before) > _BEYOND_CHANCE * error
    comparable = new.missing[j] < 1 and old.unit_length == new.unit_length
    return {
        "before": before,
        "after": after if comparable else None,
        "shift": shift if comparable else None,
        "alert": comparable and moved,
        "missing": _share(old.missing[i], new.missing[j], rows),
    }


def _clusters(
    model: FittedModel, old: Baseline, new: Baseline, rows: tuple[float, float]
) -> dict[str, Any]:
    # A mixture of many parameters shares out its own few rows as it would no others.
    overfit = (
        2 * model.unscaled.free_parameters / old.rows
        if isinstance(model.unscaled, Density)
        else 0.0
    )
    ids, usual = model.ids.tolist(), max(old.far, FAR_SHARE)
    more_far = new.far > usual and _share(usual, new.far, rows)["alert"]
    return {
        "clusters": [
            {"id": cluster, **_share(before, after, rows, overfit)}
            for cluster, before, after in zip(ids, old.shares, new.shares, strict=True)
        ],
        "far": {"before": old.far, "after": new.far, "alert": more_far},
    }


def _share(
    before: float, after: float, rows: tuple[float, float], bias: float = 0
) -> dict[str, Any]:
    # On this scale (Cohen's h) a row has a deviation of 1, whatever the share.
    change = 2 * abs(math.asin(math.sqrt(min(after, 1))) - math.asin(math.sqrt(min(before, 1))))
    error = math.sqrt(1 / rows[0] + 1 / rows[1])
    alert = change > max(_MATTERS, _BEYOND_CHANCE * error + bias)
    return {"before": before, "after": after, "alert": alert}


def _reasons(found: dict[str, Any], decoder: Decoder, refit: bool) -> Iterator[str]:
    def went(share: dict[str, Any]) -> str:
        return f"went from {share['before']:.1%} to {share['after']:.1%}"

    owners = dict(zip(decoder.features, decoder.owners, strict=True))
    owners |= {column.name: column for column in decoder.columns}
    for name, feature in by_column(found["features"], decoder).items():
        if feature.get("moved"):
            yield (
                f"the mean of {name} moved by {feature['shift']:.2f} standard deviations "
                f"(clearly in {feature['moved']:,} of its {feature['elements']:,} elements)"
            )
        elif feature["alert"]:
            verb = "rose" if feature["shift"] > 0 else "fell"
            yield f"the mean of {name} {verb} by {abs(feature['shift']):.2f} standard deviations"
        if feature["missing"]["alert"]:
            kind = "missing or unseen" if owners[name].category else "missing"
            yield f"{kind} values in {owners[name].name} {went(feature['missing'])}"
    whose = " (both by the previous run's model)" if refit else ""
    for name, model in found["models"].items():
        if model["far"]["alert"]:
            yield f"rows far from every {name} cluster {went(model['far'])}{whose}"
        for cluster in model["clusters"]:
            if cluster["alert"]:
                yield f"the share of {name} cluster {cluster['id']} {went(cluster)}{whose}"
