"""Least squares at the next weights of a path, on the Gram matrix that the last run left.

With an elastic net and a box, each weight takes a small solve or two; a whole run for each would
spend most of its time on setting up. The lasso's solution even follows a line until its face
changes.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from zols._base.options import Options
from zols._base.status import Ending
from zols._base.types import Array
from zols._functions.objective import Point
from zols._linear.gram import AGREEMENT, Hessian, rounding_of_gradient, tolerances
from zols._linear.net import Net
from zols._linear.pivoting import PIVOTS, pivot
from zols._linear.standard_form import StandardForm

# A working set is held against all of A after this many weights, which share one visit to it.
_BATCH = 8
# A line is tried at this many weights at once. Its rounding grows by about as many times.
_AHEAD = 32


class Sweep:
    """Goes on from a run that has ended on the Gram matrix of some rows of x, or of all."""

    def __init__(
        self, form: StandardForm, rows: Array | None, hessian: Hessian, anchor: Point, end: Array
    ) -> None:
        """``anchor`` has f and its gradient from A itself, and ``end`` is the run's last u."""
        assert anchor.f is not None
        assert anchor.g is not None
        self.form, self.hessian, self._whole = form, hessian, rows is None
        self._rows: Any = slice(None) if rows is None else rows
        self._origin, self._slope = anchor.x[self._rows], anchor.g[self._rows]
        self._value, self._scale = anchor.f, form.user.scale.ravel()
        # The last two solutions, each with its multiple of h.
        self._last = self._before = 1.0, end[self._rows]

    def results(self, multiples: Array, options: Options) -> Iterator[OptimizeResult]:
        """Solve for multiples of the run's h, up to the first that needs a run of its own."""
        form, gtol = self.form, options.gtol
        limited = min(options.maxiter, options.maxfun) <= PIVOTS or options.maxtime < math.inf
        # On shifted columns, the user's own gradient can be far from the one that is known here.
        if not form.net or limited or options.history or (gtol is not None and not form.faithful):
            return
        net, own = form.net.scaled(self._scale), form.net.scaled(self._scale, self._rows)
        batch = max(multiples.size, 1) if self._whole else _BATCH
        for first in range(0, multiples.size, batch):
            some, accepted = multiples[first : first + batch], []
            points, pivots = self._solve(own, some)
            if points:
                nets = net.times(some[: len(points), None])
                accepted = self._accepted(nets, np.array(points), pivots, gtol)
            yield from accepted
            if len(accepted) < some.size:
                return

    def _solve(self, net: Net, multiples: Array) -> tuple[list[Array], list[int]]:
        """Give the solutions and their numbers of pivots, for as long as pivoting succeeds."""
        points, pivots, straight = list[Array](), list[int](), not net.l2.any()
        while (k := len(points)) < multiples.size:
            multiple, last = float(multiples[k]), self._last[1]
            guess = self._line(multiple)
            start = net.confine(np.where(guess * last > 0, guess, 0.0))
            found = pivot(self.hessian, self._origin, self._slope, net.times(multiple), start)
            if found is None:
                break
            self._before, self._last = self._last, (multiple, found.x)
            points.append(found.x)
            pivots.append(found.pivots)
            if (
                straight
                and found.pivots == 1
                and not np.count_nonzero((found.x == 0) != (last == 0))
            ):
                ahead = self._still_minima(net, multiples[k + 1 : k + 1 + _AHEAD, None])
                points += list(ahead)
                pivots += [0] * len(ahead)
                if len(ahead):
                    self._last = float(multiples[len(points) - 1]), points[-1]
        return points, pivots

    def _line(self, multiple: Any) -> Array:
        """Follow the line through the last two solutions, to a multiple or a column of them."""
        (first, before), (second, last) = self._before, self._last
        return last + (multiple - second) / (second - first or math.inf) * (last - before)

    def _still_minima(self, net: Net, multiples: Array) -> Array:
        """Give the points of that line, up to the first that is no minimum."""
        points = net.confine(self._line(multiples))
        gradients = self._slope + (points - self._origin) @ self.hessian.matrix
        residuals = gradients + np.clip(-gradients, *net.times(multiples).slopes(points))
        negligible = rounding_of_gradient(points, self.hessian.stiffest)
        return points[: _leading(np.abs(residuals).max(axis=1) <= _AHEAD * negligible)]

    def _accepted(self, net: Net, own: Array, pivots: list[int], gtol: float | None) -> list[Any]:
        """Give the results, up to the first point that A itself does not bear out."""
        form, rows, moves = self.form, self._rows, own - self._origin
        u, g = np.zeros((2, len(own), self._scale.size))
        u[:, rows], g[:, rows] = own, self._slope + moves @ self.hessian.matrix
        f = self._value + np.einsum("ij,ij->i", moves, self._slope + g[:, rows]) / 2
        penalty, expanded = net.value(u), f.copy()
        slope_error, value_error = tolerances(u, f, form.curvature)
        value_error += AGREEMENT * np.abs(f + penalty)
        # A is asked about the columns outside a set, wherever the Gram matrix's rounding could
        # matter, and at the last point.
        slopes, values = self.hessian.errors(moves, self._value)
        asked = (slopes > slope_error) | (values > value_error) | (not self._whole)
        asked[-1] = True
        f[asked], g[asked] = self._evaluate(u[asked])
        subgradient = np.clip(-g, *net.slopes(u))
        good = np.abs(g + subgradient).max(axis=1) <= slope_error
        good &= np.abs(f - expanded) <= value_error
        good &= asked | good[asked].all()
        jac = np.array([form.user.slope_outward(one) for one in g])
        optimality = np.abs(jac + subgradient / self._scale).max(axis=1)
        if gtol is not None:
            good &= optimality <= gtol
        columns = (f + penalty).tolist(), penalty.tolist(), optimality.tolist(), asked.tolist()
        fields = zip(u[: _leading(good)], jac, pivots, *columns, strict=False)
        return [self._result(*row) for row in fields]

    def _evaluate(self, us: Array) -> tuple[Array, Array]:
        """Give f and its gradient by u at some points, from A."""
        variables = self.form.variables
        points = [Point(variables.outward(u)) for u in us]
        self.form.design.evaluate_all(points)
        gradients = [variables.slope_inward(point.g) for point in points if point.g is not None]
        return np.array([point.f for point in points]), np.array(gradients)

    def _result(
        self, u: Array, jac: Array, pivots: int, F: float, h: float, optimality: float, asked: bool
    ) -> OptimizeResult:
        return OptimizeResult(
            x=self.form.user.outward(u),
            fun=F,
            penalty=h,
            jac=jac,
            optimality=optimality,
            step=self.hessian.step,
            nit=pivots,
            nfev=1 + asked,
            njev=1 + pivots + asked,
            nhev=0,
            nprox=0,
            nqn=pivots,
            status=0,
            success=True,
            message=Ending.CONVERGED.message,
        )


def _leading(marks: Array) -> int:
    """Count the marks before the first that is False."""
    return marks.size if marks.all() else int(marks.argmin())
