"""Exact proxes of sums, sparse equations, and the operators that the solver takes apart."""

import pickle
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import zols
from tests.constrained.convex import variation
from tests.helpers import bowl
from tests.prox.reference import solve
from tests.prox.test_prox_solver_interface import assert_jacobian
from zols import prox
from zols.prox._interface import Term

LOWER = np.array([-1, 0.1, -np.inf, -0.5, 0, -2])
UPPER = np.array([0.3, 0.4, 0.2, -0.1, np.inf, 0.5])
CAPS, NORMAL = np.abs(UPPER), np.array([1.0, -2, 0, 0.5, 3, -1])
K = np.random.default_rng(0).standard_normal((4, 6))
EXACT = {
    "simplex": (prox.Simplex(), np.zeros(6), CAPS, lambda u: [cp.sum(u) == 1]),
    "ball": (prox.L1Ball(0.9), LOWER, UPPER, lambda u: [cp.norm1(u) <= 0.9]),
    "plane": (prox.Affine(NORMAL, 0.7), LOWER, UPPER, lambda u: [NORMAL @ u == 0.7]),
    "half-space": (prox.HalfSpace(NORMAL, 0.2), LOWER, UPPER, lambda u: [NORMAL @ u <= 0.2]),
    "fused": (
        [prox.L1(0.4), prox.TV1D(0.3)],
        np.full(6, -0.5),
        np.ones(6),
        lambda u: [0.4 * cp.norm1(u), 0.3 * cp.tv(u)],
    ),
}


def joined(name):
    h, lower, upper, _ = EXACT[name]
    exact, others = Term(h).split((6,), np.dtype(float), (lower, upper))
    assert not others
    return exact._within(lower, upper)


@pytest.mark.parametrize("name", EXACT)
def test_exact_within_bounds(name):
    _, lower, upper, formula = EXACT[name]
    h, box = joined(name), np.clip([lower, upper], -99, 99)
    for v in 2 * np.random.default_rng(1).standard_normal((4, 6)):
        expected = solve(lambda u: [*formula(u), u >= box[0], u <= box[1]], v, 1.0)
        assert_allclose(h.prox(v), expected, atol=1e-4)
    assert_jacobian(h, (6,))


@pytest.mark.parametrize("name", ["simplex", "ball", "plane", "half-space"])
@pytest.mark.parametrize("scale", [1e-100, 1e8, 1e17, 1e100])
def test_a_far_point_lands_in_the_set(name, scale):
    h, lower, upper, _ = EXACT[name]
    for v in scale * np.random.default_rng(2).standard_normal((10, 6)):
        y = joined(name).prox(v)
        assert h(y) == 0 and np.all((lower <= y) & (y <= upper))


def test_caps_that_leave_one_point():
    result = zols.minimize(np.sum, np.arange(10.0), np.ones_like, prox.Simplex(), bounds=[(0, 0.1)])
    assert result.success
    assert_allclose(result.x, 0.1)


@pytest.mark.parametrize("h", [prox.Simplex(), prox.L2Ball(0.3), prox.TV1D(0.1)])
def test_a_false_declaration_is_refused(h):
    with pytest.raises(ValueError, match="declared separable"):
        zols.minimize(np.sum, np.zeros(3), None, prox.Custom(h.prox, h, True), bounds=[(0, 0.5)])


def test_bounds_need_a_custom_operator_to_be_convex():
    h = prox.Custom(prox.L0().prox, prox.L0(), separable=True, convex=False)
    with pytest.raises(ValueError, match="bounds cannot be combined"):
        zols.minimize(np.sum, np.zeros(3), None, h, bounds=[(0.1, 0.5)])


@pytest.mark.parametrize("banded", [True, False])
@pytest.mark.sweep_where(banded=False)
def test_a_sparse_affine_set_stays_sparse(banded):
    m, n, rng = 4000, 40_000, np.random.default_rng(3)
    rows = np.repeat(np.arange(m), 30)
    columns = (
        (10 * rows + np.arange(rows.size) % 30) % n if banded else rng.integers(n, size=rows.size)
    )
    A = sparse.csr_array(
        (rng.standard_normal(rows.size) * 10.0 ** (rows % 9), (rows, columns)), (m, n)
    )
    A = sparse.vstack([A, A[:2]], format="csr")
    inside, normal = rng.standard_normal(n), A.T @ (rng.standard_normal(m + 2) / abs(A).sum(axis=1))
    tracemalloc.start()
    h = prox.Affine(A, A @ inside)
    assert_allclose(h.prox(inside + normal), inside, atol=1e-11)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * 8 * A.nnz and h(inside) == 0 and h(inside + normal) == np.inf
    fun, jac = bowl(inside + normal)
    result = zols.minimize(fun, np.zeros(n), jac, pickle.loads(pickle.dumps(h)))
    assert result.success
    assert_allclose(result.x, inside, atol=1e-7)
    with pytest.raises(ValueError, match="empty"):
        prox.Affine(A, A @ inside + (np.arange(m + 2) == 0))


@pytest.mark.parametrize(
    ("h", "formula"),
    [
        (prox.Composed(prox.L1(0.3), K), lambda u: [0.3 * cp.norm1(K @ u)]),
        (prox.Composed(prox.Box(-1, 1), sparse.coo_matrix(K)), lambda u: [cp.abs(K @ u) <= 1]),
        (prox.TotalVariation(0.4, (2, 3)), lambda u: [0.4 * variation(u, (2, 3))]),
        (prox.TotalVariation(0.4, (3, 2), False), lambda u: [0.4 * variation(u, (3, 2), False)]),
        (prox.TotalVariation(0.4), lambda u: [0.4 * cp.tv(u)]),
    ],
    ids=["Composed", "set", "isotropic", "anisotropic", "vector"],
)
def test_the_iterative_prox(h, formula):
    v = 2 * np.random.default_rng(4).standard_normal(6)
    y = pickle.loads(pickle.dumps(h)).prox(v, 0.7)
    assert_allclose(y, solve(formula, v, 0.7), atol=1e-4)
    (part,) = formula(cp.Constant(y))
    assert h(y) == pytest.approx(0 if h._indicator else part.value)
    assert_allclose(Term(h).reweighted(2.0).prox(v, 0.35), y, atol=1e-10)


@pytest.mark.parametrize(
    ("g", "given", "kind", "words"),
    [
        (prox.L0(), K, ValueError, "convex"),
        (prox.L1().prox, K, ValueError, "value"),
        (prox.L1(), np.diff, TypeError, "adjoint"),
        (prox.L1(), [[1, np.inf]], ValueError, "finite"),
        (prox.L1(), np.ones((2, 2, 2)), ValueError, "matrix"),
        (prox.L1(), LinearOperator(K.shape, K.dot), ValueError, "rmatvec"),
        (
            prox.L1(),
            LinearOperator(K.shape, K.dot, (1.01 * K.T).dot),
            ValueError,
            "not the adjoint",
        ),
        (prox.L1(), LinearOperator((4, 5), np.ravel, np.ravel, dtype=float), ValueError, "shape"),
    ],
)
def test_bad_compositions(g, given, kind, words):
    with pytest.raises(kind, match=words):
        prox.Composed(g, given)
