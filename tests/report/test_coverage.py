"""Figures that stand side by side cover the same rows, in the user's units, or say otherwise."""

import re

import numpy as np
import pytest

from clustering import ScoreJob, run

LEFT_OUT = "The sizes count 3 outliers, which the segments' other figures leave out."


def last_cells(shown):
    cells = re.findall(r"<td>([^<]*)</td></tr>", shown._repr_html_())
    return [float(cell.replace(",", "")) for cell in cells]


def test_outliers_that_the_means_leave_out_are_counted_beside_the_size(write, command, fit):
    spend = np.random.default_rng(0).normal(np.repeat([100, 750], [400, 200]), 20)
    spend[-3:] = 2e4, 5e4, 9e4
    trained = fit(write(spend=spend), k=2, out="out")
    profile = trained.profile().to_pydict()
    assert (profile["rows"], profile["outliers_left_out"]) == ([400, 200], [0, 3])
    assert profile["mean"][1] == pytest.approx(spend[400:-3].mean())
    said = command("run table.parquet --k 2 --restarts 3 --out out").out
    page = (trained.path / "report.html").read_text()
    assert re.search(r"rows +outliers +share.*\b400 +0 .*\b200 +3 ", said, re.DOTALL)
    assert "3 left out as outliers" in page
    for text in (said, page, trained._repr_html_()):
        assert LEFT_OUT in re.sub("&#(39|x27);", "'", text)

    scored = run(ScoreJob(fitted="out", data="table.parquet", out="scores"))
    assert scored.profile()["outliers_left_out"].to_pylist() == [0, 0]
    assert last_cells(scored)[1] == pytest.approx(spend[400:].mean(), abs=0.5)
    page = (scored.path / "report.html").read_text()
    assert "The sizes count" not in page and "only the new means count them" in page


def test_weights_and_gaps_that_set_the_means_apart_from_the_sizes_are_named(write, command):
    write(x=[1.0, 2, None, 30, 31, 32], y=[1, 2, 3, 30, 31, 33], w=[1, 5, 1, 1, 1, 2])
    said = command("run table.parquet --k 2 --features x,y --weight w").out
    assert "are weighted by w" in said and "leave out the missing values of x." in said
    assert "The sizes" not in command("run table.parquet --k 2 --features y").out


def test_a_notebook_shows_amounts_and_not_their_logarithms(write, fit):
    logs = np.random.default_rng(0).normal(np.repeat([6, 1], [300, 200]), 0.5)
    spend = np.expm1(np.abs(logs)) * np.repeat([1, -1], [300, 200])
    result = fit(write(spend=spend), k=2, log="spend")
    assert last_cells(result) == pytest.approx([spend[:300].mean(), spend[300:].mean()], rel=0.01)
    centers = [np.expm1(logs[:300].mean()), -np.expm1(np.abs(logs[300:]).mean())]
    assert last_cells(result.models["kmeans"]) == pytest.approx(centers, rel=0.01)
