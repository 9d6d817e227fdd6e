"""Convex problems with several terms, each in all of its natural forms, and in CVXPY's."""

from collections.abc import Callable
from itertools import permutations
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from benchmarks.problems.arrays import Array
from benchmarks.problems.composite import image
from zols.prox import (
    L1,
    L2,
    Affine,
    Box,
    Composed,
    GroupL1,
    L2Ball,
    NonNegative,
    Nuclear,
    PSDCone,
    Shift,
    Simplex,
    TotalVariation,
)

Form = dict[str, Any]


class Case(NamedTuple):
    """The arguments of `zols.minimize` for each form, and a function that states it in CVXPY."""

    name: str
    forms: dict[str, Form]
    model: Callable[[], cp.Problem]


def _orders(terms: dict[str, Any], **shared: Any) -> dict[str, Form]:
    return {
        " + ".join(order): shared | {"prox": [terms[name] for name in order]}
        for order in permutations(terms)
    }


def _distance(target: Array, weights: Any = 1.0) -> Form:
    return {
        "fun": lambda x: np.sum(weights * (x - target) ** 2) / 2,
        "jac": lambda x: weights * (x - target),
        "x0": np.zeros(target.shape),
    }


def _squares(A: Array, b: Array) -> Form:
    return {
        "fun": lambda x: np.sum((A @ x - b) ** 2) / 2,
        "jac": lambda x: (A @ x - b) @ A,
        "x0": np.zeros(A.shape[1]),
    }


def _problem(objective: Any, *constraints: Any) -> cp.Problem:
    return cp.Problem(cp.Minimize(objective), list(constraints))


def _low_rank(rng: np.random.Generator, n: int) -> Array:
    return rng.standard_normal((n, 2)) @ rng.standard_normal((2, n))


def _regression(rng: np.random.Generator, n: int) -> tuple[Array, Array]:
    A = rng.standard_normal((n // 2, n))
    return A, A[:, : n // 20 + 1].sum(1) + 0.1 * rng.standard_normal(n // 2)


def _slopes(side: int) -> Any:
    """Give the matrix of an image's differences down, above that of those across."""
    step, same = (
        sparse.diags([np.r_[-np.ones(side - 1), 0], np.ones(side - 1)], [0, 1]),
        sparse.eye(side),
    )
    return sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)]).tocsr()


def _variation(x: Any, side: int) -> Any:
    return cp.sum(cp.norm(cp.reshape(_slopes(side) @ x, (2, side * side), order="C"), axis=0))


def robust_pca(rng: np.random.Generator, n: int = 20) -> Case:
    """Split a matrix into one of low rank and a sparse one."""
    M = _low_rank(rng, n) + 10 * rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.05)
    terms, X = {"rank": Nuclear(1.0), "outliers": Shift(L1(n**-0.5), M)}, cp.Variable((n, n))
    forms = _orders(terms, fun=None, x0=np.zeros((n, n)))
    return Case(
        f"robust PCA, {n}", forms, lambda: _problem(cp.normNuc(X) + cp.sum(cp.abs(X - M)) / n**0.5)
    )


def sparse_and_low_rank(rng: np.random.Generator, n: int = 20) -> Case:
    """Denoise a matrix that is both."""
    sparse_factor = rng.standard_normal((n, 2)) * (rng.random((n, 2)) < 0.4)
    M, X = sparse_factor @ sparse_factor.T + 0.2 * rng.standard_normal((n, n)), cp.Variable((n, n))
    forms = _orders({"rank": Nuclear(1.0), "l1": L1(0.1)}, **_distance(M))
    return Case(
        f"sparse and of low rank, {n}",
        forms,
        lambda: _problem(cp.sum_squares(X - M) / 2 + cp.normNuc(X) + 0.1 * cp.sum(cp.abs(X))),
    )


def completion(rng: np.random.Generator, n: int = 20) -> Case:
    """Complete a matrix whose known entries are exact."""
    M, known, X = _low_rank(rng, n), rng.random((n, n)) < 0.6, cp.Variable((n, n))
    lower, upper = np.where(known, M, -np.inf), np.where(known, M, np.inf)
    start = {"fun": None, "x0": np.zeros((n, n))}
    forms = _orders({"rank": Nuclear(1.0), "box": Box(lower, upper)}, **start)
    forms["bounds"] = start | {"prox": Nuclear(1.0), "bounds": np.c_[lower.ravel(), upper.ravel()]}
    rows = LinearConstraint(sparse.eye(n * n, format="csr")[known.ravel()], M[known], M[known])
    forms["constraints"] = start | {"prox": Nuclear(1.0), "constraints": rows}
    return Case(
        f"matrix completion, {n}", forms, lambda: _problem(cp.normNuc(X), X[known] == M[known])
    )


