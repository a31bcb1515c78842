import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from clustering.selection.neighbourhood import Neighbourhood, PartedRows
from tests.reference import block_of


@pytest.mark.parametrize("d", [3, 120])
def test_projections_are_those_of_a_plain_copy_of_the_near_rows(d):
    random = np.random.default_rng(d)
    parts, weights = random.integers(4, size=600), random.uniform(0.5, 2, 600)
    rows = random.normal(size=(600, d)) * np.r_[20, np.ones(d - 1)] + random.random((4, d))[parts]
    near = Neighbourhood(PartedRows(block_of(rows, weights, float), parts), np.array([2, 0, 3]))
    rows, weights, parts = (own[parts != 1] for own in (rows, weights, parts))
    folds = np.array([(parts[:i] == part).sum() % 5 for i, part in enumerate(parts)])

    def mean(own):
        return np.average(rows[own], 0, weights[own])

    along = np.empty(len(rows))
    for fold in range(5):
        sides = [(parts == part) & (folds != fold) for part in (2, 0)]
        direction = step = mean(sides[1]) - mean(sides[0])
        if d <= 100:
            scatter = sum(
                np.cov(rows[own].T, aweights=weights[own], ddof=0) * weights[own].sum()
                for own in sides
            )
            share = 2 * d / np.sum(sides) + 1e-3
            round_one = np.eye(d) * np.trace(scatter) / d
            direction = np.linalg.solve((1 - share) * scatter + share * round_one, step)
        along[folds == fold] = ((rows - mean(sides[0])) @ direction / (direction @ step))[
            folds == fold
        ]
    assert_allclose(near.along_discriminant(), along, atol=1e-9)

    means = np.array([mean(parts == part) for part in (2, 0, 3)])
    moved = rows - np.outer(along - 0.5, means[1] - means[0])
    assert_array_equal(near.in_prism(along), cdist(moved, means).argmin(axis=1) < 2)
    axis = np.linalg.eigh(np.cov(moved[parts != 3].T))[1][:, -1]
    assert abs(np.corrcoef(near.across(along), moved @ axis)[0, 1]) > 0.999
