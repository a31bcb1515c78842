import logging
from types import SimpleNamespace

import pytest

from clustering.engine import progress
from clustering.engine.progress import ROWS, TASKS, Meter
from tests.reference import blobs


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    return clock


@pytest.mark.parametrize(
    ("unit", "done", "took", "silence", "left"),
    [
        (ROWS, 250, 10, 0, 30),
        (ROWS, 250, 10, 12, 18),
        (ROWS, 250, 10, 31, None),  # overdue
        (ROWS, 250, 1, 0, None),
        (ROWS, 5, 10, 0, None),
        (TASKS, 250, 10, 0, None),
    ],
)
def test_an_estimate_needs_a_pace_that_still_holds(clock, unit, done, took, silence, left):
    meter = Meter(1000, unit)
    clock.now += took
    meter.add(done)
    clock.now += silence
    assert meter.seconds_left() == left


def test_every_pass_counts_each_row_once_and_batch_by_batch(write, fit, caplog, monkeypatch):
    steps, add = {}, Meter.add

    def recorded(meter, amount):
        steps.setdefault(meter, []).append(amount)
        add(meter, amount)

    monkeypatch.setattr(Meter, "add", recorded)
    monkeypatch.setattr("clustering.inputs.table.rows_per_block", lambda *_: 500)
    with caplog.at_level(logging.DEBUG, "clustering"):
        result = fit(write(blobs(3000)[0]), k=4)  # one row group
    meters = [record.meter for record in caplog.records if hasattr(record, "meter")]
    assert [meter.done for meter in meters] == [meter.total for meter in meters]
    passes = [steps[meter] for meter in meters if meter.unit == ROWS]
    assert passes == [[500] * 6] * result.metrics["passes"]
