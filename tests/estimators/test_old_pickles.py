import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from clustering import GaussianMixture, KMeans, KMedoids

RELEASED_NAMES = {
    b"models.kmeans.model\nKMeans": b"models.centers\nCenters",
    b"models.kmedoids\nKMedoids": b"models.medoids\nMedoids",
    b"models.mixture.model\n": b"models.mixture\n",
    b"models.mixture.covariance\n": b"models.covariance\n",
    b"Vtargets\n": b"Vaims\n",
    b"Vscales\n": b"Vheights\n",
}


@pytest.mark.parametrize("kind", [KMeans, GaussianMixture, KMedoids])
def test_an_estimator_pickled_under_the_released_names_still_predicts(kind):
    rows = np.random.default_rng(0).normal(size=(60, 2))
    fitted = kind(2, n_init=1, random_state=0).fit(rows)
    old = new = pickle.dumps(fitted, protocol=0)  # which holds names as lines of text
    for name, released in RELEASED_NAMES.items():
        old = old.replace(name, released)
    assert old != new

    loaded = pickle.loads(old)

    assert_array_equal(loaded.predict(rows), fitted.predict(rows))
    assert loaded.score(rows) == fitted.score(rows)
