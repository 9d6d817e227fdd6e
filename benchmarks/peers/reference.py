"""The minimum F* of each problem, by second-order and active-set methods that owe zols nothing.

Every least-squares problem is reduced to SciPy's ``nnls``, which ends on the exact active set.
The cubic is solved globally through its secular equation, and the rest by Newton's method.
"""

import inspect
from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import brentq, nnls

from benchmarks.harness.cache import cached
from benchmarks.problems.arrays import Array
from benchmarks.problems.objectives import Cubic, LeastSquares, dense
from benchmarks.problems.problem import Problem
from zols.prox import L1, L1Ball, NonNegative


def minimum(problem: Problem, solve: Callable[[Problem], Array] | None = None) -> float:
    """Return F*, from the cache if this problem was solved before.

    ``solve`` takes the place of `minimizer` where that is too slow.
    """
    # What a problem computes at one point tells it from any other.
    probe = np.cos(np.arange(problem.x0.size))
    key = repr((problem.name, problem.prox, problem.fun(probe), problem.jac(probe).tolist()))
    source = inspect.getfile(solve) if solve else __file__
    return cached(key, source, lambda: problem.total((solve or minimizer)(problem)))


def minimizer(problem: Problem) -> Array:
    """Return a feasible point whose value is F* up to rounding."""
    smooth, prox = problem.smooth, problem.prox
    if isinstance(smooth, Cubic):
        return _cubic(smooth)
    if isinstance(smooth, LeastSquares) and prox is not None:
        basis, factor = np.linalg.qr(dense(smooth.matrix))
        target = basis.T @ smooth.targets
        if isinstance(prox, L1):
            return _lasso(factor, target, prox.weight / 2)
        if isinstance(prox, L1Ball):
            return _ball(prox.radius * factor, target) * prox.radius
        if isinstance(prox, NonNegative):
            return _nonnegative(factor, target)
    return _newton(problem)


def _nonnegative(matrix: Array, target: Array) -> Array:
    """Minimize ``||matrix @ x - target||`` over x >= 0, with the columns rescaled."""
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths <= 1e-14 * lengths.max()] = np.inf
    return nnls(matrix / lengths, target, maxiter=100 * lengths.size)[0] / lengths


def _mix(columns: Array, last_row: Array) -> Array:
    """Fit the last unit vector by a non-negative mix of the columns, extended by one row."""
    stacked = np.vstack([columns, last_row])
    return _nonnegative(stacked, np.eye(len(stacked))[-1])


def _lasso(matrix: Array, target: Array, weight: float | Array) -> Array:
    """Minimize ``||matrix @ x - target||**2 / 2 + ||weight * x||_1``.

    The dual is a least-distance problem, and x is made of its multipliers.
    """
    size = np.linalg.norm(target)
    both = np.hstack([matrix, -matrix])
    excess = (both.T @ target - np.resize(weight, both.shape[1])) / size
    mix = _mix(both, excess)
    positive, negative = np.split(mix * size / (1 - excess @ mix), 2)
    return positive - negative


def _ball(matrix: Array, target: Array) -> Array:
    """Minimize ``||matrix @ x - target||`` on the unit l1 ball, the hull of 2n vertices."""
    vertices = (np.hstack([matrix, -matrix]) - target[:, None]) / np.linalg.norm(target)
    mix = _mix(vertices, np.ones(vertices.shape[1]))
    positive, negative = np.split(mix / mix.sum(), 2)
    return positive - negative


def _cubic(cubic: Cubic) -> Array:
    """Solve ``(H + shift) x = -g`` with ``shift = M ||x|| / 2`` and H + shift positive definite."""
    values, vectors = np.linalg.eigh(cubic.hessian)
    gradient = vectors.T @ cubic.gradient

    def excess(shift: float) -> float:
        return float(cubic.weight / 2 * np.linalg.norm(gradient / (values + shift)) - shift)

    low = max(-values[0], 0.0) + 1e-13 * np.abs(values).max()
    high = low + np.sqrt(cubic.weight * np.linalg.norm(gradient))
    return -vectors @ (gradient / (values + brentq(excess, low, high, xtol=1e-300, maxiter=500)))


def _newton(problem: Problem) -> Array:
    """Take damped (proximal) Newton steps from the origin until no step lowers F."""
    x = np.zeros_like(problem.x0)
    value = problem.total(x)
    for _ in range(5000):
        direction = _newton_point(problem, x) - x
        for length in 0.5 ** np.arange(50):
            trial = problem.total(x + length * direction)
            if trial < value:
                x, value = x + length * direction, trial
                break
        else:
            return x
    raise RuntimeError(f"Newton's method did not settle on {problem.name}")


def _newton_point(problem: Problem, x: Array) -> Array:
    """Minimize the second-order model at x, damped slightly in each variable's own units."""
    hessian, gradient = problem.smooth.hess(x), problem.jac(x)
    diagonal = np.diag(hessian)
    factor = cholesky(hessian + np.diag(np.where(diagonal > 0, 1e-11 * diagonal, 1.0)))
    if problem.prox is None:
        return x - cho_solve((factor, False), gradient)
    if isinstance(problem.prox, L1):
        target = factor @ x - solve_triangular(factor, gradient, trans="T")
        return _lasso(factor, target, problem.prox.weight)
    raise NotImplementedError(f"no reference solver for {problem.name} with {problem.prox!r}")
