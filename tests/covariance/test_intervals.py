"""`zols.intervals`, against closed forms and profiles that are known."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special, stats
from scipy.optimize import OptimizeWarning

import zols
from zols.prox import L1, L2Ball, Simplex

RISE = stats.chi2.ppf(0.95, 1) / 2
RNG = np.random.default_rng(0)
T = np.linspace(0, 5e-8, 12)
Y = 3e4 * np.exp(-T / 2e-8) + 200 + RNG.normal(0, 1500, T.size)
COUNTS = np.array([3.0, 5, 4, 4])


def poisson(x, counts=COUNTS):
    return np.sum(x - counts * np.log(x))


def decay(p):
    return p[0] * np.exp(-T / p[1]) + p[2] - Y


def fitted_decay():
    return zols.least_squares(decay, [3e4, 2e-8, 0]).x


def crossings(profile, centre, low, high, rise=RISE):
    return [
        optimize.brentq(lambda v: profile(v) - profile(centre) - rise, centre, end, xtol=1e-30)
        for end in (low, high)
    ]


def assert_ends(found, expected):
    expected = np.reshape(expected, (-1, 2))
    assert found.success.all()
    assert (np.abs(np.c_[found.lower, found.upper] - expected) <= 5e-4 * np.diff(expected)).all()


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_rate_in_any_units(unit, level, exact):
    jac = (lambda x, k: np.sum(1 / unit - k / x, keepdims=True)) if exact else None
    call = {"args": (COUNTS,), "level": level}
    found = zols.intervals(lambda x, k: poisson(x / unit, k), [4 * unit], jac, **call)
    assert_ends(
        found, unit * np.array(crossings(poisson, 4, 0.1, 20, stats.chi2.ppf(level, 1) / 2))
    )
    assert_allclose([*found.estimate, *found.stderr], [4 * unit, unit], rtol=1e-4)


@pytest.mark.parametrize("form", ["values", "dense", "sparse", "cs", "loss"])
def test_a_linear_model_has_its_t_intervals(form):
    years = np.arange(1990.0, 2005)
    A = np.c_[years, 1e6 * np.cos(years), np.ones(years.size)]
    ols = sm.OLS(y := 3 * years + 20 * np.sin(years**2), A).fit()
    jac = {"dense": lambda x: A, "sparse": lambda x: sparse.csr_array(A), "cs": "cs"}.get(form)
    loss = zols.losses.LeastSquares(A[:, :2], y, intercept=True)
    found = zols.intervals(loss if form == "loss" else lambda x: A @ x - y, ols.params, jac)
    assert_ends(found, ols.conf_int())
    assert_allclose(found.stderr, ols.bse, rtol=1e-4)


def test_a_band_along_unix_seconds():
    t = np.linspace(0, 60, 20)
    ols = sm.OLS(y := t / 2 + np.sin(t**2), sm.add_constant(t)).fit()

    def line(p):
        return p[0] + p[1] * (1.7e9 + t)

    x = [ols.params[0] - 1.7e9 * ols.params[1], ols.params[1]]
    found, band = zols.intervals(lambda p: line(p) - y, x, of=line), ols.get_prediction()
    assert_ends(found, band.conf_int())
    assert_allclose(found.stderr, band.se_mean, rtol=1e-2)
    assert found.names[3] == "line[3]"


def test_a_logistic_loss_counts_its_rows():
    y = np.r_[np.ones(3), np.zeros(17)]
    loss = zols.losses.Logistic(np.ones((20, 1)), y)
    expected = crossings(lambda a: 20 * np.logaddexp(0, a) - 3 * a, special.logit(0.15), -9, 9)
    assert_ends(zols.intervals(loss, [special.logit(0.15)]), expected)


def test_a_lifetime_and_its_half_life():
    def profile(tau):
        return np.linalg.lstsq(np.c_[np.exp(-T / tau), T**0], Y, rcond=None)[1][0]

    x = fitted_decay()
    rise = profile(x[1]) * stats.t.ppf(0.975, 9) ** 2 / 9
    expected = np.array(crossings(profile, x[1], 1e-9, 1e-6, rise))
    assert_ends(zols.intervals(decay, x, of=1), expected)
    assert_ends(zols.intervals(decay, x, of=lambda p: np.log(2) * p[1]), np.log(2) * expected)


@pytest.mark.parametrize(
    "given",
    [
        {"prox": Simplex()},
        {"bounds": [(0, 1)] * 4, "constraints": {"type": "eq", "fun": lambda p: p.sum() - 1}},
    ],
    ids=["prox", "constraint"],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_shares_have_the_binomial_intervals(given):
    counts = np.array([7, 2, 1, 0])
    found = zols.intervals(lambda p: -counts[:3] @ np.log(p[:3]), counts / 10, **given)
    expected = [
        crossings(lambda p, k=k: -stats.binom.logpmf(k, 10, p), k / 10, 1e-9, 1 - 1e-9)
        for k in counts[:3]
    ]
    assert_ends(found, [*expected, [0, -np.expm1(-RISE / 10)]])
    assert found.note == ["", "", "", "held, lower end at a bound"]


@pytest.mark.parametrize(
    "given", [{"prox": L2Ball(1)}, {"constraints": {"type": "ineq", "fun": lambda p: 1 - p @ p}}]
)
def test_ends_on_the_edge_of_a_ball(given):
    found = zols.intervals(lambda x: np.sum((x - [0.3, 0.5]) ** 2) / 2, [0.3, 0.5], **given)
    assert_ends(found, [[-1, 1], [-1, 1]])
    assert found.note == ["lower end at a bound, upper end at a bound"] * 2


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_bound_that_holds_or_cuts_and_a_fixed_entry(unit):
    bounds = [(0, None), (0, None), (unit, unit)]
    x = unit * np.array([0, 1, 1])
    found = zols.intervals(lambda x: np.sum((x / unit - [-1, 1, 0]) ** 2) / 2, x, bounds=bounds)
    assert found.lower.tolist() == [0, 0, unit]
    expected = [np.sqrt(1 + 2 * RISE) - 1, 1 + np.sqrt(2 * RISE), 1]
    assert_allclose(found.upper / unit, expected, rtol=1e-3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_step_does_not_cross_a_ridge(seed):
    t = np.linspace(1, 15, 8)
    y = 10 * t / (20 + t) + np.random.default_rng(seed).normal(0, 0.4, t.size)

    def profile(k):
        return np.linalg.lstsq((t / (k + t))[:, None], y, rcond=None)[1][0]

    k = optimize.minimize_scalar(profile, bounds=(0.1, 1e3), options={"xatol": 1e-9}).x
    v = np.linalg.lstsq((t / (k + t))[:, None], y, rcond=None)[0][0]
    level = profile(k) * (1 + stats.t.ppf(0.975, 6) ** 2 / 6)
    found = zols.intervals(lambda p: p[0] * t / (p[1] + t) - y, [v, k], of=1)
    assert_allclose(found.lower, optimize.brentq(lambda k: profile(k) - level, 0, k), rtol=0.01)


@pytest.mark.parametrize(
    ("centre", "of", "expected"),
    [
        pytest.param([0, 0], lambda p: np.exp(10 * p[0]), np.exp([-19.59964, 19.59964]), id="exp"),
        pytest.param([0, 0], lambda p: p[0] ** 3, [-(1.959964**3), 1.959964**3], id="cube"),
        pytest.param([0, 0], lambda p: np.hypot(*p), [0, 1.959964], id="length"),
        pytest.param([0, 0], np.prod, [-RISE, RISE], id="product"),
        pytest.param([-0.5, 0], lambda p: max(p[0], 0), [0, 1.459964], id="positive part"),
        pytest.param([1, 2], lambda p: 3.0, [3, 3], id="constant"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_function_whose_slope_says_little(centre, of, expected):
    assert_ends(zols.intervals(lambda p: np.sum((p - centre) ** 2) / 2, centre, of=of), expected)


def test_a_product_of_entries_that_bounds_hold():
    call = {"bounds": [(0, None)] * 2, "of": np.prod}
    found = zols.intervals(lambda p: np.sum((p + 0.5) ** 2) / 2, [0, 0], **call)
    assert_ends(found, [0, (np.sqrt(0.25 + RISE) - 0.5) ** 2])


@pytest.mark.parametrize("delta", [0.3, 1.345])
def test_huber_s_intervals_agree_with_his_errors(delta):
    rng = np.random.default_rng(1)
    loss = zols.losses.Huber(rng.normal(size=(4000, 1)), rng.normal(size=4000), delta=delta)
    found = zols.intervals(loss, zols.minimize(loss, [0.0]).x)
    assert_allclose(found.upper - found.lower, 2 * 1.96 * found.stderr, rtol=0.1)


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_no_call_leaves_the_bounds_and_x_is_kept(summed):
    bounds, seen = optimize.Bounds([2.9e4, 0, 0], [3.2e4, 2.2e-8, np.inf]), []
    x = zols.least_squares(decay, [3e4, 2e-8, 0], bounds=bounds).x
    x.flags.writeable = False

    def fun(p):
        seen.append(p.copy())
        return np.sum((decay(p) / 1500) ** 2) / 2 if summed else decay(p)

    def of(p):
        seen.append(p.copy())
        return p[0] + p[2], 1 / p[1]

    assert zols.intervals(fun, x, bounds=bounds, of=of).success.all()
    assert ((bounds.lb <= seen) & (seen <= bounds.ub)).all()


def test_a_penalty_counts():
    found = zols.intervals(lambda x: np.sum((x - [3, 0.5]) ** 2) / 2, [2, 0], prox=L1(1))
    expected = [
        crossings(lambda v, c=c: (v - c) ** 2 / 2 + abs(v), x, -9, 9) for c, x in [(3, 2), (0.5, 0)]
    ]
    assert_ends(found, expected)


def test_an_open_end_stops_no_other():
    def nll(x):
        return -np.expm1(-(x[0] ** 2)) if x[0] > 0 else x[0] ** 2

    found = zols.intervals(lambda x: 7 + nll(x) + x[1] ** 2, [0, 0, 5])
    assert_allclose(found.lower, [-(RISE**0.5), -(RISE**0.5), -np.inf], rtol=1e-3)
    assert_allclose(found.upper, [np.inf, RISE**0.5, np.inf], rtol=1e-3)
    assert found.success.all() and found.stderr[2] == np.inf
    assert found.note == ["upper end open", "", "lower end open, upper end open"]


def test_the_data_may_determine_a_sum_but_not_its_terms():
    ols = sm.OLS(Y, T).fit()
    x = [ols.params[0] / 3, ols.params[0] * 2 / 3]
    found = zols.intervals(lambda p: p.sum() * T - Y, x, of=np.sum)
    assert_ends(found, ols.conf_int())
    assert_allclose(found.stderr, ols.bse, rtol=1e-4)
    assert np.isinf(zols.intervals(lambda p: p.sum() * T - Y, x).upper).all()


def test_an_end_behind_the_edge_of_the_domain_is_marked():
    with pytest.warns(OptimizeWarning, match=r"NaN, for x\[0\]\."):
        found = zols.intervals(lambda x: x @ x if x[0] < 0.5 else np.nan, [0, 0])
    assert np.isnan(found.upper[0]) and found.success.tolist() == [False, True]
    assert_allclose([*found.lower, -found.upper[1]], -(RISE**0.5), rtol=1e-3)


def test_a_lower_minimum_is_given():
    def fun(x):
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]

    x = [np.roots([4, 0, -4, 0.3]).max()]
    with pytest.warns(OptimizeWarning) as caught:
        found = zols.intervals(fun, x)
    assert "A lower minimum" in str(caught[0].message) and fun(found.better) < fun(x) - 0.01


def test_a_point_that_is_no_minimum():
    with pytest.warns(OptimizeWarning, match="x is not a minimum"):
        found = zols.intervals(poisson, [5.0])
    assert_ends(found, crossings(poisson, 4, 0.1, 20))
    assert_allclose([*found.better, *found.estimate], 4, rtol=1e-6)


def test_residuals_that_vanish():
    found = zols.intervals(lambda p: p[0] + (p[1] - 1) * COUNTS, [0, 1])
    assert found.lower.tolist() == found.upper.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        *(({"level": level}, "level") for level in (0, 1, 95, np.nan, "high")),
        *(({"of": of}, "of must") for of in (3, [], "c", 0.5, lambda x: np.nan)),
        ({"names": ["a"]}, "names has 1"),
        ({"names": ["a", "b"], "of": [1, 0]}, "names could follow"),
        ({"of": lambda x: {"a": 1}}, "^of must return"),
        ({"names": 3}, "names must"),
        ({"names": ["a", "b", "c"], "of": np.sum}, "names has 3"),
        ({"fun": lambda x: x - 1}, "too few residuals"),
        ({"fun": lambda x: np.inf}, "finite at x"),
        ({"bounds": [(2, 3)] * 2}, "within the bounds"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        zols.intervals(**{"fun": lambda x: np.sum((x - 1) ** 2), "x": [1, 1]} | given)


def test_names():
    def fun(x):
        return np.sum((x - 1) ** 2)

    series = pd.Series([1.0, 1.0], ["a", "b"])
    assert zols.intervals(fun, series).names == ["a", "b"]
    assert zols.intervals(fun, series, of="b").names == ["b"]
    assert zols.intervals(fun, [1, 1], of=[-1], names=["a", "b"]).names == ["b"]
    assert zols.intervals(fun, [1, 1], of=slice(1), names="first").names == ["first"]
    nest = {"a": 1.0, "b": np.ones(2)}
    assert zols.intervals(lambda p: fun(p["a"]) + fun(p["b"]), nest).names == ["a", "b[0]", "b[1]"]
    found = zols.intervals(lambda p: fun(p["a"]) + fun(p["b"]), nest, of=lambda p: 2 * p["a"])
    assert_ends(found, 2 + 2 * RISE**0.5 * np.array([-1, 1]))


def test_the_table():
    centre, errors = np.array([1234.5678, 2.2e-8, 9.19263177e9]), np.array([2.5, 3.1e-9, 1.3e4])
    found = zols.intervals(lambda x: np.sum(((x - centre) / errors) ** 2) / 2, centre, level=0.9)
    assert repr(found).splitlines() == [
        "        estimate  std. error   lower 90%   upper 90%",
        "x[0]      1234.6         2.5      1230.5      1238.7",
        "x[1]    2.20e-08    0.31e-08    1.69e-08    2.71e-08",
        "x[2]  9192632000       13000  9192610000  9192653000",
    ]
    assert repr(pickle.loads(pickle.dumps(found))) == str(found)
    assert pd.DataFrame(found).set_index("names").loc["x[1]", "lower"] == found.lower[1]


def test_the_table_keeps_an_end_that_is_far_smaller_than_the_error():
    found = zols.intervals(lambda x: (x[0] - 1e3) ** 2 / 1e9, [1e3], bounds=[(26.85, None)])
    assert repr(found).splitlines()[1].split()[1:4] == ["1000", "22000", "27"]