def correlation(rng: np.random.Generator, n: int = 30) -> Case:
    """Find the nearest correlation matrix."""
    C, X, diagonal = (
        rng.uniform(-1, 1, (n, n)),
        cp.Variable((n, n), PSD=True),
        np.eye(n, dtype=bool),
    )
    C = np.where(diagonal, 1.0, (C + C.T) / 2)
    lower, upper = np.where(diagonal, 1, -np.inf), np.where(diagonal, 1, np.inf)
    forms = _orders({"cone": PSDCone(), "box": Box(lower, upper)}, **_distance(C))
    cone = _distance(C) | {"prox": PSDCone()}
    forms["bounds"] = cone | {"bounds": np.c_[lower.ravel(), upper.ravel()]}
    rows = sparse.eye(n * n, format="csr")[diagonal.ravel()]
    forms["constraints"] = cone | {"constraints": LinearConstraint(rows, 1, 1)}
    return Case(
        f"nearest correlation, {n}",
        forms,
        lambda: _problem(cp.sum_squares(X - C) / 2, cp.diag(X) == 1),
    )


def portfolio(rng: np.random.Generator, n: int = 500) -> Case:
    """Maximize the return, with a limit on the risk."""
    factors = 0.05 * rng.standard_normal((n, 10))
    C = factors @ factors.T + np.diag(rng.uniform(0.05, 0.3, n) ** 2)
    L, gain, risk, w = np.linalg.cholesky(C), rng.uniform(0, 0.15, n), 0.05, cp.Variable(n)
    shared = {"fun": lambda w: -gain @ w, "jac": lambda w: -gain, "x0": np.full(n, 1 / n)}
    ball, budget = Composed(L2Ball(risk), L.T), LinearConstraint(np.ones(n), 1, 1)
    forms = _orders({"simplex": Simplex(), "ball": ball}, **shared)
    shared["bounds"] = [(0, None)]
    forms["ball, constraints"] = shared | {"prox": ball, "constraints": budget}
    variance = NonlinearConstraint(lambda w: w @ C @ w, -np.inf, risk**2, lambda w: 2 * C @ w)
    forms["quadratic"] = shared | {"constraints": [budget, variance]}
    return Case(
        f"portfolio, {n}",
        forms,
        lambda: _problem(-gain @ w, w >= 0, cp.sum(w) == 1, cp.norm(L.T @ w) <= risk),
    )


def tomography(rng: np.random.Generator, side: int = 24) -> Case:
    """Find the image of least total variation with four exact projections."""
    row, column = np.indices((side, side)).reshape(2, -1)
    rays = (row, column, row + column, row - column + side - 1)
    A = sparse.vstack([sparse.csr_array((np.ones(side**2), (r, np.arange(side**2)))) for r in rays])
    truth, x = np.zeros(side**2), cp.Variable(side**2)
    for down, across, radius, grey in rng.uniform([0.2, 0.2, 0.1, 0.2], [0.8, 0.8, 0.3, 1], (6, 4)):
        truth[np.hypot(row / side - down, column / side - across) < radius] = grey
    b = A @ truth
    start, variation = {"fun": None, "x0": np.zeros((side, side))}, TotalVariation(1.0)
    rays_held = {"variation": variation, "rays": Composed(Box(b, b), A)}
    forms = _orders(rays_held, **start, bounds=[(0, None)])
    start["constraints"] = LinearConstraint(A, b, b)
    forms["constraints"] = start | {"prox": variation, "bounds": [(0, None)]}
    forms["constraints, sign"] = start | {"prox": [NonNegative(), variation]}
    return Case(
        f"tomography, {side}", forms, lambda: _problem(_variation(x, side), A @ x == b, x >= 0)
    )


