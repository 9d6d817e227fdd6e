"""Cox's partial likelihood against its definition and statsmodels' PHReg."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import zols
from tests.losses.cases import central_differences, draw, somewhere
from tests.losses.test_working_sets import COLUMNS, assert_is_stationary, fit, on_dask, wide
from tests.losses.test_working_sets import widths as widths
from zols.losses import Cox
from zols.prox import L1

CASE = draw("Huber")
A, OFFSET = CASE.A, np.linspace(-1, 1, 120)


def survival(risk, resolution=0.2):
    rng = np.random.default_rng(0)
    time = rng.exponential(np.exp(-risk.clip(-3, 3)))
    return np.ceil(time / resolution), rng.random(risk.size) < 0.7


def efron(z, time, event, weights):
    total = 0.0
    for t in np.unique(time[event & (weights > 0)]):
        tied, at_risk = event & (time == t) & (weights > 0), (time >= t) & (weights > 0)
        k = np.arange(tied.sum())[:, None]
        shares = (weights * np.where(tied, 1 - k / tied.sum(), 1))[:, at_risk]
        total += weights[tied].mean() * np.logaddexp.reduce(z[at_risk] + np.log(shares), 1).sum()
        total -= weights[tied] @ z[tied]
    return total / weights.sum()


@pytest.mark.parametrize("resolution", [1e-9, 0.5, 1e9], ids=["no ties", "ties", "one time"])
@pytest.mark.parametrize(("weights", "size"), [(None, 1), (CASE.weights, 1), (CASE.weights, 1e3)])
@pytest.mark.each_value
def test_value_and_gradient_follow_the_definition(resolution, weights, size):
    time, event = survival(CASE.y, resolution)
    loss = pickle.loads(pickle.dumps(Cox(A, time, event, sample_weight=weights, offset=OFFSET)))
    x, weights = size * somewhere(loss), np.ones(120) if weights is None else weights

    def formula(x):
        return efron(A @ x + OFFSET, time, event, weights)

    assert loss(x) == pytest.approx(formula(x), rel=1e-12)
    assert_allclose(loss.grad(x), central_differences(formula, x, 1e-5), atol=1e-7)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_it_matches_statsmodels(form):
    sm, (time, event) = pytest.importorskip("statsmodels.api"), survival(CASE.y)
    expected = sm.PHReg(time, A, event, offset=OFFSET, ties="efron").fit()
    result = fit(Cox(form(A), time, event, offset=OFFSET))
    assert_allclose(result.x, expected.params, atol=1e-5)
    assert result.fun == pytest.approx(-expected.llf / 120, rel=1e-9)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_raw_and_constant_columns(form):
    time, event = survival(CASE.y)
    units, origins = 10.0 ** np.array([-6, 0, 5, 2, -3, 0]), [0, 2000, 1e12, -3e3, 5, 10]
    raw = form(np.c_[A * units + origins, np.full(120, 0.1)])
    result, expected = fit(Cox(raw, time, event)), fit(Cox(A, time, event))
    assert_allclose(result.x[:-1] * units, expected.x, atol=1e-5)
    assert result.x[-1] == 0 and result.nit < 40


def test_working_sets_and_paths(widths):
    case, h = wide("Huber"), L1(0.12)
    loss = Cox(case.A, *survival(case.y))
    result = fit(loss, h)
    assert widths.count(COLUMNS) <= 14 and result.x.any()
    assert_is_stationary(loss, h, result, tolerance=1e-6)
    path = zols.path(loss, np.zeros(COLUMNS), weights=[0.3, 0.2, 0.12])
    assert_allclose(path.x[-1], result.x, atol=1e-5)


def test_times_may_be_dates_or_durations():
    time, event = survival(CASE.y)
    x, days = np.ones(6), time.astype(int).astype("m8[D]")
    for given in (days, np.datetime64("1960-01-01") + days):
        assert Cox(A, given, event)(x) == Cox(A, time, event)(x)


def test_a_column_that_orders_the_events_leaves_no_minimizer():
    time = np.arange(10.0)
    assert zols.minimize(Cox(time[:, None], time, np.ones(10)), [0.0]).status == 4


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"event": [0, 0, 0]}, "no events: every row is censored"),
        ({"sample_weight": [0, 1, 0]}, "no events with a positive sample_weight"),
        ({"event": [1, 2, 1]}, "event must be 1 or True .* got 2"),
        ({"event": [1, np.nan, 1]}, "event contains NaN"),
        ({"event": [1, 1]}, "event must have one entry for each of the 3 rows"),
        ({"time": [1, np.nan, 2]}, "time contains NaN"),
        ({"time": [1, -1, 2]}, "time must be non-negative"),
        ({"time": np.array([1, "NaT", 2], "m8[D]")}, "time has missing"),
        ({"intercept": True}, "the baseline hazard absorbs it"),
    ],
)
def test_bad_data(given, message):
    with pytest.raises(ValueError, match=message):
        Cox(np.eye(3), **{"time": [1, 2, 3], "event": [1, 0, 1]} | given)


def test_dask_is_refused():
    with pytest.raises(TypeError, match=r"Cox cannot take a Dask array.*no sum over blocks"):
        Cox(on_dask(A), *survival(CASE.y))
