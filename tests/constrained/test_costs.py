"""Inputs on which a run could take far more calls than its problem needs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.fft import dctn, idctn
from scipy.optimize import NonlinearConstraint

import zols
from benchmarks.problems import hard
from tests.helpers import bowl
from zols.prox import L1, Composed, L2Ball, Shift, Simplex


def test_a_sparse_constraint_is_differenced_as_well_as_it_is_stated():
    centre = np.random.default_rng(0).standard_normal(400)
    pairs = sparse.kron(sparse.eye(200), [[1, 1]], "csr")

    def solve(**given):
        discs = NonlinearConstraint(lambda x: pairs @ x**2, -np.inf, 0.5, **given)
        fun, jac = lambda x: np.cosh(x - centre).sum(), lambda x: np.sinh(x - centre)
        return zols.minimize(fun, 0 * centre, jac, constraints=discs)

    stated, found = (
        solve(jac=lambda x: pairs.multiply(2 * x)),
        solve(finite_diff_jac_sparsity=pairs),
    )
    assert stated.success and found.success and found.nit <= 2 * stated.nit
    assert_allclose(found.x, stated.x, atol=1e-6)


def test_a_linear_dict_is_differenced_a_few_times():
    centre = np.random.default_rng(0).standard_normal(500)
    fun, jac = bowl(centre)
    total = {"type": "eq", "fun": lambda x: x.sum() - 5}
    result = zols.minimize(fun, 0 * centre, jac, constraints=total)
    assert result.success and result.constr_nfev[0] < 4 * centre.size
    assert_allclose(result.x, centre + (5 - centre.sum()) / centre.size, atol=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_a_minimum_of_zero_in_a_level_valley(seed):
    zero, one = list(hard.minimum_of_zero())[2 * seed : 2 * seed + 2]
    found, shifted = zols.minimize(**zero.arguments), zols.minimize(**one.arguments)
    assert zero.accepts(found.x, found.status) and found.nfev < 4 * shifted.nfev


def test_a_limit_on_the_risk_as_a_ball_or_as_a_row():
    C, held = hard.covariance(40, 0), np.full(40, 1 / 40)
    gains, risk = 1e-3 * np.random.default_rng(1).random(40), 2 * held @ C @ held
    given = {"fun": lambda w: -gains @ w, "x0": held, "jac": lambda w: -gains}
    terms = [Simplex(), Shift(L1(1e-4), held)]
    ball = zols.minimize(
        **given, prox=[*terms, Composed(L2Ball(risk**0.5), np.linalg.cholesky(C).T)]
    )
    limit = NonlinearConstraint(lambda w: w @ C @ w, -np.inf, risk, lambda w: 2 * C @ w)
    row = zols.minimize(**given, prox=terms, constraints=limit)
    assert ball.success and row.success and ball.nit <= row.nit
    assert ball.fun == pytest.approx(row.fun, rel=1e-7)


def test_a_looser_ftol_takes_fewer_calls_and_is_kept():
    grid = np.linspace(0, 1, 40)
    image = (np.hypot(*np.meshgrid(grid - 0.5, grid - 0.4)) < 0.3) + np.sin(6 * grid) / 3
    seen = np.random.default_rng(0).random(image.shape) < 0.5

    def both(c):
        miss = seen * (idctn(c, norm="ortho") - image)
        return (miss**2).sum() / 2, dctn(miss, norm="ortho")

    whole, *others = (
        zols.minimize(both, 0 * image, True, L1(0.003), ftol=ftol) for ftol in (None, 1e-6, 1e-3)
    )
    assert whole.nfev > others[0].nfev > others[1].nfev
    assert others[0].fun < whole.fun + 1e-6 and others[1].fun < whole.fun + 1e-3