def denoising(rng: np.random.Generator, side: int = 32) -> Case:
    """Denoise an image under total variation, with x >= 0."""
    seen, x = image(side, False, int(rng.integers(100))).seen.ravel(), cp.Variable(side**2)
    variation = TotalVariation(0.1, (side, side))
    forms = _orders({"variation": variation, "sign": NonNegative()}, **_distance(seen))
    bounded = _distance(seen) | {"bounds": [(0, None)]}
    forms["bounds"] = bounded | {"prox": variation}
    forms["composed"] = bounded | {"prox": Composed(GroupL1(0.1, 0, (2, side**2)), _slopes(side))}
    return Case(
        f"denoising, {side}",
        forms,
        lambda: _problem(cp.sum_squares(x - seen) / 2 + 0.1 * _variation(x, side), x >= 0),
    )


def root_lasso(rng: np.random.Generator, n: int = 200) -> Case:
    """Minimize the norm of the misfit, not its square, plus the l1 norm."""
    (A, b), x = _regression(rng, n), cp.Variable(n)
    terms = {"l1": L1(2.0), "misfit": Composed(Shift(L2(), b), A)}
    forms = _orders(terms, fun=None, x0=np.zeros(n))
    return Case(
        f"square-root lasso, {n}", forms, lambda: _problem(cp.norm(A @ x - b) + 2 * cp.norm1(x))
    )


def pursuit(rng: np.random.Generator, n: int = 200) -> Case:
    """Minimize the l1 norm, with a limit on the misfit."""
    (A, b), x, radius = _regression(rng, n), cp.Variable(n), 0.1 * (n / 2) ** 0.5
    start, squares = {"fun": None, "x0": np.zeros(n)}, _squares(A, b)
    forms = _orders({"l1": L1(), "ball": Composed(Shift(L2Ball(radius), b), A)}, **start)
    limit = NonlinearConstraint(squares["fun"], -np.inf, radius**2 / 2, squares["jac"])
    forms["quadratic"] = start | {"prox": L1(), "constraints": limit}
    return Case(
        f"basis pursuit denoising, {n}",
        forms,
        lambda: _problem(cp.norm1(x), cp.norm(A @ x - b) <= radius),
    )


def overlapping_groups(rng: np.random.Generator, n: int = 200) -> Case:
    """Fit with two sets of groups of ten, which overlap by five."""
    (A, b), x = _regression(rng, n), cp.Variable(n)
    first, second = np.arange(n).reshape(-1, 10), np.arange(5, n - 5).reshape(-1, 10)
    terms = {"first": GroupL1(5.0, first.tolist()), "second": GroupL1(5.0, second.tolist())}
    forms, groups = _orders(terms, **_squares(A, b)), np.r_[first, second]
    copies = sparse.eye(n, format="csr")[groups.ravel()]
    forms["composed"] = _squares(A, b) | {"prox": Composed(GroupL1(5.0, 1, groups.shape), copies)}
    return Case(
        f"overlapping groups, {n}",
        forms,
        lambda: _problem(cp.sum_squares(A @ x - b) / 2 + 5 * sum(cp.norm(x[g]) for g in groups)),
    )


def group_pursuit(rng: np.random.Generator, n: int = 200) -> Case:
    """Minimize a group norm under exact measurements."""
    A, x = rng.standard_normal((n // 2, n)), cp.Variable(n)
    b, groups = A[:, : n // 10] @ rng.standard_normal(n // 10), GroupL1(1.0, 1, (n // 5, 5))
    start = {"fun": None, "x0": np.zeros(n)}
    forms = _orders({"groups": groups, "affine": Affine(A, b)}, **start)
    forms["constraints"] = start | {"prox": groups, "constraints": LinearConstraint(A, b, b)}
    norms = cp.norm(cp.reshape(x, (n // 5, 5), order="C"), axis=1)
    return Case(f"group pursuit, {n}", forms, lambda: _problem(cp.sum(norms), A @ x == b))


# Each with its usual size, and a small one.
CASES: dict[Callable[..., Case], tuple[int, int]] = {
    robust_pca: (20, 8),
    completion: (20, 8),
    correlation: (30, 6),
    portfolio: (500, 60),
    tomography: (24, 6),
    denoising: (32, 6),
    pursuit: (200, 20),
    overlapping_groups: (200, 20),
}
# No constant or rule of zols was chosen on these.
HELD_OUT: dict[Callable[..., Case], tuple[int, int]] = {
    sparse_and_low_rank: (20, 6),
    root_lasso: (200, 20),
    group_pursuit: (200, 20),
}
# Clarabel needs more than ten seconds for these.
LARGE: dict[Callable[..., Case], int] = {robust_pca: 60, correlation: 120}
