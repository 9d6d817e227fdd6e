"""Balls and norms in the interior-point method, as second-order cones."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import zols
from benchmarks.problems import sums
from tests.helpers import bowl
from zols import prox
from zols._base.cones import Cones, ConeScaling

V = 2 * np.cos(np.arange(6.0) ** 2)
CONIC = [
    prox.L2(1.0),
    prox.L2(9.0),
    prox.L2Ball(0.7),
    prox.L2Ball(9.0),
    prox.Shift(prox.L2Ball(0.5), np.arange(6.0)),
    prox.GroupL1([0.5, 0, 9], [[0, 3], [1], [5, 2]]),
    prox.GroupL1(2.5, 0, shape=(2, 3)),
    prox.SparseGroupL1(1.2, 0.4, [[0, 1, 2], [3, 4]]),
    prox.Blocks([(slice(3), prox.L2Ball()), ([5, 3], prox.L2(0.5))]),
]


@pytest.mark.parametrize("unit", [1.0, 1e6])
@pytest.mark.parametrize("h", CONIC, ids=repr)
def test_cones_state_the_function_whose_prox_is_known(h, unit):
    fun, jac = bowl(V * unit, unit**-2)
    scaled = h if unit == 1 else prox.Composed(h, np.eye(6) / unit)
    result = zols.minimize(
        fun, np.zeros(6), jac, scaled, constraints=LinearConstraint(np.ones(6), ub=99 * unit)
    )
    assert result.success and (result.nit < 12 or unit != 1)
    assert_allclose(result.x / unit, h.prox(V), atol=1e-5)
    assert unit != 1 or np.array_equal(result.x == 0, h.prox(V) == 0)


@pytest.mark.parametrize("exact", [True, False])
def test_cones_with_a_curved_f_and_a_curved_constraint(exact):
    groups, A = [[0, 1], [2, 3], [4, 5]], np.random.default_rng(0).standard_normal((9, 6))
    result = zols.minimize(
        lambda x: np.exp(A @ x).sum() - 5 * V @ x,
        np.zeros(6),
        (lambda x: np.exp(A @ x) @ A - 5 * V) if exact else None,
        prox.GroupL1([1, 30, 2], groups),
        constraints=NonlinearConstraint(lambda x: np.sum(x**4), -np.inf, 0.1),
    )
    x = cp.Variable(6)
    norms = cp.hstack([cp.norm(x[group]) for group in groups]) @ [1, 30, 2]
    value = cp.sum(cp.exp(A @ x)) - 5 * V @ x + norms
    expected = cp.Problem(cp.Minimize(value), [cp.sum(x**4) <= 0.1]).solve(cp.CLARABEL)
    assert result.success and result.fun == pytest.approx(expected, rel=1e-6)
    assert not result.x[2:4].any()


def test_balls_that_do_not_meet():
    balls = [prox.L2Ball(), prox.Shift(prox.L2Ball(), [3.0, 0])]
    result = zols.minimize(*bowl(0.0)[:1], [0.5, 0.5], prox=balls)
    assert result.status == 5
    assert_allclose(result.x, [1, 0], atol=1e-3)


def test_a_norm_that_cannot_stop_the_fall():
    tilt = np.array([2.0, 0, 0])
    given = {"prox": prox.L2(1.0), "constraints": LinearConstraint([0, 1, 1], 1, 1)}
    assert zols.minimize(tilt.dot, np.ones(3), lambda x: tilt, **given).status == 4


@pytest.mark.parametrize("make", [sums.portfolio, sums.tomography])
def test_each_form_takes_a_few_iterations(make):
    case = make(np.random.default_rng(1), {sums.portfolio: 60, sums.tomography: 12}[make])
    expected = case.model().solve(cp.CLARABEL)
    for form in case.forms.values():
        result = zols.minimize(**form)
        assert result.success and result.nit < 40
        assert result.fun == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("norm", [prox.L1(), prox.L2()], ids=repr)
def test_a_minimum_of_zero_without_f(norm):
    D, c = sparse.diags([-1.0, 1.0], [0, 1], shape=(19, 20)), np.sin(np.arange(19.0))
    result = zols.minimize(None, np.zeros(20), prox=prox.Composed(prox.Shift(norm, c), D))
    assert result.success
    assert_allclose(np.diff(result.x), c, atol=1e-9)


@pytest.mark.parametrize("sizes", [[3, 2, 4], [40, 3]])
def test_the_scaling_maps_multipliers_to_points(sizes):
    rng, n = np.random.default_rng(0), sum(sizes)
    cones = Cones(np.isin(np.arange(n), np.cumsum(sizes) - sizes))
    s, z, change = rng.standard_normal((3, n))
    s[cones.heads], z[cones.heads] = 1.1 * cones.norms(s), 3 * cones.norms(z)
    matrix, U = ConeScaling(cones, s, z).curvature(np.arange(n), n)
    assert_allclose(matrix.dot(s) + U @ (s @ U), z, atol=1e-10)
    assert_allclose(cones.product(s, cones.quotient(z, s)), z, atol=1e-10)
    edge = s + cones.longest(s, 99 * change, 1.0) * 99 * change
    assert cones.determinants(edge).min() == pytest.approx(0, abs=1e-9)


def test_a_large_image_is_not_stated_as_cones():
    seen = np.random.default_rng(0).random((128, 128))
    fun, jac = (lambda x: np.sum((x - seen) ** 2) / 2), (lambda x: x - seen)
    tracemalloc.start()
    zols.minimize(fun, seen, jac, prox.TotalVariation(0.1), maxiter=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * seen.nbytes


def test_one_model_solves_a_quadratic_program_with_cones():
    image = np.random.default_rng(0).standard_normal((12, 12))
    fun, jac = (lambda x: np.sum((x - image) ** 2) / 2), (lambda x: x - image)
    result = zols.minimize(fun, image, jac, prox.TotalVariation(0.3))
    assert result.success and result.nit == 1
