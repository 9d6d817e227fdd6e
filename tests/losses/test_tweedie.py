"""The Tweedie family against scikit-learn's deviance and statsmodels' fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import zols
from tests.losses.cases import central_differences, draw, somewhere
from tests.losses.test_working_sets import COLUMNS, assert_is_stationary, fit, on_dask, wide
from tests.losses.test_working_sets import widths as widths
from zols.losses import Tweedie
from zols.prox import L1, ElasticNet

CASE = draw("Poisson")
every_power = pytest.mark.parametrize("power", [0, 1, 1.5, 2, 3])


def amounts(power, counts=CASE.y):
    return np.random.default_rng(0).gamma(counts + (power >= 2), 1.5)


@every_power
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, on_dask])
@pytest.mark.each_value
def test_it_is_half_the_deviance_less_a_constant(power, form):
    metrics, y = pytest.importorskip("sklearn.metrics"), amounts(power)
    offset, weights = np.linspace(-1, 1, 120), {"sample_weight": CASE.weights}
    loss = Tweedie(form(CASE.A), y, power, offset=offset, **weights)

    def half_deviance(x):
        means = np.exp(CASE.A @ x + offset)
        return metrics.mean_tweedie_deviance(y, means, power=power, **weights) / 2

    x = somewhere(loss)
    assert loss(x) - loss(0 * x) == pytest.approx(half_deviance(x) - half_deviance(0 * x))
    assert_allclose(loss.grad(x), central_differences(half_deviance, x), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("power", [1, 1.2, 1.9, 2])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
def test_raw_columns_and_targets_match_statsmodels(power, unit):
    sm, y = pytest.importorskip("statsmodels.api"), amounts(power)
    family = sm.families.Poisson() if power == 1 else sm.families.Tweedie(var_power=power)
    expected = sm.GLM(y, np.c_[CASE.A, np.ones(120)], family).fit(tol=1e-13).params
    units = np.array([1e-4, 1, 1e5, 1, 1, 1])
    x = fit(Tweedie(CASE.A * units + [0, 2000, 1e9, 0, 0, 0], unit * y, power, intercept=True)).x
    assert_allclose(x[:-1] * units, expected[:-1], atol=1e-5)


@pytest.mark.parametrize(("power", "form"), [(1.5, np.asarray), (2, np.asarray), (1.5, on_dask)])
def test_working_sets(power, form, widths):
    case, h = wide("Poisson"), ElasticNet(0.2, 0.05)
    loss = Tweedie(form(case.A), amounts(power, case.y), power, intercept=True)
    result = fit(loss, h)
    assert widths.count(COLUMNS) <= 10 * (3 if form is on_dask else 1) and result.x[:-1].any()
    assert_is_stationary(loss, h, result, tolerance=1e-6)


def test_a_path():
    loss = Tweedie(CASE.A, amounts(1.5), intercept=True)
    path = zols.path(loss, np.zeros(7), n_weights=5)
    assert path.success and not path.x[0, :-1].any()
    assert_allclose(path.x[3], fit(loss, L1(path.weights[3])).x, atol=1e-5)


def test_a_row_without_weight_may_overflow():
    loss = Tweedie([[1.0], [1e4], [-1e4]], [1, 2, 3], sample_weight=[1, 0, 0])
    assert loss([1.0]) == pytest.approx(4 * np.cosh(0.5))


@pytest.mark.parametrize(
    ("y", "power", "message"),
    [
        ([1, -1], 1.5, "y must be non-negative, got -1"),
        ([1, 0], 2, "y, for a power of 2 or more, must be positive, got 0"),
        ([1, np.nan], 0, "y contains NaN"),
        ([1, 1], 0.5, "power must be 0 or at least 1"),
        ([1, 1], -1, "power must be non-negative"),
    ],
)
def test_bad_data(y, power, message):
    with pytest.raises(ValueError, match=message):
        Tweedie(np.eye(2), y, power)
