"""Runs without a gradient."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import zols
from tests.helpers import (
    C,
    Planted,
    Spy,
    assert_same_run,
    assert_solved,
    bowl,
    every_kind,
    every_method,
)

pytestmark = every_method
schemes = pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])


@schemes
@every_kind
@pytest.mark.each_value
def test_schemes(method, scheme, kind):
    p = Planted(1, 4, **kind)
    result = p.solve(method, fun=(fun := Spy(p.fun)), jac=scheme)
    assert_solved(result, p.solution, 1e-8 if scheme == "cs" else 1e-6)
    assert_allclose(result.jac, p.jac(result.x), atol=1e-8)
    np.testing.assert_array_equal(result.x == 0, p.solution == 0)
    points = np.real(fun.points)
    assert result.nfev == len(points) and ((p.lower <= points) & (points <= p.upper)).all()


@schemes
@pytest.mark.parametrize("width", [1e-3, 1e-9, 1e-15, 0.0])
@pytest.mark.each_value
def test_narrow_bounds(method, scheme, width):
    fun = Spy(lambda x: np.sum((x - C) ** 2))
    result = zols.minimize(fun, [0, 0], scheme, method=method, bounds=[(-9, 9), (1, 1 + width)])
    assert_solved(result, [1, 1 + width])
    seconds = np.real(fun.points)[:, 1]
    assert seconds.min() >= 1 and seconds.max() <= 1 + width
    assert np.isnan(result.jac[1]) == (width == 0 and scheme != "cs")


@pytest.mark.parametrize(
    ("option", "steps"),
    [
        ({"eps": 1e-3}, [1e-3, 1e-3]),
        ({"eps": [1e-3, 1e-4]}, [1e-3, 1e-4]),
        ({"finite_diff_rel_step": 1e-3}, [4e-3, 8e-3]),
    ],
)
@pytest.mark.each_value
def test_the_users_steps(method, option, steps):
    fun = Spy(bowl(C)[0])
    assert_solved(zols.minimize(fun, [4.0, 8.0], method=method, **option), C)
    assert_allclose(np.array(fun.points[1:3]) - [4, 8], np.diag(steps), rtol=1e-9)


@pytest.mark.parametrize("option", [{"eps": 1e-8}, {"finite_diff_rel_step": 1e-9}, {"eps": 0.5}])
def test_a_step_that_does_not_suit_f(method, option):
    def fun(x):
        return float(np.sum(np.cosh(x.astype(np.float32) - 3) + np.exp(x - 3) - x, dtype="f4"))

    result = zols.minimize(fun, [1.0], method=method, **option)
    assert result.success or "precision" in result.message
    assert_allclose(result.x, 3, atol=1e-2)


@pytest.mark.parametrize("eps", [None, 0.05])
@pytest.mark.parametrize("digits", [3, 6])
@pytest.mark.parametrize("rounded", ["x", "f"])
@pytest.mark.each_value
def test_a_staircase_is_not_taken_for_a_plateau(method, eps, digits, rounded):
    smooth = bowl(C * np.pi)[0]
    fun = {"x": lambda x: smooth(x.round(digits)), "f": lambda x: smooth(x).round(digits)}[rounded]
    result = zols.minimize(fun, [0.3, 0.0], method=method, eps=eps)
    assert result.status in (0, 2)
    assert not result.success or np.abs(result.x - C * np.pi).max() < 0.05


def test_a_tolerance_beyond_differences_is_not_claimed(method):
    result = (p := Planted()).solve(method, False, gtol=1e-15)
    assert result.success and "gtol is not met" in result.message
    assert p.residual(result.x) < 1e-8 and result.nit < 2000


@pytest.mark.parametrize("noise", [1e-12, 1e-8, 1e-4])
@pytest.mark.each_value
def test_noisy_values(method, noise):
    p, rng = Planted(n=3), np.random.default_rng(0)
    result = p.solve(method, False, fun=lambda x: p.fun(x) + noise * rng.standard_normal())
    assert result.status in (0, 2) and result.nit < 3000
    assert p.residual(result.x) < (1e-4 if result.success else 30 * noise**0.5)


def test_complex_steps_through_a_function_that_is_not_analytic(method):
    result = zols.minimize(bowl(C)[0], [0, 0], "cs", method=method)
    assert result.status == 2 and "complex" in result.message


@schemes
@pytest.mark.each_value
def test_workers_change_nothing(method, scheme):
    p, batches = Planted(n=3, weight=0.3), []
    with ThreadPoolExecutor(2) as pool:

        def mapper(function, points):
            batches.append(list(points))
            return pool.map(function, batches[-1])

        assert_same_run(p.solve(method, jac=scheme, workers=mapper), p.solve(method, jac=scheme))
    assert len(batches[0]) == 3


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.sweep_where(method="zo-gd")
@pytest.mark.sweep_where(method="zo-lbfgs")
def test_worker_processes(method):
    p = Planted(n=2)
    assert_same_run(p.solve(method, False, workers=2), p.solve(method, False))


def test_the_error_of_a_slope_that_a_bound_holds_does_not_count(method):
    def fun(x):
        return (x[0] - 0.3) ** 2 + np.expm1(1e4 * x[1])

    result = zols.minimize(fun, [1.0, 0.0], method=method, bounds=[(0, 1), (0, 1e-3)], gtol=1e-8)
    assert result.success
    assert_allclose(result.x, [0.3, 0], atol=1e-8)
