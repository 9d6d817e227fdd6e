"""The interior-point method: planted answers, size, stated Hessians, and its parts."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, linprog
from scipy.sparse.linalg import aslinearoperator

import zols
from benchmarks.problems.planted import planted
from tests.helpers import bowl, swept
from zols import prox
from zols._base.bordered import Bordered, Pattern
from zols._base.pattern import find_sparsity
from zols.prox._interface import Term


@pytest.mark.parametrize("seed", swept(range(25), 12))
def test_planted_problems(seed):
    problem = planted(seed)
    result = zols.minimize(**problem.arguments, maxiter=1000)
    assert problem.verdict(result.x, result.status) == "solved"


@pytest.mark.parametrize("seed", [89, 5119, 6369, 10140, 10174, 10474, 20194, 400139])
@pytest.mark.sweep_where(seed=5119)
def test_rays_that_are_endless_or_only_seem_so(seed):
    """Differences go blind far out, a ray may leave a row slowly, and an exact model has no end."""
    problem, verdicts = planted(seed), []
    # Rounding decides how far a run overshoots, and one in twenty is then lost; for 5119, a third.
    for x0 in np.outer(1 + 1e-12 * np.arange(5), problem.arguments["x0"]):
        with np.errstate(all="ignore"):
            result = zols.minimize(**problem.arguments | {"x0": x0}, maxiter=400)
        verdicts.append(problem.verdict(result.x, result.status))
    assert set(verdicts) <= {"solved", "unsolved"}
    assert verdicts.count("solved") >= (1 if seed == 5119 else 3)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("seed", range(20))
def test_rounding_does_not_lead_along_a_level_face(seed, exact):
    """Every point that meets both rows is a minimum. Far out, rounding puts f below its zero."""
    rng = np.random.default_rng(seed)
    A, z = rng.standard_normal((2, 8)), rng.standard_normal(8)
    slope, rows = -rng.uniform(0.2, 2, 2) @ A, LinearConstraint(A, ub=A @ z)
    fun, jac = (lambda x: slope @ (x - z)), (lambda x: slope) if exact else None
    result = zols.minimize(fun, 3 * rng.standard_normal(8), jac, constraints=rows)
    assert result.success and abs(result.fun) < 1e-9 and np.abs(result.x).max() < 1e4


@pytest.mark.parametrize("seed", swept([199, 70029, 81514, 82144, 204014], 1))
def test_no_success_far_out_on_an_endless_way(seed):
    with np.errstate(all="ignore"):
        assert not zols.minimize(**planted(seed).arguments, maxfun=20_000).success


def least_time(nodes):
    """Go from rest to rest over a distance of 1 with abs(u) <= 1. T is a dense column."""
    step = sparse.diags([-1.0, 1.0], [0, 1], shape=(nodes - 1, nodes))
    mean, first = abs(step) / 2 / (nodes - 1), sparse.eye(nodes - 1, nodes) / (nodes - 1)

    def rows(z):
        (x, v, u), T = z[:-1].reshape(3, nodes), z[-1]
        return np.r_[step @ x - T * (mean @ v), step @ v - T * (first @ u)]

    def jacobian(z):
        (_, v, u), T = z[:-1].reshape(3, nodes), z[-1]
        blocks = [
            [step, -T * mean, None, -np.c_[mean @ v]],
            [None, step, -T * first, -np.c_[first @ u]],
        ]
        return sparse.bmat(blocks, format="csr")

    bounds = np.repeat([[-np.inf, np.inf], [-1, 1], [0, np.inf]], [2 * nodes, nodes, 1], axis=0)
    bounds[[0, nodes - 1, nodes, 2 * nodes - 1]] = np.c_[[0, 1, 0, 0]]
    x0, last = (
        np.r_[np.linspace(0, 1, nodes), np.zeros(2 * nodes), 3],
        np.eye(1, len(bounds), len(bounds) - 1)[0],
    )
    limit = NonlinearConstraint(rows, 0, 0, jacobian)
    return zols.minimize(last.dot, x0, lambda z: last, bounds=bounds, constraints=limit)


@pytest.mark.sweep
def test_a_dense_column_costs_no_more_than_its_entries():
    peaks = []
    for nodes in (101, 1001):
        tracemalloc.start()
        result = least_time(nodes)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert result.success and result.fun == pytest.approx(2) and result.njev < 400
        assert set(np.abs(result.x[2 * nodes : -2])) == {1.0}
    assert peaks[1] < 13 * peaks[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_program_ends_on_its_vertex(seed):
    rng = np.random.default_rng(seed)
    A = sparse.random(60, 150, 0.1, random_state=seed).toarray() * 10 ** rng.uniform(-3, 3, 150)
    b, c = A @ rng.random(150), rng.random(150)
    given = {"bounds": [(0, None)], "constraints": LinearConstraint(A, b, b)}
    result, simplex = (
        zols.minimize(c.dot, np.zeros(150), lambda x: c, **given),
        linprog(c, A_eq=A, b_eq=b),
    )
    assert result.success and result.fun == pytest.approx(simplex.fun, rel=1e-9)
    assert np.array_equal(result.x == 0, simplex.x == 0)
    assert_allclose(result.v[0], -simplex.eqlin.marginals, rtol=1e-6, atol=1e-9)


def on_sphere(n, hess, rows_hess):
    """The least of sum(exp(x)) on a sphere lies where all entries are -1."""
    sphere = NonlinearConstraint(lambda x: x @ x, -np.inf, n, lambda x: 2 * x, rows_hess)
    x0 = np.linspace(-0.5, 0.5, n)
    result = zols.minimize(lambda x: np.exp(x).sum(), x0, np.exp, constraints=sphere, **hess)
    assert result.success
    assert_allclose(result.x, -1, atol=1e-6)
    return result


@pytest.mark.parametrize("n", [8, 60])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator, "hessp"])
def test_stated_hessians_save_gradients(n, form):
    hess = {"hess": lambda x: form(np.diag(np.exp(x)))}
    if form == "hessp":
        hess, form = {"hessp": lambda x, p: np.exp(x) * p}, np.asarray
    result = on_sphere(n, hess, lambda x, v: form(2 * v[0] * np.eye(n)))
    assert result.nhev > 0 and result.njev <= result.nit + 6
    assert result.njev < on_sphere(n, {}, None).njev


@pytest.mark.parametrize("n", [8, 60])
@pytest.mark.parametrize("factor", [0, -1, 1e6, np.nan])
def test_a_wrong_hessian_costs_time_and_not_the_answer(n, factor):
    right = {"hess": lambda x: np.diag(np.exp(x))}
    on_sphere(n, {"hess": lambda x: factor * np.eye(n)}, lambda x, v: 2 * v[0] * np.eye(n))
    on_sphere(n, right, lambda x, v: factor * v[0] * np.eye(n))


def test_a_hessian_that_is_not_implemented_is_left_out():
    def hess(x):
        raise NotImplementedError

    with pytest.warns(OptimizeWarning, match="hess is not used.*NotImplementedError"):
        on_sphere(3, {"hess": hess}, None)


def test_a_large_saddle_is_left():
    """The start is stationary, and by symmetry no step leads off it."""
    fun, jac = bowl(0.0, np.r_[4.0, np.full(48, 6.0), 2.0])
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x)
    result = zols.minimize(fun, np.eye(50)[0], jac, constraints=sphere)
    assert result.success and result.fun == pytest.approx(1)


def test_multipliers_give_a_large_run_a_warm_start():
    c = np.linspace(1, 2, 300)
    given = {"bounds": [(1e-9, 0.004)], "constraints": LinearConstraint(np.ones(300), 1, 1)}
    cold = zols.minimize(lambda x: -c @ np.log(x), np.full(300, 1e-3), lambda x: -c / x, **given)
    c = c + 1e-3 * np.sin(np.arange(300))
    warm = zols.minimize(lambda x: -c @ np.log(x), cold.x, lambda x: -c / x, resume=cold, **given)
    assert cold.success and warm.success and warm.nit <= 3 < cold.nit


WEIGHTS = np.array([0.0, 0.5, 1, 2, 0.1, 3])
STATED = [
    prox.L1(WEIGHTS),
    prox.ElasticNet(0.3, WEIGHTS),
    prox.Pinball(WEIGHTS, 0.8),
    prox.Pinball(1.0, 1.0),
    prox.TV1D(0.4),
    prox.LInf(1.5),
    prox.L1Ball(1.2),
    prox.Simplex(2.0),
    prox.HalfSpace(WEIGHTS, -1),
    prox.Affine([WEIGHTS, WEIGHTS[::-1]], [1, 2]),
    prox.Shift(prox.L1Ball(), WEIGHTS),
    [prox.L1(0.2), prox.TV1D(0.3), prox.Box(-1, 0.5)],
    prox.Blocks([(slice(3), prox.LInf()), ([5, 3], prox.L1Ball(0.5))]),
    prox.Custom(prox.Pinball(2.0, 0.3).prox, prox.Pinball(2.0, 0.3), separable=True),
]


@pytest.mark.parametrize("h", STATED, ids=repr)
def test_kinks_state_the_function_whose_prox_is_known(h):
    v, (exact, _) = 2 * np.cos(np.arange(6.0) ** 2), Term(h).split((6,), np.dtype(float), None)
    assert Term(exact).kinks((6,)) is not None
    fun, jac = bowl(v)
    result = zols.minimize(fun, np.zeros(6), jac, h, constraints=LinearConstraint(WEIGHTS, ub=99))
    assert result.success and result.nqn == result.nit < 8
    assert_allclose(result.x, exact.prox(v), atol=1e-9)
    assert np.array_equal(result.x == 0, exact.prox(v) == 0)


def test_a_curved_custom_operator_has_no_kinks():
    h = prox.ElasticNet(1.0, 1e-3)
    assert Term(prox.Custom(h.prox, h, separable=True)).kinks((3,)) is None


def arrow(n, rng):
    A = np.diag(rng.standard_normal(n - 1), 1)
    A[n // 2] = rng.standard_normal(n)
    return A + A.T


@pytest.mark.parametrize("pivot", [False, True])
def test_a_bordered_factorization_solves_and_counts(pivot):
    rng, n = np.random.default_rng(0), 200
    A, U, weights = arrow(n, rng), rng.standard_normal((n, 2)), np.array([0.5, -2.0])
    diagonal, b = rng.choice([-3.0, 3.0], n), rng.standard_normal(n)
    K = Bordered(Pattern(*np.nonzero(A), n), A[A != 0], U, weights)
    solve, positive = K.factor(diagonal, np.ones(n), pivot, not pivot)
    whole = A + np.diag(diagonal) + (U * weights) @ U.T
    assert K.pattern.inner == n - 1
    assert_allclose(whole @ solve(b), b, atol=1e-8)
    assert pivot or positive == np.count_nonzero(np.linalg.eigvalsh(whole) > 0)


def test_a_pattern_is_found_in_few_moves():
    A, moves = arrow(1000, np.random.default_rng(0)) + np.eye(1000) != 0, []
    found = find_sparsity(lambda moved: moves.append(moved) or A @ moved, np.ones(1000, bool), 30)
    assert np.array_equal([found.rows, found.columns], np.nonzero(A))
    assert found.colours.max() == 3 and len(moves) < 80
    assert find_sparsity(lambda moved: np.ones(1000, bool), np.ones(1000, bool), 30) is None


def test_a_large_operator_is_not_dropped_in_silence():
    c = np.linspace(0, 1, 150)
    total = {"type": "eq", "fun": np.sum, "jac": np.ones_like}
    with pytest.warns(UserWarning, match="hessp is not used.*must be a matrix"):
        result = zols.minimize(
            lambda x: np.sum((x - c) ** 2) / 2,
            c,
            lambda x: x - c,
            hessp=lambda x, p: p,
            constraints=total,
        )
    assert result.success and np.allclose(result.x, c - 0.5)
