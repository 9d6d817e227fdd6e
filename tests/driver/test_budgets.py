"""Limits hold inside a gradient by differences and inside a differenced prox, too."""

import itertools
import math

import numpy as np
import pytest

import zols
from tests.helpers import Planted, Spy, assert_solved, every_method


@pytest.fixture
def clock(monkeypatch):
    """A clock that only the test's functions advance."""
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])

    def takes_a_second(function):
        def slow(*args):
            now[0] += 1
            return function(*args)

        return Spy(slow)

    return takes_a_second


@every_method
def test_maxtime_ends_a_gradient_by_differences(method, clock):
    p = Planted(n=40)
    result = p.solve(method, False, fun=(fun := clock(p.fun)), maxtime=10)
    assert result.status == 1 and result.nfev == len(fun.points) <= 12


def test_maxtime_ends_a_differenced_prox(clock):
    p = Planted(n=40, condition=100)
    p.b = p.A @ np.arange(40) / 780
    for seconds in range(20, 120, 17):
        prox = clock(zols.prox.Simplex().prox)
        result = p.solve("zo-lbfgs", prox=prox, maxtime=seconds)
        assert result.status == 1 and result.nprox == len(prox.points) <= seconds + 2


@every_method
@pytest.mark.parametrize("workers", [None, map])
def test_stop_iteration_in_a_map_reaches_the_caller(method, workers):
    p, calls = Planted(), itertools.count()

    def fun(x):
        if next(calls) == 3:
            raise StopIteration("mine")
        return p.fun(x)

    with pytest.raises(StopIteration, match="mine"):
        p.solve(method, False, fun=fun, workers=workers)


@every_method
def test_the_advice_at_a_limit_names_only_that_limit(method):
    message = Planted().solve(method, maxiter=2).message
    assert "maxiter" in message and "zo-" not in message


@every_method
def test_verification_stays_near_the_point(method):
    def fun(x):
        return x[0] - 0.2 * math.log(x[0])

    def jac(x):
        return [1 - 0.2 / x[0], 0.0]

    result = zols.minimize(seen := Spy(fun), [0.25, 1], jac, method=method, step0=0.05)
    assert_solved(result, [0.2, 1])
    assert np.abs(np.array(seen.points[-6:]) - [0.2, 1]).max() < 0.01


@pytest.mark.parametrize("seconds", [0, 20])
def test_maxtime_ends_the_first_jacobian_of_a_constraint(clock, seconds):
    ball = clock(lambda x: 1 - x @ x)
    limit = {"type": "ineq", "fun": ball}
    result = zols.minimize(np.sum, np.zeros(200), np.ones_like, constraints=limit, maxtime=seconds)
    assert (result.status, result.fun) == (1, 0) and len(ball.points) <= seconds + 1
