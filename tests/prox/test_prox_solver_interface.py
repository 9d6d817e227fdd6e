"""The private methods that the solver uses: Jacobians, bounds and reweighting."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from tests.prox.catalogue import CENTER, GROUPS, LOWER, UPPER, ridge_prox
from tests.prox.reference import CONVEX, FORMULAS, OPERATORS, draw, each, solve, within
from zols import prox

INF = np.full(6, np.inf)
SIGNS = np.array([0, 0, -np.inf, -np.inf, 0, 0]), np.array([np.inf, np.inf, 0, np.inf, 0, np.inf])
SIGN_SYMMETRIC = ["L2", "LInf", "SortedL1", "GroupL1", "GroupL1-axis", "SparseGroupL1"]
SIGN_SYMMETRIC += ["L1Ball", "L2Ball", "Blocks", "Blocks-matrix"]
SEPARABLE = ["L1", "L1-weights", "ElasticNet", "Pinball", "Box", "Shift", "Custom"]
BOUNDED = [
    *((name, LOWER, UPPER) for name in SEPARABLE),
    *((name, *SIGNS) for name in SIGN_SYMMETRIC),
    ("NonNegative", -INF, np.abs(CENTER)),
    ("TV1D", np.full(6, -0.5), np.full(6, 0.8)),
    ("Simplex", np.zeros(6), np.full(6, 2.0)),
    ("L1Ball", np.zeros(6), np.full(6, 2.0)),
    ("Blocks", np.array([0.2, -1, 0, -1, 0.5, -np.inf]), np.array([1, 0.1, 1, 0, 0.7, 3])),
    ("Shift-set", CENTER, INF),
    ("Affine", -INF, INF),
]
WITHOUT_JACOBIAN = ("Nuclear", "PSDCone", "Orthogonal", "Custom")


@pytest.fixture(autouse=True)
def as_in_the_solver():
    with np.errstate(all="ignore"):
        yield


def assert_jacobian(h, shape):
    rng = np.random.default_rng(0)
    for size, step in [(0.2, 0.1), (0.2, 5.0), (1.0, 0.5), (1.0, 1.5), (2.0, 1.0), (3.0, 4.0)] * 3:
        v = size * draw(rng, shape)
        diagonal, rows, weights = h._jacobian(v, h._prox(v, step), step)
        matrix = np.diag(diagonal.astype(float))
        if rows is not None:
            rows = rows.toarray() if sparse.issparse(rows) else rows
            matrix += rows.T * weights @ rows
        moves = 1e-7 * np.eye(v.size).reshape(-1, *shape)
        columns = [(h._prox(v + d, step) - h._prox(v - d, step)).ravel() / 2e-7 for d in moves]
        assert_allclose(matrix, np.transpose(columns), atol=1e-6)


@each([name for name in OPERATORS if not name.startswith(WITHOUT_JACOBIAN)])
def test_jacobian(name, h, shape):
    assert_jacobian(h, shape)
    assert_jacobian(h._reweighted(0), shape)
    if len(shape) > 1:
        assert_jacobian(h, (int(np.prod(shape)),))


@pytest.mark.parametrize(
    "h",
    [
        prox.SortedL1([1.0, 1.0, 0.5, 0, 0, 0]),
        prox.GroupL1([0.0, 1.0], GROUPS),
        prox.L1Ball(0),
        prox.L2Ball(0),
        prox.Shift(prox.TV1D(0.6), CENTER),
        prox.Blocks([([5, 0, 2], prox.TV1D(0.6)), ([1, 3], prox.Simplex())]),
        prox.L0(0.4)._within(LOWER, UPPER),
        prox.MCP(0.7)._within(LOWER, UPPER),
        prox.SCAD(0.5)._within(LOWER, UPPER),
        prox.Shift(prox.MCP(0.7), CENTER)._within(LOWER, UPPER),
    ],
    ids=lambda h: type(h).__name__,
)
def test_jacobian_of_special_cases(h):
    assert_jacobian(h, (6,))


def test_a_rule_has_no_jacobian_if_a_part_has_none():
    blocks = prox.Blocks([(0, prox.L1()), (1, prox.Custom(ridge_prox, separable=True))])
    for h in (blocks, prox.Shift(blocks, 1.0), blocks._within(LOWER, UPPER)):
        assert h._jacobian(CENTER, h._prox(CENTER, 1.0), 1.0) is None


STEPS = 0.3, 1.0, 2.0


@pytest.mark.parametrize(("name", "lower", "upper"), BOUNDED, ids=[case[0] for case in BOUNDED])
@pytest.mark.parametrize("step", STEPS)
@pytest.mark.each_value
def test_within_bounds(name, lower, upper, step):
    h, shape = OPERATORS[name]
    lower, upper = lower.reshape(shape), upper.reshape(shape)
    bounded, rng = h._within(lower, upper), np.random.default_rng(1)
    v = {each: 2 * draw(rng, shape) for each in STEPS}[step]
    y = bounded._prox(v, step)
    assert np.all((lower <= y) & (y <= upper))
    expected = solve(lambda u: FORMULAS[name](u) + within(u, lower, upper), v, step)
    assert_allclose(y, expected, atol=2e-4)
    assert bounded._value(y) == pytest.approx(h(y))
    if not name.startswith(WITHOUT_JACOBIAN):
        assert_jacobian(bounded, shape)


@pytest.mark.parametrize("h", [prox.Box(3, 4), prox.Shift(prox.NonNegative(), 3)])
def test_bounds_that_miss_a_box(h):
    with pytest.raises(ValueError, match="no point in common"):
        h._within(LOWER, UPPER)


@each([*CONVEX, "L0"])
def test_reweighting_multiplies_the_function(name, h, shape):
    v = 2 * draw(np.random.default_rng(2), shape)
    y, heavier = h.prox(v, 0.75), h._reweighted(2.5)
    assert_allclose(heavier.prox(v, 0.3), y, atol=1e-14)
    assert heavier(y) == pytest.approx(2.5 * h(y))
    assert_allclose(heavier._reweighted(0.4).prox(v, 0.75), y, atol=1e-14)
    # Without its penalties, h keeps its constraints.
    assert_allclose(h._reweighted(0).prox(v), h.prox(v, 1e-20), atol=1e-14)


@pytest.mark.parametrize("kind", [prox.MCP, prox.SCAD])
def test_reweighting_moves_the_knots_of_a_concave_penalty(kind):
    assert repr(kind(0.5, 4.0)._reweighted(3)) == repr(kind(1.5, 4.0))


def test_reweighting_keeps_the_bounds():
    h = prox.L1(1.0)._within(np.zeros(3), np.full(3, 2.0))._reweighted(0.5)
    assert_allclose(h.prox([3, -3, 1]), [2, 0, 0.5])
