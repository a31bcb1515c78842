"""A published run, as Python sees it."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from clustering.results.descriptions.coverage import coverage
from clustering.results.descriptions.html import note_html
from clustering.results.stored.documents import read_document
from clustering.results.stored.fitted import FittedModel, pick_model, read_models
from clustering.results.stored.tables import read_table
from clustering.storage import address, entries

RUN_NAME = re.compile(r"\d{8}T\d{12}Z-[0-9a-f]{4}")


@dataclass(frozen=True)
class Run:
    path: Path
    unchanged: bool = False  # an earlier run that stands, since a new one would only repeat it
    index: Any = field(default=None, compare=False, repr=False)  # of the job's pandas frame

    def __fspath__(self) -> str:
        return address(self.path)

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return read_document(self.path / "metrics.json")

    @cached_property
    def models(self) -> dict[str, FittedModel]:
        return read_models(self.path)

    @property
    def held(self) -> list[str]:
        """What kept this run from going live. An `unchanged` one has been promoted since."""
        return [] if self.unchanged else list(self.metrics.get("held", ()))

    @property
    def training_run(self) -> str | None:
        """The id of the training run whose models gave the labels, if that is known."""
        metrics = self.metrics
        if metrics["kind"] == "training":
            place = metrics["path"]
        else:  # an earlier version stored only the path of the models
            place = metrics.get("fitted", metrics.get("previous"))
        ids = RUN_NAME.findall(place or "")
        return ids[-1] if ids else None

    def labels(self, model: str | None = None) -> Any:
        """Read the labels into a pandas table. Of several models, name one.

        If the job was given a pandas frame, they have its index.
        """
        folder = self.path / pick_model(list(self.metrics["models"]), model) / "labels"
        if not (parts := sorted(entries(folder), key=str)):
            raise FileNotFoundError(f"{address(folder)}: this run's labels are gone.")
        labels = pa.concat_tables(map(read_table, parts)).to_pandas()
        return labels if self.index is None else _indexed(labels, self.index)

    def profile(self, model: str | None = None) -> pa.Table:
        return self.table(pick_model(list(self.metrics["models"]), model), "profile.parquet")

    def table(self, *parts: str) -> pa.Table:
        return read_table(self.path.joinpath(*parts))

    def _repr_html_(self) -> str:
        tables = []
        for name, found in self.metrics["models"].items():
            model, k = self.models[name], found["k"]
            means = self.profile(name)["mean"].to_numpy().reshape(k, -1)[:, : len(model.features)]
            caption = f"{name}: the means of {k} clusters, verdict {found['verdict']}"
            tables.append(model.as_html(caption, found["sizes"], means))
        notes = [coverage(self.metrics), *self.metrics["warnings"]]
        notes.append(f"The full report is {self.path / 'report.html'}")
        return "".join([*tables, *map(note_html, filter(None, notes))])


def _indexed(labels: Any, index: Any) -> Any:
    """Give the `labels` the `index` of their frame, so that pandas aligns the two."""
    if len(labels) < len(index):  # `where` left out some rows
        if index.is_unique:
            index = index[labels["source_row"].to_numpy()]
        else:  # pandas aligns an index with repeats only if it is whole
            whole = labels.select_dtypes("integer").convert_dtypes()
            labels = (
                labels.assign(**whole).set_axis(labels["source_row"]).reindex(range(len(index)))
            )
    labels = labels.set_axis(index)
    # A named level was kept as a column, and pandas refuses a name that stands for both.
    levels = [name for name in index.names if name in labels and index.names.count(name) == 1]
    copies = [name for name in levels if labels[name].equals(labels.index.to_frame()[name])]
    return labels.drop(columns=copies)
