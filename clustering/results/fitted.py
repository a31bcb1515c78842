"""A fitted model with all that scoring needs, and its file model.json."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from clustering.arrays import Floats, Integers
from clustering.errors import InputError, listed, suggest
from clustering.features.decoding import Decoder
from clustering.features.scaler import Scaler
from clustering.inputs.columns import is_numeric
from clustering.inputs.table import Batch
from clustering.models import MODELS
from clustering.models.contract import Model
from clustering.results.documents import damaged, read_document, write_document
from clustering.results.folder import latest_run


@dataclass(frozen=True, eq=False)
class FittedModel:
    """`features`, `centers` (k, d) in the user's units, their cluster `ids` (k,), and `predict`."""

    unscaled: Model
    ids: Integers
    scaler: Scaler
    decoder: Decoder

    @classmethod
    def from_scaled(
        cls, model: Model, ids: Integers, scaler: Scaler, decoder: Decoder
    ) -> "FittedModel":
        centers = model.centers * scaler.scale + scaler.mean
        return cls(model.rescaled(centers, scaler.scale), ids, scaler, decoder)

    @property
    def name(self) -> str:
        return self.unscaled.name

    @property
    def features(self) -> list[str]:
        return list(self.scaler.features)

    @property
    def centers(self) -> Floats:
        return self.unscaled.centers

    @cached_property
    def scaled(self) -> Model:
        """Derived from the stored numbers alone, so that training and scoring label alike."""
        centers = (self.centers - self.scaler.mean) / self.scaler.scale
        return self.unscaled.rescaled(centers, 1 / self.scaler.scale)

    def predict(self, table: Any) -> Integers:
        """The cluster (n,) of each row of a pandas or Arrow table, and -1 for a dropped one."""
        names = table.column_names if isinstance(table, pa.Table) else list(table.columns)
        if absent := [name for name in self.features if name not in names]:
            raise InputError(f'The table has no column "{absent[0]}". {suggest(absent[0], names)}')
        columns = pa.table({name: table[name] for name in self.features})
        if wrong := [field.name for field in columns.schema if not is_numeric(field.type)]:
            raise InputError(f"The model needs numbers in {listed(wrong)}. Convert the table.")
        clusters = np.full(len(columns), -1)
        if len(columns):
            decoder = Decoder(self.decoder.features, None, self.decoder.missing)
            raw = decoder.decode(Batch(columns.to_batches()))
            clusters[raw.used] = self.ids[self.scaled.assign(self.scaler.transform(raw)).labels]
        return clusters

    def __repr__(self) -> str:
        return f"<{self.name} model: {len(self.ids)} clusters by {listed(self.features)}>"


def write_model(path: Path, fitted: FittedModel) -> None:
    document = {
        "model": fitted.name,
        "features": fitted.features,
        "ids": fitted.ids.tolist(),
        **fitted.unscaled.to_json(),
        "scaler": {"mean": fitted.scaler.mean.tolist(), "scale": fitted.scaler.scale.tolist()},
        "missing": fitted.decoder.missing,
        "weight": fitted.decoder.weight,
    }
    write_document(path, document)


def read_model(path: Path) -> FittedModel:
    document = read_document(path)
    try:
        features = tuple(document["features"])
        mean, scale = (np.array(document["scaler"][key], float) for key in ("mean", "scale"))
        fitted = FittedModel(
            MODELS[document["model"]].from_json(document),
            np.array(document["ids"], np.int32),
            Scaler(features, mean, scale),
            Decoder(features, document["weight"], document["missing"]),
        )
        # Kernels trust their shapes, so a file that was edited stops here.
        shapes = {fitted.centers.shape, (len(fitted.ids), len(features))}
        shapes |= {fitted.ids.shape + mean.shape, fitted.ids.shape + scale.shape}
        if len(shapes) > 1 or not ((scale > 0).all() and np.isfinite(fitted.scaled.centers).all()):
            raise ValueError("shapes or values")
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path) from error
    return fitted


def read_models(path: Path) -> dict[str, FittedModel]:
    """Those of a model.json, a model's folder, a run, or an output folder's latest run."""
    path = latest_run(path) or path
    places = [path, path / "model.json", *(path / name / "model.json" for name in MODELS)]
    models = [read_model(place) for place in places if place.is_file()]
    if not models:
        raise InputError(
            f"{path}: there is no model here. Name a model.json, a run or an output folder."
        )
    return {model.name: model for model in models}


def pick_model(names: list[str], name: str | None) -> str:
    if name is None and len(names) == 1:
        return names[0]
    if name is None or name not in names:
        raise InputError(f"This run has the models {listed(names)}. Name one of them in `model`.")
    return name


def load_model(path: str | os.PathLike[str], model: str | None = None) -> FittedModel:
    """Open a model.json, a run, or an output folder's latest run. Of several, name the `model`."""
    models = read_models(Path(path))
    return models[pick_model(list(models), model)]
