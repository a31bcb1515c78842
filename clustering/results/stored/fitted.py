"""A fitted model with all that scoring needs, and its file model.json."""

import hashlib
import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from clustering.arrays import Block, Floats, Integers, as_block
from clustering.columns.column import Column
from clustering.columns.in_memory import read_frame
from clustering.errors import InputError, listed
from clustering.features.decoding import Decoder, Raw
from clustering.features.fences import Fences
from clustering.features.gaps import row_warnings, with_gaps
from clustering.features.moments import Moments
from clustering.features.scaler import Scaler
from clustering.features.source import Source
from clustering.models.contract import Assignment, Exemplars, Model, Partial, anchors_of
from clustering.models.revised import model_from_json
from clustering.registry import MODELS
from clustering.results.descriptions.baseline import Baseline, reach_of
from clustering.results.descriptions.explanation import explanation, spread_out
from clustering.results.descriptions.html import clusters_html
from clustering.results.output.pointer import run_at
from clustering.results.stored.documents import damaged, document_pieces, read_document
from clustering.storage import address, is_file, locate

_SCALER_KEYS = ("center", "scale", "mean")


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model that can `predict`: its `features`, `centers` (k, d) in their units, and `ids`."""

    unscaled: Model
    ids: Integers
    scaler: Scaler
    decoder: Decoder
    keep: tuple[str, ...]  # the columns that training copied to its labels
    spreads: Floats  # (k, d) the clusters' standard deviations, on the columns' scales
    reach: float  # the outlier score beyond which a row is far from every cluster
    next_id: int  # the lowest above all that this line of runs has given out
    baseline: Baseline | None = None  # the training rows
    names: tuple[str, ...] = ()
    medoids: tuple[dict[str, Any], ...] = ()  # the `row` and ids of centres that are rows
    described: tuple[Column, ...] = ()  # the columns that training profiled beside the features
    # See descriptions/given_names.py. The first is empty until a refit has carried on the ids.
    identities: tuple[str, ...] = ()
    replaced_names: tuple[str, ...] = ()  # the generated name where one was given, and else ""
    skew: str = "keep"  # or even, if long tails were sought
    revisions: tuple[str, ...] = ()  # what `clustering revise` has done since the last search
    named_at: Floats | None = None  # (k, d) the centres when they were named, if that was earlier
    names_from: str | None = None  # the column of text whose words named the clusters

    @classmethod
    def from_scaled(
        cls,
        model: Model,
        scaler: Scaler,
        source: Source,
        sample: Block,
        assigned: Assignment,
        rows: float,
    ) -> "FittedModel":
        """Unscale `model`, and number its clusters from 0.

        `assigned` is what it says of the `sample`, and `rows` the table's effective row count.
        """
        k, weights = len(model.centers), sample[-1].astype(float)
        spreads = np.sqrt(Moments.of(list(sample[:-1]), weights, assigned.labels, k).variance)
        return cls(
            model.rescaled(model.centers * scaler.scale + scaler.center, scaler.scale),
            np.arange(k, dtype=np.int32),
            scaler,
            source.decoder,
            tuple(field.name for field in source.columns.keep),
            spreads * scaler.scale,
            reach_of(model, assigned.outlier_score, weights, rows),
            k,
            described=source.columns.described,
            skew=source.skew,
            names_from=source.columns.names_from,
        )

    def numbered(self, ids: Integers, next_id: int) -> "FittedModel":
        """Return the model with these cluster `ids` (k,), and its clusters in their order."""
        order = np.argsort(ids)
        return replace(
            self,
            unscaled=self.unscaled.reordered(order),
            ids=ids[order],
            spreads=self.spreads[order],
            next_id=max(next_id, int(ids.max()) + 1),
        )

    def anonymous(self) -> "FittedModel":
        """Return the model without its names, and without what labelling has shown of it."""
        return replace(
            self,
            baseline=None,
            names=(),
            medoids=(),
            identities=(),
            replaced_names=(),
            named_at=None,
        )

    @property
    def generated_names(self) -> tuple[str, ...]:
        """The names that the clusters would have if none had been given."""
        pairs = zip(self.replaced_names or repeat(""), self.names, strict=False)
        return tuple(replaced or name for replaced, name in pairs)

    @property
    def name(self) -> str:
        return self.unscaled.name

    @property
    def features(self) -> list[str]:
        return list(self.scaler.features)

    @property
    def centers(self) -> Floats:
        """The centres (k, d) in the user's units, or on the log scale for a `log` column."""
        centers = self.unscaled.centers
        if not any(column.evened for column in self.decoder.columns):
            return centers
        pairs = zip(self.decoder.owners, centers.T, strict=True)
        return np.column_stack([c.evened.undo(own) if c.evened else own for c, own in pairs])

    @property
    def classes(self) -> pa.Array | None:
        """Each cluster's known class (k,), which is null where it has none."""
        if not (anchors_of(self.unscaled) and self.decoder.label):
            return None
        places = [c if c >= 0 else None for c in anchors_of(self.unscaled)]
        return self.decoder.label.values().take(pa.array(places, pa.int64()))

    @property
    def places(self) -> Floats:
        """The centres on the columns' scales. Under the cosine metric, a medoid has length 1."""
        return self.scaled.centers * self.scaler.scale + self.scaler.center

    @cached_property
    def scaled(self) -> Model:
        """The model in scaled space. It comes from stored numbers, so scoring labels alike."""
        return self.scaled_by(self.scaler)

    def scaled_by(self, scaler: Scaler) -> Model:
        centers = (self.unscaled.centers - scaler.center) / scaler.scale
        if isinstance(self.unscaled, Exemplars):  # to the last bit as those rows are
            rows = np.empty(centers.T.shape, np.float32)
            scaler.place(self.unscaled.centers.T.copy(), rows)
            centers[:] = rows.T
        return self.unscaled.rescaled(centers, 1 / scaler.scale)

    def view(self, block: Block, raw: Raw, decoder: Decoder) -> Block:
        """The `block` that the scaler made of the `decoder`'s `raw`, as this model reads it."""
        partial = isinstance(self.unscaled, Partial)
        return with_gaps(block, raw, decoder, self.scaler) if partial else block

    def predict(self, table: Any) -> Integers:
        """Return the cluster (n,) of each row of a table in memory, or -1 if it is left out.

        What a scoring run would warn of, such as gaps or unknown levels, is a UserWarning.
        """
        rows, used, block = self._read(table)
        clusters = np.full(rows, -1)
        if len(used):
            clusters[used] = self.ids[self.scaled.assign(block).labels]
        return clusters

    def explain(self, table: Any) -> Any:
        """Return a pandas table that says why each row of a table in memory has its `cluster`.

        It has the row's `distance` or `probability`, its `runner_up`, the `margin` between the two,
        and the columns that it was `decided_by`. It reads and warns as `predict` does.
        """
        rows, used, block = self._read(table)
        found = explanation(self.scaled, self.ids, self.decoder, block)
        return spread_out(found, used, rows, getattr(table, "index", None))

    def _read(self, table: Any) -> tuple[int, Integers, Block]:
        """Return the number of rows in a `table`, which of them get a label, and their block."""
        notes: list[str] = []
        batch, columns = read_frame(
            table, self.decoder.columns, self.decoder.missing_values, notes.append
        )
        decoder = replace(self.decoder, columns=columns, weight=None, label=None)
        used, block = np.empty(0, int), as_block(np.empty((0, len(self.features))), np.float32)
        if len(batch):
            raw, strays = self.scaler.set_aside(decoder.decode(batch))
            used, block = raw.used, self.view(self.scaler.transform(raw), raw, decoder)
            notes += row_warnings(raw.counts, decoder, self.scaler, [self.unscaled])
            if len(strays):
                notes.append(
                    f"{len(strays):,} of {len(batch):,} rows have a value far beyond those of "
                    "training, and get the nearest cluster. If they are many, check the units."
                )
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return len(batch), used, block

    def in_units(self, points: Floats) -> Floats:
        """Return `points` (m, d), which are on the columns' scales, in the user's units."""
        pairs = zip(self.decoder.owners, points.T, strict=True)
        return np.column_stack([column.in_units(own) for column, own in pairs])

    def as_html(self, caption: str, sizes: Sequence[float], points: Floats) -> str:
        """Return a table of the clusters' `points` (k, d) in the user's units, without lists."""
        shares = (size / (sum(sizes) or 1) for size in sizes)
        clusters = list(zip(self.ids.tolist(), self.names or repeat(""), shares, strict=False))
        owners, features = self.decoder.owners, self.features
        shown = [j for j, column in enumerate(owners) if not column.width]
        names, dated = [features[j] for j in shown], [owners[j].is_date for j in shown]
        return clusters_html(caption, clusters, names, points[:, shown].tolist(), dated)

    def _repr_html_(self) -> str | None:
        if not self.baseline:
            return None
        caption = f"{self.name}: the centres of {len(self.ids)} clusters"
        if logged := [c.name for c in self.decoder.columns if c.log or c.evened]:
            caption += f", which for {listed(logged)} were found on a log scale and are no means"
        return self.as_html(caption, self.baseline.shares, self.in_units(self.unscaled.centers))

    def __repr__(self) -> str:
        columns = listed(column.name for column in self.decoder.columns)
        return f"<{self.name} model: {len(self.ids)} clusters by {columns}>"


