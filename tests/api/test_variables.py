"""Shapes and types of x, and user code that overwrites arrays, raises, warns or nests."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize

import zols
from tests.helpers import (
    SOLVERS,
    C,
    Planted,
    Spy,
    assert_same_run,
    assert_solved,
    bowl,
    every_method,
    soft,
    with_and_without_jac,
)
from zols.prox import L1

pytestmark = every_method


@with_and_without_jac
@pytest.mark.parametrize("shape", [(), (1, 1), (2, 3), (2, 1, 2)])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex128, np.complex64])
@pytest.mark.each_pair
def test_shape_and_type_are_kept(method, exact, shape, dtype):
    target = (np.arange(np.prod(shape)) + 1.3).reshape(shape) * (1 + 0.5j * (dtype(0).imag == 0))
    target = np.asarray(target if np.dtype(dtype).kind == "c" else target.real, dtype)
    fun, jac = map(Spy, bowl(target))
    callback, x0 = Spy(lambda x: None), np.zeros(shape, dtype, order="F")
    result = zols.minimize(fun, x0, jac if exact else None, method=method, callback=callback)
    assert_solved(result, target, 10 * np.finfo(dtype).eps ** 0.5)
    arrays = [result.x, result.jac, *fun.points, *jac.points, *callback.points]
    assert {(x.shape, x.dtype) for x in arrays} == {(shape, np.dtype(dtype))}


def test_bounds_and_weights_on_a_matrix(method):
    B = np.array([[1.0, -2, 3], [-4, 5, 0.2]])
    fun, jac = bowl(B)
    weights, upper = np.array([0.5, 0, 1]), np.array([[9, 9, 1.5], [9, 2, 9]])
    bounds = optimize.Bounds(-3, upper)
    result = zols.minimize(fun, np.zeros((3, 2)).T, jac, L1(weights), method, bounds=bounds)
    assert_solved(result, np.clip(soft(B, weights), -3, upper))


@with_and_without_jac
def test_a_complex_lasso(method, exact):
    z = np.array([3 + 4j, 4 - 3j])
    fun, jac = bowl(z)
    result = zols.minimize(fun, np.zeros(2, complex), jac if exact else None, L1(1.0), method)
    assert_solved(result, 0.8 * z)
    assert result.fun == pytest.approx(9)


@with_and_without_jac
def test_float32_stays_within_bounds_that_it_cannot_hold(method, exact):
    fun, jac = map(Spy, bowl(np.array([-1.0, 1.0])))
    x0, bounds = np.full(2, 0.75, np.float32), [(0.7, 0.8)]
    result = zols.minimize(fun, x0, jac if exact else None, method=method, bounds=bounds)
    assert_solved(result, [0.7, 0.8])
    points = np.array(fun.points + jac.points, float)
    assert points.min() >= 0.7 and points.max() <= 0.8


@pytest.mark.parametrize("form", ["separate", "fused", "differenced"])
def test_user_code_that_overwrites_and_reuses_arrays(method, form):
    gradient, point, x0 = np.empty(2), np.empty(2), np.array([5.0, -5.0])

    def fun(x):
        x -= C
        return x @ x / 2

    def jac(x):
        x -= C
        gradient[:] = x
        return gradient

    def prox(v, step):
        point[:] = soft(v, 0.5 * step)
        v.fill(np.nan)
        return point

    pairs = {"separate": (fun, jac), "fused": (lambda x: (fun(x.copy()), jac(x)), True)}
    f, g = pairs.get(form, (fun, None))
    for solve in zols.minimize, optimize.minimize:
        assert_solved(solve(f, x0, jac=g, method=SOLVERS[method]), C)
        result = solve(f, x0, jac=g, method=SOLVERS[method], options={"prox": prox})
        gradient[:] = point[:] = np.nan
        assert_solved(result, C - 0.5)
        assert np.isfinite(result.jac).all() and x0.tolist() == [5, -5]


@pytest.mark.parametrize("name", ["fun", "jac", "prox", "callback"])
@pytest.mark.parametrize("kind", [ValueError, FloatingPointError, StopIteration, KeyboardInterrupt])
@pytest.mark.parametrize("call", [1, 5])
def test_exceptions_pass_through(method, name, kind, call):
    p, error, settings = Planted(weight=0.1), kind("mine"), np.geterr()
    spy = Spy({"fun": p.fun, "jac": p.jac, "prox": p.prox.prox, "callback": id}[name])

    def failing(*args):
        if len(spy.points) + 1 == call:
            raise error
        return spy(*args)

    if (name, kind) == ("callback", StopIteration):
        assert p.solve(method, callback=failing).nit == call
    else:
        with pytest.raises(kind) as caught:
            p.solve(method, **{name: failing})
        assert caught.value is error and error.__context__ is None
    assert np.geterr() == settings


@with_and_without_jac
def test_no_warnings_of_its_own(method, exact):
    jac = (lambda x: [-1e150]) if exact else None
    with warnings.catch_warnings(), np.errstate(all="raise"):
        warnings.simplefilter("error")
        assert zols.minimize(lambda x: -1e150 * x.item(), [0.0], jac, method=method).status == 4


def test_user_code_keeps_the_callers_error_settings(method):
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        zols.minimize(lambda x: np.sum(1 / x), [0.0], method=method)
    with pytest.warns(RuntimeWarning, match="divide"):
        zols.minimize(lambda x: np.sum(1 / x), [0.0], method=method)


@pytest.mark.sweep_where(method="zo-gd")
def test_nested_runs(method):
    def envelope(x):
        fun, jac = bowl(x)
        inner = zols.minimize(fun, np.zeros(1), jac, L1(1.0), method)
        return inner.fun + (x[0] - 5) ** 2 / 2, 2 * x - inner.x - 5

    assert_solved(zols.minimize(envelope, [0.0], True, method=method), [4])


def test_threaded_runs(method):
    problems = [Planted(seed, weight=0.1) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda p: p.solve(method), problems))
    for p, result in zip(problems, results, strict=True):
        assert_same_run(result, p.solve(method))
