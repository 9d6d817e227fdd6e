"""The convex operators against CVXPY, and against their optimality conditions at larger sizes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, sparse
from scipy.sparse.linalg import aslinearoperator

from tests.prox.catalogue import CATALOGUE, CENTER, WEIGHTS, A, B, Q
from tests.prox.reference import (
    CONVEX,
    FORMULAS,
    REAL_ONLY,
    draw,
    each,
    evaluate,
    l1,
    l2,
    real,
    solve,
)
from zols import prox

# An interior-point method finds the point to about the square root of its gap.
ATOL = 2e-4


def test_the_catalogue_has_every_public_operator():
    # The two whose prox is iterative have their own tests.
    others = {"check", "Composed", "TotalVariation"}
    assert {type(h).__name__ for _, h, _ in CATALOGUE} == set(prox.__all__) - others


def compare(h, formula, v, step):
    y = h.prox(v, step)
    assert_allclose(y, solve(formula, v, step), atol=ATOL)
    for x in (v, y):
        assert h(x) == pytest.approx(evaluate(formula, x), abs=1e-10)


@each(CONVEX)
def test_real(name, h, shape):
    rng = np.random.default_rng(1)
    for size, step in [(0.2, 0.05), (0.3, 4.0), (1.0, 1.0), (3.0, 0.3), (3.0, 2.5)]:
        compare(h, FORMULAS[name], size * draw(rng, shape), step)
    # Ties and zeros.
    compare(h, FORMULAS[name], np.resize([2.0, -2, 0, 2, 2, 0, -1], shape), 0.8)


@each([name for name in CONVEX if name not in REAL_ONLY])
def test_complex(name, h, shape):
    rng = np.random.default_rng(2)
    for size, step in [(0.2, 0.5), (2.0, 1.5)]:
        v = size * draw(rng, shape, complex)
        v.flat[2] = 0
        compare(h, FORMULAS[name], v, step)


Z = draw(np.random.default_rng(3), (3, 6), complex)
FOURIER = fft.fft(np.eye(6), norm="ortho")
UNITARY = np.linalg.qr(draw(np.random.default_rng(4), (6, 6), complex))[0]


@pytest.mark.parametrize(
    ("h", "formula"),
    [
        (prox.HalfSpace(Z[0], -4.0), lambda u: [real(Z[0].conj() @ u) <= -4]),
        (prox.Affine(Z, Z[:, 0]), lambda u: [Z @ u == Z[:, 0]]),
        (prox.Affine(A[:2], Z[0, :2]), lambda u: [A[:2] @ u == Z[0, :2]]),
        (prox.Shift(prox.L2(1.0), Z[1]), lambda u: [l2(u - Z[1])]),
        (prox.Orthogonal(prox.L1(0.7), UNITARY), lambda u: [l1(UNITARY @ u, 0.7)]),
        (
            prox.Orthogonal(prox.L1(0.7), aslinearoperator(UNITARY)),
            lambda u: [l1(UNITARY @ u, 0.7)],
        ),
        (
            prox.Orthogonal(
                prox.L1(0.7),
                (lambda x: fft.fft(x, norm="ortho"), lambda z: fft.ifft(z, norm="ortho")),
            ),
            lambda u: [l1(FOURIER @ u, 0.7)],
        ),
    ],
)
def test_complex_arguments(h, formula):
    compare(h, formula, draw(np.random.default_rng(5), (6,), complex), 0.9)
    with pytest.raises(ValueError, match="complex, but x is real"):
        h.prox(np.ones(6))


@pytest.mark.parametrize(
    ("h", "formula"),
    [
        (prox.Affine(sparse.csr_array(A), B), FORMULAS["Affine"]),
        (prox.Affine(A * [[1e-20], [1], [1e20]], B * [1e-20, 1, 1e20]), FORMULAS["Affine"]),
        (prox.Affine(CENTER, 2.0), lambda u: [CENTER @ u == 2]),
        (prox.Affine(np.zeros((1, 6)), 0.0), lambda u: []),
        (prox.Affine(Q, CENTER), lambda u: [u == Q.T @ CENTER]),
        (prox.Orthogonal(prox.L1(0.7), sparse.csr_array(Q)), FORMULAS["Orthogonal"]),
        (prox.Orthogonal(prox.L1(0.7), aslinearoperator(Q)), FORMULAS["Orthogonal"]),
        (
            prox.GroupL1(0.5, np.arange(6).reshape(3, 2).T),
            lambda u: [0.5 * l2(u[::2]), 0.5 * l2(u[1::2])],
        ),
        (
            prox.GroupL1([0.0, 2.0], -1, shape=(2, 3)),
            lambda u: [2 * l2(u[3:])],
        ),
        (
            prox.SparseGroupL1([0.1, 0.2, 0.9], 0.5, 1, shape=(2, 3)),
            lambda u: [l1(u, np.tile([0.1, 0.2, 0.9], 2)), 0.5 * l2(u[:3]), 0.5 * l2(u[3:])],
        ),
        (
            prox.Blocks([(WEIGHTS > 0.6, prox.L2(1.0)), (-3, prox.Box(4, 5))]),
            lambda u: [l2(u[[2, 4, 5]]), u[3] >= 4, u[3] <= 5],
        ),
        (
            prox.Shift(prox.Orthogonal(prox.Blocks([(np.s_[1:], prox.Simplex())]), Q), CENTER),
            lambda u: [Q[1:] @ (u - CENTER) >= 0, Q[1:].sum(axis=0) @ (u - CENTER) == 1],
        ),
    ],
)
def test_other_forms_of_the_arguments(h, formula):
    compare(h, formula, 2 * draw(np.random.default_rng(6), (6,)), 0.9)


def signals(n):
    rng, t = np.random.default_rng(7), np.linspace(0, 1, n)
    return {
        "noise": rng.standard_normal(n),
        "walk": rng.standard_normal(n).cumsum(),
        "steps": np.floor(7 * t) % 3 + 0.1 * rng.standard_normal(n),
        "integers": rng.integers(0, 3, n).astype(float),
        "alternating": (-1.0) ** np.arange(n),
        "ramp": 50 * t,
        "wave": np.sin(20 * t),
        "growing zigzag": (-1.0) ** np.arange(n) * (1 + t),
        "exponential": np.exp(12 * t),
    }


@pytest.mark.parametrize("n", [2, 300, 301, 5000, 70000])
@pytest.mark.parametrize("kind", signals(2))
def test_total_variation_meets_its_optimality_conditions(kind, n):
    v = signals(n)[kind]
    for weight in (1e-3, 0.5, 1.0, 40.0):
        y = prox.TV1D(weight).prox(v)
        dual, jumps = np.cumsum(y - v), np.diff(y)
        slack = 1e-14 * n * (np.abs(v).max() + weight)
        assert abs(dual[-1]) <= slack
        assert np.abs(dual).max() <= weight + slack
        jumping = np.abs(jumps) > slack
        assert np.abs(dual[:-1] - weight * np.sign(jumps))[jumping].max(initial=0) <= slack


@pytest.mark.parametrize("total", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize("offset", [0.0, 1e6])
def test_a_long_simplex_projection_is_a_threshold(total, offset):
    v = offset + np.random.default_rng(8).random(50000)
    y = prox.Simplex(total).prox(v)
    level = (v - y)[y > 0]
    assert y.min() >= 0 and y.sum() == pytest.approx(total, rel=1e-11)
    assert np.ptp(level) < 1e-9 and v[y == 0].max() <= level.max()


@each(["L1-weights", "ElasticNet", "Box", "MCP", "SCAD"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_long_array_gives_the_same_as_its_rows(name, h, shape, dtype):
    v = 2 * draw(np.random.default_rng(9), (1000, *shape), dtype)
    v[0, 0] = np.nan
    assert_allclose(h.prox(v)[:50], [h.prox(row) for row in v[:50]], atol=1e-6)


@pytest.mark.parametrize("weight", [0.0, 0.01, 100.0, 10000.0])
def test_a_long_max_norm_prox_cuts_off_its_weight(weight):
    v = np.random.default_rng(10).standard_normal(20000)
    y = prox.LInf(weight).prox(v)
    assert_allclose(y, np.clip(v, -np.abs(y).max(), np.abs(y).max()))
    assert np.abs(v - y).sum() == pytest.approx(weight)
