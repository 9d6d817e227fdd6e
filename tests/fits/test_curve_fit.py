"""`zols.curve_fit`: its data, its covariance and its warnings."""

import inspect
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize
from scipy.optimize import OptimizeWarning

import zols
from benchmarks.problems.curves import curves

RNG = np.random.default_rng(0)
T = np.linspace(0, 4, 25)
Y = 1 + 2 * T - 0.5 * T**2 + RNG.normal(0, 0.3, T.size)
X = np.vander(T, 3, increasing=True)
SIGMAS = {
    "none": None,
    "number": 0.3,
    "vector": RNG.uniform(0.1, 1, T.size),
    "matrix": 0.1 * 0.6 ** np.abs(np.subtract.outer(*[np.arange(T.size)] * 2)),
}


def parabola(t, a, b, c):
    return a + b * t + c * t**2


def linear_fit(design, y, sigma=None, absolute=False):
    variance = (
        sigma if np.ndim(sigma) == 2 else np.eye(y.size) * np.square(1 if sigma is None else sigma)
    )
    W = np.linalg.inv(variance)
    cov = np.linalg.inv(design.T @ W @ design)
    p = cov @ design.T @ W @ y
    r = design @ p - y
    return p, cov * (1 if absolute else r @ W @ r / (y.size - p.size))


def assert_fit(found, expected, rtol=1e-5):
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=rtol, atol=1e-9)


def test_it_takes_scipys_arguments_in_their_order():
    ours, theirs = (list(inspect.signature(m.curve_fit).parameters) for m in (zols, optimize))
    assert [name for name in ours if name not in ("prox", "constraints")] == theirs


@pytest.mark.parametrize("sigma", SIGMAS)
@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("jac", [None, "cs", lambda t, *p: X], ids=["none", "cs", "function"])
def test_generalized_least_squares(sigma, absolute, jac):
    found = zols.curve_fit(parabola, T, Y, sigma=SIGMAS[sigma], absolute_sigma=absolute, jac=jac)
    assert_fit(found, linear_fit(X, Y, SIGMAS[sigma], absolute))


@pytest.mark.parametrize("curve", [*curves(7), *curves(8)], ids=lambda each: each.name)
@pytest.mark.filterwarnings("ignore:A bound holds", "ignore::RuntimeWarning")
def test_everyday_fits_in_raw_units(curve):
    _, model, t, y, truth, p0, keywords = curve
    popt, pcov = zols.curve_fit(model, t, y, p0, **keywords)
    held = pcov.diagonal() == 0
    assert (
        np.isfinite(pcov).all() and (np.abs(popt - truth) < 5 * pcov.diagonal() ** 0.5)[~held].all()
    )
    if "loss" not in keywords:
        assert np.sum((model(t, *popt) - y) ** 2) <= np.sum((model(t, *truth) - y) ** 2)


def test_the_errors_of_a_line_against_unix_seconds():
    t = np.linspace(0, 60, 50)
    y = 3 + 0.1 * t + RNG.normal(0, 0.5, t.size)
    popt, pcov = zols.curve_fit(lambda t, a, b: a + b * t, 1.7e9 + t, y)
    p, cov = linear_fit(np.vander(t, 2, increasing=True), y)
    assert_allclose([popt[1], pcov[1, 1]], [p[1], cov[1, 1]], rtol=1e-4)


def test_forms_of_the_data():
    counts, t = np.array([1, 3, 2, 7, 9, 8]), np.arange(6)
    expected = linear_fit(np.vander(t, 3, increasing=True), counts)
    for form in list, tuple, np.array, np.float32:
        assert_fit(zols.curve_fit(parabola, form(t), form(counts)), expected)
    assert_fit(zols.curve_fit(lambda x, *p: p @ x, [t**0, t, t**2], counts, [0, 0, 0]), expected)
    assert_fit(zols.curve_fit(lambda _, *p: parabola(t, *p), None, counts, [0, 0, 0]), expected)
    assert_fit(zols.curve_fit(parabola, t.reshape(2, 3), counts.reshape(2, 3)), expected)
    assert_allclose(zols.curve_fit(lambda t, level: level, t, counts)[0], [5])
    assert_allclose(zols.curve_fit(lambda t, a, b: (a + 1j * b) * t, t, (2 - 3j) * t)[0], [2, -3])


