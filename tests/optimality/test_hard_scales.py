"""Units, constants, rounding and warm starts."""

import numpy as np
import pytest

import zols
from tests.helpers import (
    C,
    D,
    Planted,
    assert_solved,
    bowl,
    every_kind,
    every_method,
    with_and_without_jac,
)

pytestmark = every_method


@pytest.mark.parametrize("constant", [1e12, -1e12, 1e20])
def test_large_constant(method, constant):
    fun, jac = bowl(1.0, D, constant)
    assert_solved(zols.minimize(fun, np.zeros(3), jac, method=method), np.ones(3))


@pytest.mark.parametrize("constant", [1e4, 1e8, 1e12, 1e20])
@pytest.mark.each_value
def test_large_constant_without_jac(method, constant):
    result = zols.minimize(bowl(1.0, D, constant)[0], np.zeros(3), method=method)
    if result.success or constant <= 1e4:
        assert_solved(result, np.ones(3), 1e-4)
    else:
        assert result.status == 2 and "precision" in result.message


@with_and_without_jac
@pytest.mark.parametrize("k", [1e-12, 1e12])
def test_units_of_f(method, exact, k):
    fun, jac = bowl(C, k)
    assert_solved(zols.minimize(fun, np.zeros(2), jac if exact else None, method=method), C)


@every_kind
@with_and_without_jac
@pytest.mark.parametrize(("k", "unit"), [(1, 1e-12), (1, 1e12), (1e12, 1e-6), (1e-12, 1e6)])
@pytest.mark.each_value
def test_units_of_f_and_x(method, kind, exact, k, unit):
    p = Planted(1, 3, **kind)
    result = zols.minimize(
        lambda x: k * p.fun(x / unit),
        p.x0,
        (lambda x: k / unit * p.jac(x / unit)) if exact else None,
        p.prox and zols.prox.L1(p.weight * k / unit),
        method,
        bounds=None if p.bounds is None else p.bounds * unit,
    )
    assert_solved(result, p.solution, 1e-5, unit)


@pytest.mark.parametrize("constant", [0.0, 1e8])
def test_the_step_does_not_collapse(method, constant):
    fun, jac = bowl(2.0, D, constant)
    result = zols.minimize(fun, np.zeros(3), jac, zols.prox.L1(1), method, gtol=1e-10, history=True)
    assert_solved(result, [1, 1.9, 1.99], 1e-9)
    assert result.history["step"].min() > 0.3 / 300


@every_kind
@pytest.mark.parametrize("hidden", [0.0, 1e6, 1e10])
@pytest.mark.each_value
def test_internal_cancellation(method, kind, hidden):
    p = Planted(2, **kind)
    floor = hidden + p.fun(p.solution)
    result = p.solve(method, fun=lambda x: (p.fun(x) + hidden) - floor, gtol=1e-10)
    assert result.success and p.residual(result.x) <= 1e-10


def test_unreachable_tolerance(method):
    p = Planted(3, 20, weight=0.1)
    result = p.solve(method, gtol=0)
    assert result.success and "gtol is not met" in result.message
    assert result.nit < 2000 and p.residual(result.x) < 1e-13


@with_and_without_jac
@pytest.mark.parametrize("centre", [C, np.zeros(2)])
def test_start_at_the_optimum(method, exact, centre):
    fun, jac = bowl(centre, 2e8)
    result = zols.minimize(fun, centre, jac if exact else None, method=method)
    assert_solved(result, centre, 1e-12)
    assert result.nit <= 3


@every_kind
@with_and_without_jac
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.each_value
def test_warm_start(method, kind, exact, dtype):
    p = Planted(4, **kind)
    first = p.solve(method, exact, x0=p.x0.astype(dtype))
    again = p.solve(method, exact, x0=first.x)
    for result in first, again:
        assert_solved(result, p.solution, 1e-5 if dtype is np.float64 else 1e-2)
    assert again.nit <= first.nit


def test_warm_start_with_a_huge_weight(method):
    fun, jac = bowl(3e-12 * C, 1e36)
    result = zols.minimize(fun, [2e-12, 5e-12], jac, zols.prox.L1(1e24), method, maxiter=0)
    np.testing.assert_allclose(result.x, [2e-12, 5e-12], rtol=1e-12)


@every_kind
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.each_value
def test_a_tiny_start_without_jac(method, kind, dtype):
    p = Planted(6, 3, **kind)
    result = p.solve(method, False, fun=lambda x: dtype(p.fun(x)), x0=np.full(3, 1e-9, dtype))
    assert_solved(result, p.solution, 1e-5 if dtype is np.float64 else 1e-2)


@with_and_without_jac
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.each_value
def test_a_solution_that_is_zero_up_to_rounding(method, exact, seed):
    data = np.random.default_rng(seed).standard_normal((50, 3))
    data -= data.mean(0)
    fun, jac = lambda x: np.sum((x - data) ** 2) / 2, lambda x: (x - data).sum(0)
    first = zols.minimize(fun, np.ones(3), jac if exact else None, method=method)
    assert_solved(first, np.zeros(3))
    for x0 in first.x, np.zeros(3):
        again = zols.minimize(fun, x0, jac if exact else None, method=method)
        assert_solved(again, np.zeros(3))
        assert again.nit <= (100 if method == "zo-gd" else 30)


@with_and_without_jac
@pytest.mark.parametrize("prox", [None, zols.prox.L1(0.1)])
def test_a_solution_at_zero(method, exact, prox):
    fun, jac = bowl(0.0, np.array([1.0, 3.0, 10.0]))
    result = zols.minimize(fun, [1.0, -2.0, 3.0], jac if exact else None, prox, method)
    assert_solved(result, np.zeros(3), 0)
    assert result.nit < 1000


@pytest.mark.parametrize("small", [1e-9, 1e-14])
def test_a_tiny_solution_is_not_taken_for_zero(method, small):
    fun, jac = bowl(small * C, np.array([1.0, 5.0]), 1.0)
    assert_solved(zols.minimize(fun, np.zeros(2), jac, method=method), C, 1e-5, small)


@pytest.mark.parametrize("spread", [1e4, 1e8, 1e12])
def test_badly_scaled_columns_never_give_a_false_success(method, spread):
    p, units = Planted(5, 4), np.geomspace(1, spread, 4)
    fun, jac = lambda x: p.fun(x * units), lambda x: p.jac(x * units) * units
    result = zols.minimize(fun, p.x0, jac, method=method, maxiter=1500)
    if result.success or (method == "zo-lbfgs" and spread <= 1e4):
        assert_solved(result, p.solution, 1e-4, 1 / units)
    else:
        assert result.status in (1, 2) and result.fun < fun(p.x0)


@pytest.mark.parametrize("x0", [[1.0], [0.0], [100.0]])
@pytest.mark.parametrize("wrap", [np.float32, float])
def test_values_computed_in_float32(method, x0, wrap):
    result = zols.minimize(lambda x: wrap((np.float32(x[0]) - 3) ** 2), x0, method=method)
    if result.success:
        assert_solved(result, [3.0], 1e-3)
    else:
        assert "precision" in result.message
