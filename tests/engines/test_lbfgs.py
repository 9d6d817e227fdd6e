"""What only the quasi-Newton method offers."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der
from scipy.sparse.linalg import LinearOperator

import zols
from tests.helpers import Planted, assert_solved, every_kind, guessed_hess_inv, soft


@pytest.mark.parametrize("seed", range(8))
@guessed_hess_inv
def test_hess_inv_of_a_small_quadratic_is_exact(seed):
    p = Planted(seed)
    inverse = p.solve("zo-lbfgs").hess_inv
    assert isinstance(inverse, LinearOperator) and inverse.shape == (6, 6)
    assert_allclose(np.linalg.eigvals(inverse.todense() @ p.A.T @ p.A), 1, atol=1e-6)
    assert_allclose(inverse @ np.ones(6), inverse.todense().sum(1))


@every_kind
@pytest.mark.parametrize("maxiter", [0, 1, 100])
@guessed_hess_inv
def test_hess_inv_is_positive_definite(kind, maxiter):
    dense = Planted(**kind).solve("zo-lbfgs", maxiter=maxiter).hess_inv.todense()
    assert_allclose(dense, dense.T, atol=1e-9)
    assert np.linalg.eigvalsh(dense).min() > 0


@every_kind
@pytest.mark.parametrize("maxcor", [1, 3, 200])
def test_maxcor(kind, maxcor):
    p = Planted(n=12, **kind)
    result = p.solve("zo-lbfgs", maxcor=maxcor)
    assert_solved(result, p.solution)
    assert min(maxcor, 5) <= result.hess_inv.n_corrs <= maxcor


def test_maxls():
    short, long = (
        zols.zo_lbfgs(rosen, [-1.2, 1], rosen_der, maxls=n, history=True) for n in (1, 20)
    )
    for result in short, long:
        assert_solved(result, [1, 1])
    assert short.history["nfev"].tolist() != long.history["nfev"].tolist()


@every_kind
def test_far_fewer_calls_than_the_accelerated_method(kind):
    p = Planted(n=20, condition=300, **kind)
    fast = p.solve("zo-lbfgs")
    assert_solved(fast, p.solution, 1e-4)
    assert p.solve("zo-agd", maxcor=0, maxfun=2 * fast.nfev).status == 1


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_exact_zeros_on_badly_scaled_columns(bare, seed):
    p, units = Planted(seed, 10, weight=0.2), np.geomspace(1e-2, 1e3, 10)
    prox = (lambda v, step: soft(v, 0.2 * units * step)) if bare else zols.prox.L1(0.2 * units)
    result = zols.zo_lbfgs(
        lambda x: p.fun(x * units), p.x0, lambda x: p.jac(x * units) * units, prox
    )
    assert_solved(result, p.solution, 1e-5, 1 / units)
    assert not result.x[1::2].any() and result.nit < 1000


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("distance", [1.0, 1e-3, 1e-7, 0.0])
@pytest.mark.parametrize("n", [1, 2, 4, 8, 60])
@pytest.mark.sweep_where(n=60, exact=False, distance=1.0)
@pytest.mark.sweep_where(n=60, exact=False, distance=1e-3)
@pytest.mark.sweep_where(n=60, exact=False, distance=1e-7)
@pytest.mark.each_value
def test_hess_inv_is_right_or_warns(n, distance, exact):
    quiet = 0
    for seed in range(6 if n < 60 else 1):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((20 * n, n)) * 10 ** rng.uniform(-1, 2, n)
        solution = rng.standard_normal(n) / A.std(0) / n
        y = np.exp(A @ solution)
        fun, jac = lambda x: np.sum(np.exp(A @ x) - y * (A @ x)), lambda x: (np.exp(A @ x) - y) @ A  # noqa: B023
        x0 = solution * (1 + distance * rng.standard_normal(n))
        with np.errstate(all="ignore"):
            result = zols.zo_lbfgs(fun, x0, jac if exact else None)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            inverse = result.hess_inv.todense()
        if caught:
            assert "zols.covariance" in str(caught[0].message)
        else:
            quiet += 1
            np.testing.assert_allclose(np.linalg.eigvals(inverse @ (A.T * y) @ A), 1, atol=0.05)
    assert quiet or n > 2 or not exact