@pytest.mark.parametrize("sigma", ["vector", "matrix"])
@pytest.mark.parametrize("form", ["array", "series", "frame"])
def test_missing_points_are_left_out_on_request(sigma, form):
    t, y, kept, model = T.copy(), Y.copy(), np.ones(T.size, bool), parabola
    t[3], y[7], kept[[3, 7]] = np.nan, np.nan, False
    if form != "array":
        pandas = pytest.importorskip("pandas")
        t, y = (pandas.Series(each, np.arange(25)[::-1]) for each in (t, y))
        if form == "frame":
            t, model = t.to_frame("t"), lambda frame, a, b, c: parabola(frame.t, a, b, c)
    errors = SIGMAS[sigma][np.ix_(*[kept] * SIGMAS[sigma].ndim)]
    found = zols.curve_fit(model, t, y, sigma=SIGMAS[sigma], nan_policy="omit")
    assert_fit(found, linear_fit(X[kept], Y[kept], errors))
    for policy, message in (None, "must not contain infs or NaNs"), ("raise", "contains nan"):
        with pytest.raises(ValueError, match=message):
            zols.curve_fit(model, t, y, nan_policy=policy)


def test_equal_bounds_fix_a_parameter_and_an_active_one_warns():
    p, cov = linear_fit(X[:, :2], Y + 0.6 * T**2)
    expected = np.append(p, -0.6), linalg.block_diag(cov, 0)
    assert_fit(zols.curve_fit(parabola, T, Y, bounds=([-9, -9, -0.6], [9, 9, -0.6])), expected)
    with pytest.warns(OptimizeWarning, match="A bound holds c at"):
        assert_fit(zols.curve_fit(parabola, T, Y, bounds=(-9, [9, 9, -0.6])), expected)


@pytest.mark.parametrize("unit", [1, 1e-12, 1e9])
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_the_covariance_keeps_to_a_constraint(kind, unit):
    # The sum of the parameters is 2, so c is 2 - a - b.
    N = np.array([[1, 0], [0, 1], [-1, -1]])
    p, cov = linear_fit(X @ N, Y - 2 * T**2)
    total = {"type": kind, "fun": lambda p: 2 * unit - p.sum()}
    popt, pcov = zols.curve_fit(parabola, T, unit * Y, [unit] * 3, constraints=total)
    assert_fit((popt / unit, pcov / unit**2), (N @ p + [0, 0, 2], N @ cov @ N.T))


def test_the_covariance_leaves_out_the_zeros_of_a_penalty():
    popt, pcov = zols.curve_fit(
        parabola, T, Y, sigma=0.3, absolute_sigma=True, prox=zols.prox.L1([0, 0, 1e4])
    )
    p, cov = linear_fit(X[:, :2], Y, 0.3, True)
    assert popt[2] == 0
    assert_fit((popt, pcov), (np.append(p, 0), linalg.block_diag(cov, 0)))


def test_the_covariance_on_a_circle_has_its_curvature():
    angle, points = np.array([0.6, 0.8]), np.array([[1.2, 1.6]] * 4)
    circle = {"type": "eq", "fun": lambda p: p @ p - 1}
    given = {"sigma": 1, "absolute_sigma": True, "constraints": circle}
    popt, pcov = zols.curve_fit(lambda _, a, b: np.tile([a, b], 4), None, points.ravel(), **given)
    # Along the circle, the cost is 4 * (5 - 4 * cos(t)) / 2.
    assert_fit((popt, pcov), (angle, np.outer([0.8, -0.6], [0.8, -0.6]) / 8))


