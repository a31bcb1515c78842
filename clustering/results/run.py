"""A published run, as Python sees it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from clustering.results.documents import read_document
from clustering.results.fitted import FittedModel, pick_model, read_models


@dataclass(frozen=True)
class Run:
    path: Path
    unchanged: bool = False  # an earlier run that stands, since a new one would only repeat it

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return read_document(self.path / "metrics.json")

    @cached_property
    def models(self) -> dict[str, FittedModel]:
        return read_models(self.path)

    def labels(self, model: str | None = None) -> Any:
        """A pandas table, in memory. Of several models, name one."""
        folder = self.path / pick_model(list(self.metrics["models"]), model) / "labels"
        return pa.concat_tables(map(_read, sorted(folder.iterdir(), key=str))).to_pandas()

    def profile(self, model: str) -> pa.Table:
        return _read(self.path / model / "profile.parquet")


def _read(path: Path) -> pa.Table:
    with path.open("rb") as file:
        return pq.ParquetFile(file).read()
