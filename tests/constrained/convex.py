"""Convex problems, each stated for zols and for CVXPY."""

from functools import cache

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

from zols import prox

N = 12
_rng = np.random.default_rng(0)
A, B = _rng.standard_normal((30, N)), 3 * _rng.standard_normal(30)
C, CENTER = _rng.standard_normal((3, N)), _rng.standard_normal(N)
SECOND = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(N - 2, N), format="csr")
ONES, UPPER = np.ones(N), np.linspace(0.1, 0.6, N)
BOX = list(zip(-0.3 * ONES, UPPER, strict=True))
BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 0.5, lambda x: 2 * x)
GROUPS = [[0, 1, 2, 3, 4], [5, 6, 7, 8]], [[3, 4, 5, 6], [8, 9, 10, 11]]


def fun(x):
    return np.sum((A @ x.ravel() - B) ** 2) / 2


def jac(x):
    return (A.T @ (A @ x.ravel() - B)).reshape(x.shape)


def boxed(x):
    return [x >= -0.3, x <= UPPER]


def matrix(x, shape=(3, 4)):
    return cp.reshape(x, shape, order="C")


def variation(x, shape, isotropic=True):
    """Write the total variation entry by entry."""
    places, total = np.arange(x.size).reshape(shape), 0
    for index in np.ndindex(*shape):
        ahead = [tuple(np.add(index, unit)) for unit in np.eye(len(shape), dtype=int)]
        slopes = [x[places[i]] - x[places[index]] for i in ahead if np.less(i, shape).all()]
        total += cp.norm(cp.hstack(slopes), 2 if isotropic else 1) if slopes else 0
    return total


def pinball(v, step):
    return v - np.clip(v, -0.2 * step, 0.8 * step)


PINBALL = prox.Custom(pinball, lambda r: np.maximum(0.8 * r, -0.2 * r).sum(), separable=True)

# The arguments of zols; and the terms and the constraints for CVXPY, in one list.
CASES = {
    "equalities": ({"constraints": LinearConstraint(C, 1, 1)}, lambda x: [C @ x == 1]),
    "two sides, sparse, bounds": (
        {"constraints": LinearConstraint(SECOND, -0.1, 0.2), "bounds": BOX},
        lambda x: [SECOND @ x >= -0.1, SECOND @ x <= 0.2, *boxed(x)],
    ),
    "dicts with args": (
        {
            "constraints": [
                {"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (0.5,)},
                {"type": "eq", "fun": lambda x, c: c @ x, "jac": lambda x, c: c, "args": (C,)},
            ]
        },
        lambda x: [cp.sum_squares(x) <= 0.5, C @ x == 0],
    ),
    "zero-sum lasso": (
        {"constraints": LinearConstraint(ONES, 0, 0), "prox": prox.L1(8.0)},
        lambda x: [cp.sum(x) == 0, 8 * cp.norm1(x)],
    ),
    "simplex, caps, ball": (
        {"constraints": BALL, "prox": prox.Simplex(2), "bounds": BOX},
        lambda x: [cp.sum_squares(x) <= 0.5, x >= 0, cp.sum(x) == 2, *boxed(x)],
    ),
    "overlapping groups": (
        {"prox": [prox.GroupL1(12.0, groups) for groups in GROUPS]},
        lambda x: [12 * cp.norm(x[group]) for groups in GROUPS for group in groups],
    ),
    "fused, uneven": (
        {"prox": [prox.L1(10 * UPPER), prox.TV1D(4.0)]},
        lambda x: [10 * UPPER @ cp.abs(x), 4 * cp.tv(x)],
    ),
    "two sets": (
        {"prox": [prox.L2Ball(0.6), prox.L1Ball(1.4)]},
        lambda x: [cp.norm(x) <= 0.6, cp.norm1(x) <= 1.4],
    ),
    "sparse and low rank": (
        {"prox": [prox.L1(3.0), prox.Nuclear(8.0, (3, 4))]},
        lambda x: [3 * cp.norm1(x), 8 * cp.normNuc(matrix(x))],
    ),
    "trend, as an operator": (
        {"prox": prox.Composed(prox.L1(5.0), aslinearoperator(SECOND))},
        lambda x: [5 * cp.norm1(SECOND @ x)],
    ),
    "image": (
        {"prox": prox.TotalVariation(3.0, (3, 4)), "bounds": [(0, None)]},
        lambda x: [3 * variation(x, (3, 4)), x >= 0],
    ),
    "volume, anisotropic": (
        {"prox": [prox.TotalVariation(2.0, (2, 3, 2), False), prox.NonNegative()]},
        lambda x: [2 * variation(x, (2, 3, 2), False), x >= 0],
    ),
    "shifted variation in a block": (
        {
            "prox": prox.Blocks(
                [
                    (slice(2, 10), prox.Shift(prox.TotalVariation(3.0, (2, 4)), CENTER[:8])),
                    (slice(2), prox.L1(9.0)),
                ]
            )
        },
        lambda x: [3 * variation(x[2:10] - CENTER[:8], (2, 4)), 9 * cp.norm1(x[:2])],
    ),
    "a ball in an image": (
        {"prox": prox.Composed(prox.Shift(prox.L2Ball(0.5), 1.0), C)},
        lambda x: [cp.norm(C @ x - 1) <= 0.5],
    ),
    "ball in bounds": (
        {"prox": prox.L2Ball(0.7), "bounds": BOX},
        lambda x: [cp.norm(x) <= 0.7, *boxed(x)],
    ),
    "equations in bounds": (
        {"prox": prox.Affine(C, 0.3), "bounds": BOX},
        lambda x: [C @ x == 0.3, *boxed(x)],
    ),
    "nuclear norm in bounds": (
        {"prox": prox.Nuclear(8.0, (3, 4)), "bounds": BOX},
        lambda x: [8 * cp.normNuc(matrix(x)), *boxed(x)],
    ),
    "absolute deviations": (
        {"fun": None, "prox": prox.Composed(prox.Shift(prox.L1(), B), A)},
        lambda x: [cp.norm1(A @ x - B)],
    ),
    "quantile lasso": (
        {"fun": None, "prox": [prox.Composed(prox.Shift(PINBALL, B), A), prox.L1(1.0)]},
        lambda x: [cp.sum(cp.maximum(0.8 * (A @ x - B), -0.2 * (A @ x - B))), cp.norm1(x)],
    ),
    "largest deviation": (
        {"fun": None, "prox": prox.Composed(prox.Shift(prox.LInf(), B), A)},
        lambda x: [cp.norm_inf(A @ x - B)],
    ),
    "basis pursuit": (
        {"fun": None, "prox": prox.L1(), "constraints": LinearConstraint(C, 1, 1)},
        lambda x: [cp.norm1(x), C @ x == 1],
    ),
}


@cache
def solution(name):
    """Give the minimum and the minimizer, by Clarabel."""
    arguments, parts = CASES[name]
    x = cp.Variable(N)
    terms = parts(x) + [cp.sum_squares(A @ x - B) / 2] * ("fun" not in arguments)
    is_constraint = [isinstance(term, cp.constraints.Constraint) for term in terms]
    problem = cp.Problem(
        cp.Minimize(sum(t for t, kind in zip(terms, is_constraint, strict=True) if not kind)),
        [t for t, kind in zip(terms, is_constraint, strict=True) if kind],
    )
    return problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9), x.value