@pytest.mark.parametrize("jac", [None, "3-point", "cs"])
@pytest.mark.parametrize(
    ("model", "names"),
    [
        (lambda t, a, gain, b: a + gain * b * t, "gain, b"),
        (lambda t, a, b, c: a + np.exp(b + c) * t, "b, c"),
        (lambda t, a, b, idle: a + b * t, "idle"),
        (lambda t, a, *rest: a + sum(rest) * t, r"rest\[0\], rest\[1\]"),
    ],
)
def test_parameters_that_the_data_cannot_tell_apart(model, names, jac):
    with pytest.warns(OptimizeWarning, match=f"do not determine {names}\\. "):
        popt, pcov = zols.curve_fit(model, T, Y + T, [1, 2, 0.5], jac=jac)
    p, cov = linear_fit(X[:, :2], Y + T)
    assert_allclose([popt[0], pcov[0, 0]], [p[0], cov[0, 0]], rtol=1e-5)
    assert pcov[2, 2] == np.inf and (pcov[1, 1] == np.inf) == (names != "idle")


@pytest.mark.parametrize("count", [1, 2, 3])
def test_too_few_points(count):
    with pytest.warns(OptimizeWarning, match="a, b, c"):
        popt, pcov = zols.curve_fit(parabola, T[5 : 5 + count], Y[:count])
    assert_allclose(parabola(T[5 : 5 + count], *popt), Y[:count])
    assert np.isinf(pcov).all()


def test_full_output_and_minpacks_keywords():
    given = {"maxfev": 0, "epsfcn": 1e-10, "factor": 10, "ftol": 1.49012e-8, "full_output": True}
    _, pcov, info, message, ier = zols.curve_fit(
        parabola, T, Y, jac=lambda t, *p: X.T, col_deriv=1, **given
    )
    assert 1 <= ier <= 4 and "verified" in message and info["nfev"] > 1
    R, order = np.triu(info["fjac"].T[:3]), np.ix_(*[info["ipvt"]] * 2)
    assert_allclose(np.linalg.inv(R.T @ R) * np.sum(info["fvec"] ** 2) / 22, pcov[order])


def test_a_failure_raises_and_names_the_parameter():
    with pytest.raises(RuntimeError, match=r"Optimal parameters not found: .*maxfev") as caught:
        zols.curve_fit(parabola, T, Y, maxfev=1)
    assert caught.value.result.x.tolist() == [1, 1, 1]
    with (
        warnings.catch_warnings(action="ignore"),
        pytest.raises(RuntimeError, match=r"tau|minimizer"),
    ):
        zols.curve_fit(lambda t, a, tau: a * np.exp(-t / tau), T, 1 + T, bounds=(0, np.inf))


def test_a_fit_that_ends_at_a_kink_is_returned_with_a_warning():
    t = np.arange(9.0)
    y = np.abs(t - 4) - (t == 4)
    with pytest.warns(OptimizeWarning, match="ended at a kink"):
        popt, _ = zols.curve_fit(lambda t, a, corner: a + np.abs(t - corner), t, y, [0, 3.7])
    assert_allclose(popt, [-1 / 9, 4], atol=1e-2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"ydata": Y[:, None]}, r"f must return the shape of ydata, \(25, 1\)"),
        ({"ydata": []}, "must not be empty"),
        ({"ydata": ["a"] * 25}, "ydata must be an array of numbers"),
        ({"sigma": np.ones(3)}, "sigma` has incorrect shape"),
        ({"sigma": T}, r"sigma\[0\] is 0"),
        ({"sigma": -np.eye(25)}, "positive definite"),
        ({"f": lambda t, *p: t}, "pass p0"),
        ({"p0": [1, 1, 1], "bounds": (2, 3)}, r"p0\[0\] = 1.0 is not within"),
        ({"args": (1,)}, "'args' is not"),
        ({"maxiter": 3}, "unexpected keyword argument 'maxiter'"),
        ({"nan_policy": "propagate"}, "not supported"),
        ({"method": "bfgs"}, "method must be"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        zols.curve_fit(**{"f": parabola, "xdata": T, "ydata": Y} | given)