def model_document(fitted: FittedModel) -> dict[str, Any]:
    own = fitted.unscaled.to_json()
    if any(column.evened for column in fitted.decoder.columns):  # labels need their last bit
        own |= {"centers": fitted.centers, "evened_centers": own["centers"]}
    return {
        "model": fitted.name,
        "features": fitted.features,
        "ids": fitted.ids.tolist(),
        "names": fitted.names,
        **({"names_from": fitted.names_from} if fitted.names_from else {}),
        **({"identities": fitted.identities} if fitted.identities else {}),
        **({"replaced_names": fitted.replaced_names} if fitted.replaced_names else {}),
        **({} if fitted.named_at is None else {"named_at": fitted.named_at}),
        **({"revisions": fitted.revisions} if fitted.revisions else {}),
        **({"medoids": fitted.medoids} if fitted.medoids else {}),
        **({"classes": classes.to_pylist()} if (classes := fitted.classes) else {}),
        **own,
        "label": fitted.decoder.label and fitted.decoder.label.to_json(),
        "columns": [column.to_json() for column in fitted.decoder.columns],
        "scaler": {key: getattr(fitted.scaler, key).tolist() for key in _SCALER_KEYS},
        **({"fences": fences.to_json()} if (fences := fitted.scaler.fences) else {}),
        "skew": fitted.skew,
        "metric": fitted.scaler.metric,
        "missing": fitted.decoder.missing,
        "missing_values": fitted.decoder.missing_values,
        "weight": fitted.decoder.weight,
        "keep": fitted.keep,
        **({"described": [own.to_json() for own in fitted.described]} if fitted.described else {}),
        "next_id": fitted.next_id,
        "spreads": fitted.spreads,
        "reach": fitted.reach,
        "baseline": fitted.baseline and asdict(fitted.baseline),
    }


