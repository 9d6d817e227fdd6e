"""An operator rebuilt in other units, or on some entries, is still the same function."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from zols import prox
from zols.prox._interface import Term
from zols.prox._subsets import Pieces, rescaled

SHAPE, GROUPS = (4, 3), [[0, 1, 2], [9, 4], [5, 3, 7]]
WEIGHTS = np.arange(12).reshape(SHAPE) / 10
SEPARABLE = [
    prox.L1(WEIGHTS),
    prox.ElasticNet(0.3, WEIGHTS[0]),
    prox.Pinball(WEIGHTS, 0.2),
    prox.Box(-0.3, WEIGHTS),
    prox.NonNegative(),
    prox.L0(0.2),
    prox.MCP(WEIGHTS),
    prox.SCAD(0.4),
    prox.Shift(prox.L1(0.5), WEIGHTS),
    prox.Custom(prox.L1(WEIGHTS).prox, prox.L1(WEIGHTS), separable=True),
    prox.Blocks([(0, prox.L1(0.4)), ((slice(2, None), 1), prox.NonNegative())]),
]
OTHERS = [
    prox.GroupL1([0.5, 1, 2], GROUPS),
    prox.GroupL1(0.7, 1),
    prox.GroupL1(0.7, 0, shape=SHAPE),
    prox.SparseGroupL1(WEIGHTS, 0.5, GROUPS),
    prox.Blocks([(0, prox.Simplex()), (slice(1, 3), prox.GroupL1(1.0, 1))]),
    prox.Nuclear(0.5),
    prox.L1Ball(2.0),
]
every_operator = pytest.mark.parametrize("h", SEPARABLE + OTHERS, ids=repr)
RNG = np.random.default_rng(0)
V, WANTED = RNG.normal(size=SHAPE), 2.0 ** RNG.integers(-2, 3, SHAPE)


def assert_is_scaled(new, h, scale, feasible):
    """The value is h's, and no feasible point does better than the prox."""
    y = new.prox(V.reshape(scale.shape), 0.7)
    assert new(y) == pytest.approx(h((y * scale).reshape(SHAPE)))

    def cost(u):
        return h((u * scale).reshape(SHAPE)) + np.sum((u.ravel() - V.ravel()) ** 2) / 1.4

    for size in np.geomspace(1e-3, 1, 60):
        near = (y * scale).reshape(SHAPE) + size * RNG.normal(size=SHAPE) * (
            RNG.random(SHAPE) < 0.2
        )
        assert cost(feasible(near).reshape(y.shape) / scale) >= cost(y) - 1e-12


@every_operator
@pytest.mark.parametrize("exact", [False, True])
def test_scaled(h, exact):
    pieces, scale = Pieces.of(h, SHAPE, 12).scaled(1.1 * WANTED.ravel(), exact)
    assert_is_scaled(pieces.operator(), h, scale, lambda x: h.prox(x, 1e-30))
    assert not exact or (np.frexp(scale)[0] == 0.5).all()


@pytest.mark.parametrize("h", [*SEPARABLE, OTHERS[0], OTHERS[-1]], ids=repr)
def test_scaled_within_bounds(h):
    bounded = Term(h).within(np.zeros(SHAPE), np.full(SHAPE, np.inf)).operator
    new, scale = rescaled(bounded, WANTED)
    assert_is_scaled(new, bounded, scale, lambda x: bounded.prox(x, 1e-30))
    assert (new.prox(V, 1.0) >= 0).all()
    assert np.array_equal(scale, WANTED) == (h in SEPARABLE)


@every_operator
@np.errstate(over="ignore")  # As in the solver: a group of zeros overflows, harmlessly.
def test_a_subset_has_the_prox_and_the_jacobian_of_the_whole(h):
    pieces = Pieces.of(h, SHAPE, 14).scaled(np.r_[WANTED.ravel(), 1, 1], False)[0]
    labels, needed = pieces.ties()
    entries = np.flatnonzero(needed | np.isin(labels, labels[[1, 4, 11, 13]]))
    v = np.zeros(14)
    v[entries] = 2 * RNG.normal(size=entries.size)
    whole, part = pieces.operator(), Term(pieces.subset(entries).operator())
    y = part.prox(v[entries], 0.7)
    assert_allclose(y, whole.prox(v, 0.7)[entries], atol=1e-14)
    assert y[-1] == v[13]
    if jacobian := part.jacobian(v[entries], y, 0.7):
        move = RNG.normal(size=y.size)
        expected = (part.prox(v[entries] + 1e-7 * move, 0.7) - y) / 1e-7
        low = (
            0
            if jacobian.rows is None
            else (jacobian.weights * (jacobian.rows @ move)) @ jacobian.rows
        )
        assert_allclose(jacobian.diagonal * move + low, expected, atol=1e-5)


def test_free_entries():
    h = prox.Blocks([(slice(3), prox.L1([0, 1, 1])), (slice(3, 5), prox.Box([0, -np.inf]))])
    assert_array_equal(np.flatnonzero(Pieces.of(h, (6,), 7).free()), [0, 4, 5, 6])
