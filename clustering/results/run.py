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

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return read_document(self.path / "metrics.json")

    @cached_property
    def models(self) -> dict[str, FittedModel]:
        return read_models(self.path)

    def labels(self, model: str | None = None) -> Any:
        """A pandas table, in memory. Of several models, name one."""
        folder = self.path / pick_model(list(self.metrics["models"]), model) / "labels"
        parts = []
        for path in sorted(folder.iterdir(), key=str):
            with path.open("rb") as file:
                parts.append(pq.ParquetFile(file).read())
        return pa.concat_tables(parts).to_pandas()
