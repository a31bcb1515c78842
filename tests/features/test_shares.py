import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

N = 300
GROUPS = np.arange(N) % 3


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def measured(random):
    return np.array([[0, 0], [6, 0], [3, 6]])[GROUPS] + random.normal(0, 0.6, (N, 2))


def scale_of(result):
    model = result.models["kmeans"]
    return dict(zip(model.features, model.scaler.scale, strict=True))


def assert_finds_the_groups(result):
    assert result.metrics["models"]["kmeans"]["k"] == 3
    assert adjusted_rand_score(GROUPS, result.labels().cluster) > 0.98


@pytest.mark.parametrize("levels", [2, 3, 6])
def test_dummies_do_not_outvote_the_measurements(write, fit, random, measured, levels):
    level = random.integers(levels, size=N)
    write(measured, **{f"d{i}": (level == i) * 1 for i in range(levels)})
    result = fit(k="2..7", criterion="silhouette")
    assert_finds_the_groups(result)
    assert "sets of dummies: (d0, d1" in result.metrics["warnings"][0]


@pytest.mark.parametrize("kind", [int, bool])
@pytest.mark.parametrize("shares", [[0.01], [0.5], [0.5, 0.3, 0.05]])
def test_flags_do_not_outvote_the_measurements(write, fit, random, measured, shares, kind):
    flags = {f"f{i}": (random.random(N) < share).astype(kind) for i, share in enumerate(shares)}
    write(measured, **flags)
    result = fit(k="2..7", criterion="silhouette", features=["x0", "x1", *flags])
    assert_finds_the_groups(result)
    assert "flags: f0" in result.metrics["warnings"][0]
    assert result.metrics["outliers"]["rows"] == 0


def test_sets_are_told_from_each_other_and_from_chance(write, fit, random):
    a, b, rows = random.integers(3, size=N), random.integers(3, size=N), np.arange(N)
    columns = {"a0": a == 0, "b1": b == 1, "a1": a == 1, "b2": b == 2, "a2": a == 2}
    write(**{name: x * 1 for name, x in columns.items()})
    assert "dummies: (a0, a1, a2), (b1, b2)." in fit(k=2).metrics["warnings"][0]
    share = np.r_[0, 1, random.random(N - 2)]
    result = fit(write(r=(rows < 3) * 1, s=(rows > N - 4) * 1, share=share), k=2)
    assert scale_of(result) == {"r": 1, "s": 1, "share": pytest.approx(share.std())}


def test_a_number_does_not_drown_a_list_nor_a_list_the_numbers(write, fit, random, measured):
    vectors = random.normal(size=(3, 64))[GROUPS] + random.normal(size=(N, 64))
    assert_finds_the_groups(fit(write(v=list(vectors / 99), length=random.random(N)), k=3))
    assert_finds_the_groups(fit(write(measured, v=list(random.normal(0, 99, (N, 64)))), k=3))


@pytest.mark.parametrize("as_list", [False, True])
def test_plain_numbers_and_a_lone_list_keep_every_bit(write, fit, measured, as_list):
    write(v=list(measured)) if as_list else write(measured)
    new, old = fit(k=3), fit(k=3, scale="standard", min_share=0)
    assert_array_equal(new.labels(), old.labels())
    assert (new.metrics["models"], new.metrics["warnings"]) == (old.metrics["models"], [])


def test_standard_still_divides_a_flag_by_its_deviation(write, fit, measured):
    flag = (np.arange(N) < 9) * 1
    assert_allclose(scale_of(fit(write(measured, f=flag), k=2, scale="standard"))["f"], flag.std())
