"""What programs that were written for SciPy's own methods pass, and read from the result."""

import pickle

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    differential_evolution,
    rosen,
    rosen_der,
    rosen_hess,
)

import zols
from tests.helpers import Spy, bowl, with_and_without_jac
from zols.losses import LeastSquares
from zols.prox import L1

START = [-1.2, 1.0]


@with_and_without_jac
@pytest.mark.parametrize("bounds", [None, (-5, 5)])
def test_the_default_method_gives_hess_inv_for_callers_of_both_kinds(exact, bounds):
    result = zols.minimize(rosen, START, rosen_der if exact else None, bounds=bounds)
    expected = np.linalg.inv(rosen_hess(np.ones(2)))
    for inverse in result.hess_inv, pickle.loads(pickle.dumps(result)).hess_inv:
        assert_allclose(inverse.todense(), expected, rtol=0.03)
        assert_allclose(inverse @ [1, 0], expected[0], rtol=0.03)
        assert inverse[1, 1] == pytest.approx(expected[1, 1], rel=0.03)
        for scaled in 2 * inverse, inverse * np.float64(2), inverse / 0.5:
            assert_allclose(np.diag(scaled), 2 * expected.diagonal(), rtol=0.03)


def test_the_default_method_gives_hess_inv_for_a_loss():
    A = np.random.default_rng(0).standard_normal((50, 3)) * [1, 1e3, 1e-3]
    result = zols.minimize(LeastSquares(A, A[:, 0] ** 3, intercept=False), np.zeros(3))
    assert_allclose(result.hess_inv.todense(), np.linalg.inv(A.T @ A / 50), rtol=1e-6)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_one_pair_of_bounds_holds_for_all_variables(n):
    centre = np.array([-1.0, 2.0, -3.0])[:n]
    result = zols.minimize(bowl(centre)[0], np.ones(n), bounds=(0, None))
    assert_allclose(result.x, centre.clip(0), atol=1e-7)


@pytest.mark.parametrize("given", [{"maxfev": 12}, {"maxfev": 99, "maxfun": 12}])
def test_maxfev_limits_the_values(given):
    fun = Spy(rosen)
    result = zols.minimize(fun, START, rosen_der, options=given)
    assert result.status == 1 and len(fun.points) == 12


@pytest.mark.parametrize("x0", [START, {"a": np.array(START)}], ids=["array", "dict"])
def test_a_callback_with_an_optional_state_gets_it_and_can_stop(x0):
    def stop(x, state=None):
        assert type(state.x) is type(x)
        return state.nit == 3

    result = zols.minimize(lambda x: rosen(x["a"] if isinstance(x, dict) else x), x0, callback=stop)
    assert (result.status, result.nit) == (99, 3)


def test_another_optional_parameter_of_a_callback_keeps_its_value():
    seen = []

    def fourth(x, log=None):
        seen.append(log)
        return len(seen) == 4

    result = zols.minimize(rosen, START, callback=fourth)
    assert (result.status, seen) == (99, [None] * 4)


@pytest.mark.parametrize(
    "callback",
    [lambda x: True, lambda x, *others: True, lambda x, state=True: state is True or 1 / 0],
)
def test_the_value_of_a_plain_callback_stops_nothing(callback):
    assert zols.minimize(rosen, START, rosen_der, callback=callback).success


def test_a_large_hess_inv_is_not_made_dense_behind_the_callers_back():
    fun, jac = bowl(np.ones(3000))
    assert np.asarray(zols.minimize(fun, np.zeros(3000), jac).hess_inv).shape == ()


def test_complex_steps_serve_a_constraint_too():
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    result = zols.minimize(rosen, START, "cs", constraints=disc)
    assert result.success and result.fun == pytest.approx(0.0456748087, abs=1e-9)


@with_and_without_jac
@pytest.mark.parametrize("seed", range(8))
def test_inequalities_hold_without_a_margin(exact, seed):
    rng = np.random.default_rng(seed)
    A, (fun, jac) = rng.standard_normal((3, 5)), bowl(10 * rng.standard_normal(5))
    rows = [LinearConstraint(A, -0.3, 0.3), {"type": "ineq", "fun": lambda x: 1.7 - x @ x}]
    result = zols.minimize(fun, np.zeros(5), jac if exact else None, constraints=rows)
    assert result.success and 1.7 - 1e-9 < result.x @ result.x <= 1.7
    assert np.abs(A @ result.x).max() <= 0.3


@pytest.mark.skipif(
    tuple(map(int, scipy.__version__.split(".")[:2])) < (1, 17), reason="polish takes no function"
)
@pytest.mark.parametrize("seed", [2, 5, 6])
def test_differential_evolution_accepts_the_polished_point(seed):
    disc = NonlinearConstraint(lambda x: x @ x, 0, 1)
    given = {"constraints": disc, "polish": zols.minimize, "rng": seed, "tol": 0.5}
    result = differential_evolution(rosen, [(-2, 2)] * 2, **given)
    assert result.success and result.fun == pytest.approx(0.0456748087, abs=1e-9)


@pytest.mark.parametrize("rows", [0, 1])
@pytest.mark.parametrize("prox", [None, L1(0.5)])
def test_the_fields_of_trust_constr_and_slsqp(rows, prox):
    fun, jac = bowl(np.array([3.0, 2.0, -1.0]))
    limit = LinearConstraint(np.ones((rows, 3)), ub=1)
    result = zols.minimize(fun, np.zeros(3), jac, prox, bounds=(0, None), constraints=limit)
    assert result.multipliers.shape == result.v[0].shape == result.constr[0].shape == (rows,)
    assert result.constr_violation < 1e-14 and result.v[1][2] < 0
    assert_allclose(result.grad, jac(result.x))
    assert_allclose(result.lagrangian_grad, np.zeros(3), atol=1e-6)


def test_the_gradient_of_the_lagrangian_away_from_a_minimum():
    limit = LinearConstraint([1, 2], 1, 1)
    result = zols.minimize(rosen, START, rosen_der, constraints=limit, maxiter=1)
    expected = rosen_der(result.x) + result.v[0] * [1, 2]
    assert np.abs(expected).max() > 1e-3
    assert_allclose(result.lagrangian_grad, expected)


def test_a_result_prints_without_what_resumes_it():
    result = zols.minimize(rosen, START, constraints=LinearConstraint([1, 2], 1, 1))
    assert "warm_start" in result and "warm_start" not in str(result) and "nfev" in str(result)