def model_digest(fitted: FittedModel) -> str:
    """Return a digest of all that model.json holds."""
    digest = hashlib.sha256()
    for piece in document_pieces(model_document(fitted)):
        digest.update(piece)
    return digest.hexdigest()


def read_model(path: Path) -> FittedModel:
    document = read_document(path)
    try:
        document["centers"] = document.get("evened_centers", document["centers"])
        decoder = Decoder(
            tuple(map(Column.from_json, document["columns"])),
            document["weight"],
            document["missing"],
            tuple(document["missing_values"]),
            Column.from_json(document["label"]) if document.get("label") else None,
        )
        center, scale, mean = (np.array(document["scaler"][key], float) for key in _SCALER_KEYS)
        fences = Fences.from_json(document["fences"]) if "fences" in document else None
        fitted = FittedModel(
            model_from_json(document),
            np.array(document["ids"], np.int32),
            Scaler(tuple(decoder.features), center, scale, mean, document["metric"], fences),
            decoder,
            tuple(document["keep"]),
            np.array(document.get("spreads") or np.zeros_like(document["centers"]), float),
            float(document.get("reach", sys.float_info.max)),
            int(document.get("next_id", max(document["ids"]) + 1)),
            Baseline(**document["baseline"]) if document.get("baseline") else None,
            tuple(document.get("names", ())),
            tuple(document.get("medoids", ())),
            tuple(map(Column.from_json, document.get("described", ()))),
            tuple(document.get("identities", ())),
            tuple(document.get("replaced_names", ())),
            document.get("skew", "keep"),
            revisions=tuple(map(str, document.get("revisions", ()))),
            named_at=np.array(document["named_at"], float) if "named_at" in document else None,
            names_from=document.get("names_from"),
        )
        # Kernels trust their shapes, so a file that was edited stops here.
        shapes = {
            fitted.centers.shape,
            fitted.spreads.shape,
            (len(fitted.ids), len(decoder.features)),
        }
        shapes |= {fitted.ids.shape + values.shape for values in (center, scale, mean)}
        shapes |= {fitted.ids.shape + fences.low.shape} if fences else set()
        shapes |= set() if fitted.named_at is None else {fitted.named_at.shape}
        texts = (fitted.names, fitted.identities, fitted.replaced_names)
        shapes |= {(len(each), len(decoder.features)) for each in texts if each}
        if len(shapes) > 1 or not ((scale > 0).all() and np.isfinite(fitted.scaled.centers).all()):
            raise ValueError("shapes or values")
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path) from error
    return fitted


def read_models(path: Path) -> dict[str, FittedModel]:
    """Read the models of a model.json, a model's folder, a run, or a folder's latest run.

    A run's models are in the order of its job, since a refit may carry on from the first.
    """
    path = run_at(path)
    places = [path, path / "model.json", *(path / name / "model.json" for name in MODELS)]
    models = [read_model(place) for place in places if is_file(place)]
    if not models:
        raise InputError(
            f"{path}: there is no model here. Name a model.json, a run, or an output folder with "
            "a live run."
        )
    by_name = {model.name: model for model in models}
    if len(models) > 1 and is_file(metrics := path / "metrics.json"):
        order = read_document(metrics).get("models", ())
        return {name: by_name[name] for name in order if name in by_name} | by_name
    return by_name


def pick_model(names: list[str], name: str | None) -> str:
    if name is None and len(names) == 1:
        return names[0]
    if name is None or name not in names:
        raise InputError(f"This run has the models {listed(names)}. Name one of them in `model`.")
    return name


def load_model(path: str | os.PathLike[str], model: str | None = None) -> FittedModel:
    """Open a model.json, a run, or an output folder's latest run. Of several, name the `model`."""
    models = read_models(locate(address(path)))
    return models[pick_model(list(models), model)]
