"""A new model is one file and one line in the registry. This file is such a model."""

import json
import subprocess
import sys
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from numpy.testing import assert_allclose

from clustering.models.contract import Assignment, CostStatistics, Iterative, Update
from clustering.models.seeding import draw_more


@dataclass(frozen=True)
class FuzzyStatistics(CostStatistics):
    sums: np.ndarray

    def __add__(self, other):
        return FuzzyStatistics(*map(np.add, astuple(self), astuple(other)))


@dataclass(frozen=True)
class FuzzyCMeans(Iterative):
    """Bezdek's fuzzy c-means, with the exponent 2."""

    name, title, objective_name = "fuzzy", "Fuzzy c-means", "Fuzzy squared error"

    centers: np.ndarray

    def _memberships(self, block):
        rows = block[: self.centers.shape[1]]
        squares = np.square(rows - self.centers[:, :, None]).sum(axis=1) + 1e-12
        return 1 / squares / (1 / squares).sum(axis=0), squares

    def assign(self, block, probabilities=False):
        memberships, squares = self._memberships(block)
        labels, pulls = memberships.argmax(axis=0).astype(np.int32), memberships**2 * block[-1]
        statistics = FuzzyStatistics(
            np.bincount(labels, minlength=len(pulls)),
            pulls.sum(axis=1),
            (pulls * squares).sum(axis=1),
            pulls @ block[: self.centers.shape[1]].T,
        )
        distances = np.sqrt(squares.min(axis=0))
        columns = {"distance": distances, "membership": memberships.max(axis=0)}
        return Assignment(statistics, labels, columns, distances)

    @classmethod
    def starts(cls, seeds, sample, settings):
        return [cls(seeds)]

    def update(self, statistics, last_gain):
        centers = statistics.sums / statistics.weight[:, None]
        return Update(FuzzyCMeans(centers), np.square(centers - self.centers).sum(), False)

    def row_losses(self, block):
        memberships, squares = self._memberships(block)
        return (memberships**2 * squares).sum(axis=0)

    def add_clusters(self, block, count, random, gently=False):
        more = draw_more(block, self.row_losses(block), count, random)
        return FuzzyCMeans(np.vstack([self.centers, more]))

    def drop_clusters(self, block, count):
        return self.reordered(np.argsort(self.summarize(block).weight)[count:])

    def reordered(self, order):
        return FuzzyCMeans(self.centers[order])

    def rescaled(self, centers, stretch):
        return FuzzyCMeans(centers)

    def to_json(self):
        return {"centers": self.centers.tolist()}

    @classmethod
    def from_json(cls, document):
        return cls(np.array(document["centers"]))


# The job's choices are fixed when it is imported, so the model is registered in a new process.
SCRIPT = f"""
import sys
sys.path.append({str(Path(__file__).parent)!r})
from clustering.registry import MODELS, Entry

MODELS["fuzzy"] = Entry("test_new_model:FuzzyCMeans", ("restarts", "tol"))

from clustering import Job, ScoreJob, run
run(Job(data="table.parquet", model="fuzzy", k="2..5", restarts=2, tol=1e-6, out="trained"))
run(ScoreJob(data="table.parquet", fitted="trained", out="scored"))
"""


def test_a_model_that_is_registered_in_one_line_trains_reports_and_scores(write):
    centers = np.array([[0, 0], [10, 0], [20, 10]])
    write(centers.repeat(200, axis=0) + np.random.default_rng(0).normal(size=(600, 2)))

    subprocess.run([sys.executable, "-c", SCRIPT], check=True)

    [trained], [scored] = (Path(out, "runs").iterdir() for out in ("trained", "scored"))
    found = json.loads((trained / "fuzzy/model.json").read_text())["centers"]
    assert_allclose(sorted(found), centers, atol=0.3)
    labels = pq.read_table(trained / "fuzzy/labels")
    assert "membership" in labels.column_names
    assert labels == pq.read_table(scored / "fuzzy/labels")
    for run in (trained, scored):
        page = (run / "report.html").read_text(encoding="utf-8")
        assert "Fuzzy c-means" in page and "Fuzzy squared error" in page


def test_the_job_knows_the_models_without_importing_numpy():
    check = "import sys, clustering.job.keys; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True)
