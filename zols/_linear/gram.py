"""Least squares through the Gram matrix, which stands in for A until A confirms the answer."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import pinvh
from scipy.linalg.lapack import dpocon, dpotrf, dpotrs
from scipy.optimize import OptimizeResult

from zols._base.budget import Budget
from zols._base.types import Array
from zols._base.vectors import EPS, max_norm
from zols._functions.objective import Objective, Point
from zols._functions.space import Space
from zols._linear.standard_form import StandardForm, UsersView
from zols._linear.variables import Variables
from zols._problem.iterate import Iterate

# The share of F, and of the residual's pull on a column, by which A and its Gram matrix may differ:
# a tenth of the least fall that the verification heeds.
AGREEMENT = 1e-10
# The roundings that a sum over a row or a column of A is allowed.
_ROUNDINGS = 8
# A matrix is regular if its least eigenvalue is this many times its rounding error.
_REGULAR = 1e3


def rounding_of_gradient(x: Array, curvature: float) -> Any:
    """Give the largest gradient that the rounding of x could cause."""
    return _ROUNDINGS * EPS * curvature * np.abs(x).sum(axis=-1)


def tolerances(x: Array, f: Any, curvature: float) -> tuple[Any, Any]:
    """Give the negligible error of a gradient of least squares, and the rounding of its value.

    x and f may have a first axis for several points.
    """
    # The largest gradient that the misfit could cause.
    pull, rounding = (2 * abs(f) * curvature) ** 0.5, rounding_of_gradient(x, curvature)
    return AGREEMENT * pull + rounding, rounding * (pull + rounding) / curvature


class Hessian:
    """The Hessian in u, raised by its rounding error so that it stays positive definite."""

    # The last entries that were solved on, and their Cholesky factor.
    _factored: tuple[bytes, Array | None] = b"", None

    def __init__(
        self, by_x: Array, variables: Variables, more: float = 0.0, shiftable: Array | None = None
    ) -> None:
        """Raise it by ``more`` of its size too, and along the marked rows' common shifts."""
        scale, pivot, offsets = variables
        self.matrix = matrix = by_x.copy()
        by_row = matrix.reshape(*scale.shape, *scale.shape)
        if offsets is not None:
            by_row -= offsets[:, None, None, None] * by_row[pivot]
            by_row -= by_row[:, :, pivot, None] * offsets[:, None]
        matrix *= scale.reshape(-1, 1)
        matrix *= scale.ravel()
        self.stiffest = float(matrix.diagonal().max())
        if shiftable is not None and scale.shape[1] > 1:
            by_row[shiftable, :, shiftable] += self.stiffest / scale.shape[1]
        # A column of zeros has no error, but needs a curvature all the same.
        sizes = np.maximum(by_x.diagonal() * scale.ravel() ** 2, self.stiffest)
        self._error = _ROUNDINGS * EPS * math.sqrt(len(matrix)) * sizes + more * self.stiffest
        matrix.ravel()[:: len(matrix) + 1] += self._error

    def errors(self, moves: Array, value: float) -> tuple[Array, Array]:
        """Bound the errors of an expansion's gradient and value, for each move from its anchor."""
        # The matrix is off by its rounding, and by as much again for having been raised.
        square = moves**2 @ self._error
        return 2 * np.sqrt(self._error.max() * square), square + _ROUNDINGS * EPS * value

    def solve_on(self, index: Array, extra: Array, v: Array) -> Array | None:
        """Solve on some entries, with an addition to the diagonal; None if that is not definite."""
        if (factor := self._factor(index, extra)) is None:
            return None
        solution = dpotrs(factor, v.take(index))[0]
        return solution if math.isfinite(solution.dot(solution)) else None

    def softest(self, free: Array, extra: Array) -> float:
        """Estimate the least eigenvalue on the marked entries, with an addition to the diagonal."""
        if not (index := free.nonzero()[0]).size:
            return math.inf
        factor = self._factor(index, extra)
        return 0.0 if factor is None else float(dpocon(factor, 1.0)[0])

    def _factor(self, index: Array, extra: Array) -> Array | None:
        added = extra.take(index)
        if (face := index.tobytes() + added.tobytes()) != self._factored[0]:
            self._factored = b"", None
            matrix = self.matrix.take(index, 0).take(index, 1)
            matrix.ravel()[:: index.size + 1] += added
            factor, failed = dpotrf(matrix.T, clean=False, overwrite_a=True)
            self._factored = face, None if failed else factor
        return self._factored[1]

    def is_singular(self) -> bool:
        """Tell whether rounding leaves the inverse fewer than about three digits."""
        size = len(self.matrix)
        return self.softest(np.ones(size, bool), np.zeros(size)) < _REGULAR * self._error.max()

    def __mul__(self, factor: float) -> "Hessian":
        other = object.__new__(Hessian)
        other.matrix, other.stiffest = self.matrix * factor, self.stiffest * factor
        other._error = self._error * factor
        return other

    @cached_property
    def step(self) -> float:
        """A step that always lowers F: no eigenvalue exceeds the largest sum over a row."""
        return 1 / float(np.abs(self.matrix).sum(axis=1).max())

    @cached_property
    def _inverse(self) -> Array:
        return pinvh(self.matrix, atol=2 * self._error.max())

    def solve(self, v: Array) -> Array:
        """Apply the pseudo-inverse."""
        return self._inverse @ v


