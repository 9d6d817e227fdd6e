"""What crosses between the solver and the user's code: masks, records and NumPy's settings."""

from contextvars import ContextVar

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import zols
from tests.helpers import C, assert_same_run, assert_solved, bowl, every_method, soft


def barrier(x):
    return np.sum(5 * x - np.ma.log(x))


@every_method
@pytest.mark.parametrize(
    "given",
    [
        {"fun": barrier},
        {"fun": barrier, "workers": map},
        {"fun": lambda x: 5 * x - np.ma.log(x), "jac": lambda x: 5 - 1 / x},
        {"fun": lambda x: (barrier(x), 5 - np.ma.sqrt(x) ** -2), "jac": True},
    ],
    ids=["differences", "workers", "jac", "pair"],
)
def test_a_masked_value_is_outside_the_domain(method, given):
    assert_solved(zols.minimize(x0=[3.0], method=method, **given), [0.2])


@pytest.mark.parametrize("dtype", [float, np.float32, int])
def test_a_masked_gradient_or_prox_is_not_finite(dtype):
    fun, jac = bowl(C)
    masked = np.ma.array([0, 0], dtype, mask=[False, True])
    assert zols.minimize(fun, [0, 0], lambda x: masked).status == 3
    assert zols.minimize(lambda x: (fun(x), masked), [0, 0], True).status == 3
    assert zols.minimize(fun, [0, 0], jac, lambda v, step: masked).status == 3


def test_a_masked_start_is_refused_and_an_empty_mask_changes_nothing():
    fun, jac = bowl(C)
    with pytest.raises(ValueError, match="x0"):
        zols.minimize(fun, np.ma.array([0.0, 0.0], mask=[True, False]), jac)
    wrapped = zols.minimize(fun, np.ma.zeros(2), lambda x: np.ma.array(jac(x), mask=False))
    assert_same_run(wrapped, zols.minimize(fun, np.zeros(2), jac))


@every_method
def test_the_callers_settings_hold_in_its_code_and_nowhere_else(method):
    seen = set()

    class Foreign:
        def prox(self, v, step):
            return soft(v, step)

    class Watcher:
        """A gradient whose conversion shows the settings that the solver's own code runs under."""

        def __init__(self, g):
            self.g = g

        def __array__(self, dtype=None, copy=None):
            seen.add(("solver", np.geterr()["divide"]))
            return self.g

    h = zols.prox.Custom(Foreign().prox, lambda x: np.abs(x).sum())

    def callback(x):
        h(x)
        seen.add(("user", np.geterr()["divide"]))

    fun, jac = bowl(np.array([3.0, 0.5]), np.array([1.0, 10.0]))
    with np.errstate(divide="raise"):
        result = zols.minimize(fun, [0, 0], lambda x: Watcher(jac(x)), h, method, callback=callback)
        assert np.geterr()["divide"] == "raise"
    assert_solved(result, [2.0, 0.4])
    assert seen == {("solver", "ignore"), ("user", "raise")}


RECORDS = np.array([(0, 0.5), (3, np.inf)], dtype=[("low", int), ("high", float)])


@pytest.mark.parametrize(
    "bounds",
    [RECORDS, RECORDS.view(np.recarray), list(RECORDS), np.rec.fromrecords([(0, 0.5), (3, None)])],
    ids=["structured", "recarray", "list", "None"],
)
def test_bounds_as_records(bounds):
    fun, jac = bowl(C)
    result = scipy.optimize.minimize(fun, [0, 0], jac=jac, bounds=bounds, method=zols.minimize)
    assert_solved(result, [0.5, 3.0])


def test_a_loss_with_jac_true_through_scipy_is_as_when_called_directly():
    rng = np.random.default_rng(0)
    loss = zols.losses.LeastSquares(rng.random((20, 3)), 5 + rng.random(20), intercept=True)
    x0, h = np.zeros(4), zols.prox.L1(0.01)
    result = scipy.optimize.minimize(loss, x0, jac=True, method=zols.minimize, options={"prox": h})
    assert_same_run(result, zols.minimize(loss, x0, True, h))


def test_as_in_scipy_more_may_follow_the_value_and_the_gradient():
    fun, jac = bowl(C)
    result = scipy.optimize.minimize(
        lambda x: (fun(x), jac(x), "more"), [0, 0], jac=True, method=zols.minimize
    )
    assert_allclose(result.x, C, atol=1e-6)


def test_a_context_variable_set_in_fun_stays_set():
    calls = ContextVar("calls", default=0)

    def fun(x):
        calls.set(calls.get() + 1)
        return x @ x

    assert zols.minimize(fun, [1.0]).nfev == calls.get()


@pytest.mark.parametrize("where", ["fun", "jac", "row", "hessp"])
@pytest.mark.parametrize("prox", [None, [zols.prox.L1(0.1), zols.prox.L2(0.1)]], ids=["", "sum"])
@pytest.mark.parametrize("good", [0, 2])
def test_the_callers_linalg_error_reaches_the_caller(where, prox, good):
    functions = {"fun": lambda x: np.cosh(x - 2).sum(), "jac": lambda x: np.sinh(x - 2)}
    functions |= {"row": lambda x: 1 - x @ x, "hessp": lambda x, p: np.cosh(x - 2) * p}
    function, calls = functions[where], iter(range(good))

    def failing(*args):
        if next(calls, None) is None:
            raise np.linalg.LinAlgError("the caller's")
        return function(*args)

    given = functions | {where: failing}
    limit = {"type": "ineq", "fun": given.pop("row")}
    with pytest.raises(np.linalg.LinAlgError, match="the caller's"):
        zols.minimize(x0=np.zeros(3), prox=prox, constraints=limit, **given)
