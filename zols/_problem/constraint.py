"""A constraint as it was stated, and the one place that calls its function and Jacobian."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from zols._base.budget import Budget
from zols._base.types import Array
from zols._base.user import call_user
from zols._base.vectors import max_norm
from zols._problem.hessian import Hessian
from zols._problem.space import Space
from zols.prox._interface import as_map

_SINGLE_EPS = float(np.finfo(np.float32).eps)
# A refinement tries central steps that shrink by this factor, at most so often.
_SHRINK, _TRIALS = 16.0, 6


@dataclass(frozen=True)
class Constraint:
    """``lower <= c(x) <= upper``, where c is ``matrix`` or ``fun``. It has been checked."""

    # As an error names it.
    name: str
    # Flat, with an entry for each row, or one for all until the constraint has been `sized`.
    lower: Array
    upper: Array
    matrix: Any = None
    # Functions of x alone, in the shape of x0. ``jac`` may be a scheme of differences instead.
    fun: Any = None
    jac: Any = None
    hessian: Hessian | None = None
    # For differences: the user's step for each entry of x, and a CSC array of J's entries.
    relative_step: Array | None = None
    absolute_step: Array | None = None
    pattern: Any = None

    def sized(self, rows: int) -> "Constraint":
        """Give the constraint with limits for each row, now that their number is known."""
        for word, side in ("lb", self.lower), ("ub", self.upper):
            if side.size not in (1, rows):
                raise ValueError(
                    f"the {word} of {self.name} has {side.size} entries, but the constraint has "
                    f"{rows} values"
                )
        if self.pattern is not None and self.pattern.shape[0] != rows:
            raise ValueError(
                f"the finite_diff_jac_sparsity of {self.name} must have shape "
                f"{(rows, self.pattern.shape[1])}"
            )
        if self.lower.size == self.upper.size == rows:
            return self
        return replace(self, lower=np.full(rows, self.lower), upper=np.full(rows, self.upper))


class ConstraintFunction:
    """Evaluates a constraint in one run. Its first value, at the start, fixes its size."""

    def __init__(self, given: Constraint, space: Space, budget: Budget) -> None:
        self.name, self.fun, self.jac = given.name, given.fun, given.jac
        self.space, self.budget = space, budget
        self.nfev = self.njev = 0
        self.eps, self.size = self.space.eps, 0
        self._last: tuple[Array | None, Any] = None, None
        start = self.space.start
        self.size = self.values(start).size
        self.given = given.sized(self.size)
        self._typical = np.where(start != 0, np.abs(start), max_norm(start) or 1.0)
        # The fitted steps, and where they were fitted.
        self._steps: Any = None
        self._fitted_at = start
        self._pattern = pattern = given.pattern
        self._groups = np.arange(start.size) if pattern is None else _group(pattern)

    def values(self, x: Array) -> Array:
        """Give the function's values."""
        if self._last[0] is None or not np.array_equal(x, self._last[0]):
            self._last = x, self._call(self.space.shaped(x), float)
        return self._last[1]

    def _call(self, x: Array, dtype: type) -> Array:
        self.budget.check_time()
        self.nfev += 1
        values = self._numbers(call_user(self.fun, x), "fun", dtype).ravel()
        if self.nfev > 1 and values.size != self.size:
            raise ValueError(
                f"the fun of {self.name} returned {values.size} values, but {self.size} before"
            )
        return values

    def _numbers(self, result: Any, role: str, dtype: type = float) -> Array:
        try:
            array = np.asarray(result)
            if result is None or array.dtype.kind not in "iufO" + "c" * (dtype is complex):
                raise TypeError
            self.eps = _SINGLE_EPS if array.dtype == np.float32 else self.eps
            return array.astype(dtype)
        except (TypeError, ValueError):
            raise TypeError(
                f"the {role} of {self.name} must return real numbers, but returned {result!r}"
            ) from None

    def jacobian(self, x: Array, c: Array) -> Any:
        """Give the Jacobian at x, where the values are c. A sparse one stays sparse."""
        self.njev += 1
        if not callable(self.jac):
            return self._differences(x, c, self._step_at(x))
        J, shape = call_user(self.jac, self.space.shaped(x)), (self.size, x.size)
        if sparse.issparse(J):
            J = sparse.csr_array(J.reshape(1, -1) if J.ndim == 1 else J, dtype=float, copy=True)
        elif isinstance(J, LinearOperator):
            J = as_map(J, f"the jac of {self.name}") if self.njev == 1 else J
        else:
            J = np.atleast_1d(self._numbers(J, "jac", complex if self.space.complex else float))
            J = np.ascontiguousarray(J).view(float)
            if J.size == self.size * x.size and (len(J) == self.size or 1 in shape):
                J = J.reshape(shape)
        if J.shape != shape:
            raise ValueError(
                f"the jac of {self.name} must return shape {shape}, a row for each value and a "
                f"column for each variable, but returned {J.shape}"
            )
        return J

    def refine(self, x: Array, c: Array) -> bool:
        """Move to central differences, at the steps where they agree best with shorter ones."""
        far = max_norm(x - self._fitted_at) > 0.1 * max_norm(x)
        if callable(self.jac) or self.jac == "cs" or not (self._steps is None or far):
            return False
        self.jac, self._steps = "3-point", None
        # The user's steps may have to span noise, so the search stays above them.
        given = self._given_steps(x)
        floor = 0.0 if given is None else given
        steps = np.maximum(self._usual_steps(x), floor)
        best, least, J = steps.copy(), np.full(x.size, np.inf), self._differences(x, c, steps)
        for _ in range(_TRIALS):
            if not (allowed := steps / _SHRINK >= floor).any():
                break
            shorter = self._differences(x, c, steps / _SHRINK)
            rows = np.asarray(abs(shorter).sum(axis=1)).ravel()
            change = abs(J - shorter).T @ (1 / np.where(rows > 0, rows, 1))
            better = allowed & (change < least / 2)
            best[better], least = steps[better], np.where(better, change, 0)
            if not (least > self.eps**0.5).any():
                break
            J, steps = shorter, steps / _SHRINK
        self._steps, self._fitted_at = best, x
        return True

    def _step_at(self, x: Array) -> Array:
        if self._steps is not None:
            return self._steps
        given = self._given_steps(x)
        return self._usual_steps(x) if given is None else given

    def _usual_steps(self, x: Array) -> Array:
        share = self.eps ** {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1}[self.jac]
        return np.maximum(np.abs(x), self._typical) * share

    def _given_steps(self, x: Array) -> Array | None:
        steps = self.given.absolute_step
        if self.given.relative_step is not None:
            steps = np.maximum(np.abs(x), self._typical) * self.given.relative_step
        if steps is None or self.jac == "cs":
            return steps
        # As in SciPy, a step that x would not feel gives way to the usual one.
        return np.where(self.space.round(x + steps) != x, steps, self._usual_steps(x))

    def _differences(self, x: Array, c: Array, steps: Array) -> Any:
        """Difference within the bounds. Columns that share no row move together."""
        lower, upper = self.space.bounds or (-np.inf, np.inf)
        above, below = upper - x, x - lower
        sign = np.where((above >= 2 * steps) | (above >= below), 1, -1)
        central = (self.jac == "3-point") & (np.minimum(above, below) >= steps)
        first = np.where(central, steps, sign * np.minimum(steps, np.maximum(above, below) / 2))
        ends = [self.space.confine(self.space.round(x + k * first)) for k in (1, 2 - 3 * central)]
        a, b = ends[0] - x, ends[1] - x
        # The weights of the two changes in the slope. Bounds that fix a variable give it none.
        weights = [b / a / (b - a), a / b / (a - b)] if self.jac == "3-point" else [1 / a]
        weights = [np.where(np.isfinite(w), w, 0) for w in weights]
        pattern = self._pattern
        J = np.zeros((self.size, x.size)) if pattern is None else np.zeros(pattern.nnz)
        columns: Any = (
            None if pattern is None else np.repeat(np.arange(x.size), np.diff(pattern.indptr))
        )
        for group in range(self._groups.max() + 1):
            moved = self._groups == group
            if self.jac == "cs":
                point = (x + 1j * steps * moved).reshape(self.space.shape)
                changes = [(self._call(point, complex).imag, 1 / steps)]
            else:
                changes = [
                    (self._call(self.space.shaped(np.where(moved, end, x)), float) - c, w)
                    for end, w in zip(ends, weights, strict=False)
                ]
            for change, w in changes:
                if pattern is None:
                    J[:, group] += w[group] * change
                else:
                    own = moved[columns]
                    J[own] += w[columns[own]] * change[pattern.indices[own]]
        if pattern is None:
            return J
        return sparse.csc_array((J, pattern.indices, pattern.indptr), shape=pattern.shape).tocsr()


def _group(pattern: Any) -> Array:
    """Give each column the first group in which no other column has any of its rows."""
    used: list[set[int]] = [set() for _ in range(pattern.shape[0])]
    groups = []
    for rows in np.split(pattern.indices, pattern.indptr[1:-1]):
        taken = set().union(*(used[row] for row in rows))
        groups.append(min(set(range(len(taken) + 1)) - taken))
        for row in rows:
            used[row].add(groups[-1])
    return np.array(groups)
