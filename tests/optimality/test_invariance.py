"""Success depends on neither the units nor the origin of x and F, for any operator."""

import numpy as np
import pytest

import zols
from tests.helpers import swept, with_and_without_jac
from tests.optimality.planted import Disguised
from tests.prox.catalogue import CATALOGUE

CONVEX = [("none", None, (6,)), *(row for row in CATALOGUE if row[1]._convex and row[1]._whole)]
OTHERS = [row for row in CATALOGUE if not row[1]._convex]


@with_and_without_jac
@pytest.mark.parametrize(("name", "h", "shape"), CONVEX, ids=[row[0] for row in CONVEX])
@pytest.mark.parametrize("turn", swept(range(4), 1))
def test_success_is_true_and_is_not_withheld(exact, name, h, shape, turn):
    separable, first = h is None or h._separable, sum(name.encode())
    # Each operator begins with one method with jac, and with the other without.
    run = (first + 2 * exact + turn) % 4
    seed, method = first + run, ["zo-agd", "zo-lbfgs"][run // 2]
    # A prox that couples coordinates takes one step for all, which limits their spread.
    p = Disguised(h, shape, seed, spread=6 if separable else 3)
    result = zols.minimize(p.fun, p.x0, p.jac if exact else None, p.prox, method, maxiter=300)
    if result.success or separable:
        assert result.success and p.gap(result.x) < 1e-6, (seed, result)
    else:
        assert result.status == 1 or p.gap(result.x) > 1e-12, (seed, result)


@with_and_without_jac
@pytest.mark.parametrize(("name", "h", "shape"), CONVEX, ids=[row[0] for row in CONVEX])
@pytest.mark.parametrize("options", [{"method": "zo-gd"}, {"maxcor": 0}, {}], ids=str)
@pytest.mark.each_value
def test_no_false_success_where_a_method_cannot_finish(exact, name, h, shape, options):
    p = Disguised(h, shape, 2 * sum(name.encode()) + 1)
    result = zols.minimize(p.fun, p.x0, p.jac if exact else None, p.prox, maxiter=40, **options)
    assert not result.success or p.gap(result.x) < 1e-6, (options, result)


@pytest.mark.parametrize(("name", "seed"), [("L2", 3659), ("SparseGroupL1", 8095)])
def test_a_residual_does_not_pass_for_noise(name, seed):
    # One coordinate is so stiff that a hundred roundings give it a slope far above that of h.
    ((h, shape),) = (row[1:] for row in CONVEX if row[0] == name)
    p = Disguised(h, shape, seed)
    result = zols.minimize(p.fun, p.x0, p.jac, p.prox, maxiter=60)
    rounding = np.sum((np.spacing(p.shift) / p.scale) ** 2)
    assert not result.success or p.gap(result.x) < 1000 * rounding


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param("none", 5002, id="soft entries make up for the rounding of stiff ones"),
        pytest.param("Box", 5005, id="a step rounds away its push against a limit"),
        pytest.param("L2Ball", 5040, id="a ball curves far more than f"),
        pytest.param("Simplex", 5060, id="a multiplier has the wrong sign"),
        pytest.param("Shift-set", 149, id="a small ball far from the origin looks like a corner"),
        pytest.param("Custom", 5041, id="a smooth h is so stiff that it seems to hold x"),
    ],
)
@with_and_without_jac
def test_faces_that_are_hard_to_find(name, seed, exact):
    ((h, shape),) = (row[1:] for row in CONVEX if row[0] == name)
    p = Disguised(h, shape, seed, spread=6 if h is None or h._separable else 3)
    method = ["zo-agd", "zo-lbfgs"][seed // 6 % 2]
    result = zols.minimize(p.fun, p.x0, p.jac if exact else None, p.prox, method, maxiter=300)
    assert result.success and p.gap(result.x) < 1e-6


@with_and_without_jac
@pytest.mark.parametrize(("name", "h", "shape"), OTHERS, ids=[row[0] for row in OTHERS])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.each_value
def test_a_penalty_that_is_not_convex_ends_at_a_local_minimum(exact, name, h, shape, seed):
    p, rng = Disguised(h, shape, seed), np.random.default_rng(seed)
    result = zols.minimize(p.fun, p.x0, p.jac if exact else None, p.prox)
    assert result.success
    moves = 1e-3 * np.minimum(p.scale, 1) * rng.standard_normal((50, *shape))
    moves *= result.x != p.shift
    gap = p.gap(result.x)
    assert min(p.gap(result.x + move) for move in moves) > gap - 1e-9 * max(abs(gap), 1)