class Quadratic(Objective):
    """f expanded about an anchor, at which its value and gradient come from A itself.

    The Gram matrix squares the condition number, but its error enters only with the distance
    from the anchor. A new anchor at the answer therefore refines it.
    """

    confined = claimed = False

    def __init__(
        self, hessian: Hessian, anchor: Point, rows: Array | None, space: Space, budget: Budget
    ) -> None:
        """Take the Hessian in some rows, outside which the anchor is zero; or in all."""
        super().__init__(space, budget)
        assert anchor.f is not None
        assert anchor.g is not None
        own = slice(None) if rows is None else rows
        self.hessian, self._x, self._f, self._g = hessian, anchor.x[own], anchor.f, anchor.g[own]

    def curvature(self, start: Point, end: Point, s: Array) -> float:
        return float(s.dot(self.hessian.matrix.dot(s)))

    def noise(self, value: float) -> float:
        return max(super().noise(value), _ROUNDINGS * EPS * self._f)

    def _expand(self, point: Point) -> tuple[Array, Array]:
        if point.image is None:
            move = point.x - self._x
            point.image = move, self.hessian.matrix.dot(move)
        return point.image

    def _evaluate(self, point: Point) -> None:
        self.budget.spend_values(1)
        move, change = self._expand(point)
        point.f = self._f + float(move.dot(self._g)) + float(move.dot(change)) / 2

    def _differentiate(self, point: Point) -> None:
        self.budget.njev += 1
        point.g = self._g + self._expand(point)[1]


class Claim:
    """An answer that has passed on a `Quadratic`, and has yet to be held against A."""

    def __init__(
        self, form: StandardForm, view: UsersView, iterate: Iterate, gtol: float | None
    ) -> None:
        self.form, self.view, self.iterate, self.gtol = form, view, iterate, gtol

    def agrees(self, true: Point) -> bool:
        """Tell whether what was verified holds for f itself, which is known at the same point.

        The gradients may differ by the residual that passed, and by what rounding leaves open.
        """
        form, problem, point = self.form, self.view.problem, self.iterate.point
        f, g, curvature = form.f.value(true), form.f.gradient(true), form.curvature
        passed = max_norm(problem.residual(self.iterate)) if self.iterate.step < math.inf else 0.0
        slope, value = tolerances(true.x, f, curvature)
        return max_norm(g[self.view.entries] - problem.f.gradient(point)) <= passed + slope and abs(
            f - problem.f.value(point)
        ) <= value + AGREEMENT * abs(self.iterate.F)

    def describe(self) -> dict[str, Any]:
        """Give the fields of the result, as the Gram matrix has them, until `confirm`."""
        f, expanded = self.view.problem.f, self.iterate.point
        point = Point(expanded.x)
        original = self.form.f.original(point)
        original.f = f.value(expanded)
        original.g = self.form.variables.slope_outward(f.gradient(expanded))
        return self.form.describe(point, lambda: math.nan)

    def confirm(self, true: Point, result: OptimizeResult) -> bool:
        """Put A's own figures into the result, and tell whether they bear out its success."""
        form, subgradient = self.form, self.view.subgradient(self.iterate, true)
        fields = form.describe(true, partial(form.optimality, true, subgradient))
        result.update(fields, nfev=result.nfev + 1, njev=result.njev + 1)
        return self.agrees(true) if self.gtol is None else result.optimality <= self.gtol


def confirm_all(unconfirmed: list[tuple[Claim, OptimizeResult]]) -> list[OptimizeResult]:
    """Hold results on one loss against A, in one visit to the data. Give those that fail."""
    if not unconfirmed:
        return []
    points = [Point(claim.iterate.point.x) for claim, _ in unconfirmed]
    pairs = list(zip(unconfirmed, points, strict=True))
    design = unconfirmed[0][0].form.design
    design.evaluate_all([claim.form.f.original(point) for (claim, _), point in pairs])
    return [result for (claim, result), point in pairs if not claim.confirm(point, result)]
