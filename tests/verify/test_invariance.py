"""Success depends on neither the units nor the origin of x and F, for any operator."""

import numpy as np
import pytest

import zols
from tests.helpers import with_and_without_jac
from tests.prox.catalogue import CATALOGUE
from tests.verify.planted import Disguised

CONVEX = [("none", None, (6,)), *(row for row in CATALOGUE if row[1]._convex and row[1]._whole)]
OTHERS = [row for row in CATALOGUE if not row[1]._convex]


@with_and_without_jac
@pytest.mark.parametrize(("name", "h", "shape"), CONVEX, ids=[row[0] for row in CONVEX])
def test_success_is_true_and_is_not_withheld(exact, name, h, shape):
    separable, first = h is None or h._separable, sum(name.encode())
    for seed, method in enumerate(["zo-agd", "zo-agd", "zo-lbfgs", "zo-lbfgs"], first):
        # A prox that couples coordinates takes one step for all, which limits their spread.
        p = Disguised(h, shape, seed, spread=6 if separable else 3)
        result = zols.minimize(p.fun, p.x0, p.jac if exact else None, p.prox, method, maxiter=300)
        if result.success or separable:
            assert result.success and p.gap(result.x) < 1e-6, (seed, result)
        else:
            assert result.status == 1 or p.gap(result.x) > 1e-12, (seed, result)


@with_and_without_jac
@pytest.mark.parametrize(("name", "h", "shape"), CONVEX, ids=[row[0] for row in CONVEX])
def test_no_false_success_where_a_method_cannot_finish(exact, name, h, shape):
    p = Disguised(h, shape, 2 * sum(name.encode()) + 1)
    for options in {"method": "zo-gd"}, {"maxcor": 0}, {}:
        result = zols.minimize(p.fun, p.x0, p.jac if exact else None, p.prox, maxiter=40, **options)
        assert not result.success or p.gap(result.x) < 1e-6, (options, result)


@with_and_without_jac
@pytest.mark.parametrize(("name", "h", "shape"), OTHERS, ids=[row[0] for row in OTHERS])
@pytest.mark.parametrize("seed", range(4))
def test_a_penalty_that_is_not_convex_ends_at_a_local_minimum(exact, name, h, shape, seed):
    p, rng = Disguised(h, shape, seed), np.random.default_rng(seed)
    result = zols.minimize(p.fun, p.x0, p.jac if exact else None, p.prox)
    assert result.success
    moves = 1e-3 * np.minimum(p.scale, 1) * rng.standard_normal((50, *shape))
    moves *= result.x != p.shift
    gap = p.gap(result.x)
    assert min(p.gap(result.x + move) for move in moves) > gap - 1e-9 * max(abs(gap), 1)
