"""The quadratic model at a point, and the primal-dual step on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zols._base.lazy import lazy
from zols._base.types import Array
from zols._base.vectors import EPS, every, largest, max_norm
from zols._derivatives.curvature import Hessian
from zols._functions.magnitudes import CERTAIN
from zols._functions.sizes import scale_of
from zols._interior.form import Program
from zols._interior.kkt import SOLVED, Factors, NoMinimum, System

# Until it is convex, H is shifted by a multiple of the metric, as in IPOPT: by a third of the
# last shift, which at first is this; then by so many times more; and never outside these limits.
FIRST_SHIFT, _GROWTH, _SHIFTS = 1e-3, 8.0, (1e-12, 1e16)
# A solution is near, and its active set worth a guess, when its errors are this share of the first.
NEAR = 1e-6
# A step goes this share of the way to the nearest limit.
INSIDE = 0.995
# A barrier pushes without end from a limit on one side. So it also costs this much for each unit
# of that distance, as in section 3.7 of Wächter and Biegler.
_DAMPING = 1e-4


class Direction(NamedTuple):
    """A move of w, with the multipliers of the rows and of the limits at its end."""

    d: Array
    y: Array
    z: Array
    # The change in the distance to each limit.
    widening: Array
    factors: Factors
    # For a solution of the model: the limits that it holds to.
    active: Array | None = None
    # The multipliers of the cones.
    conic: Array | float = 0.0


class Model:
    """Minimize ``g @ d + d @ H @ d / 2``, with ``c + J @ d = 0`` and w + d within its limits."""

    def __init__(
        self, program: Program, system: System, w: Array, g: Array, c: Array, unit: Array
    ) -> None:
        """``unit`` holds the sizes of the variables that are no slacks."""
        self.program, self.system, self.H, self.J = program, system, system.H, system.J
        self.w, self.g, self.c, self.room = w, g, c, program.room(w)
        self.curvature = program.curvature
        # The shift of the last factorization, the least to try, and the last one that was not 0.
        self.shift, self.least_shift, self.last_shift = 0.0, 0.0, FIRST_SHIFT
        self.measure(unit)
        self._first_rows = self.row_unit

    def measure(self, unit: Array) -> None:
        """Derive the sizes of the rows, of the slacks and of the objective from the units."""
        J, n = self.J, self.J.n
        rows = J.lengths(unit)
        if not every(sloped := rows > 0):
            rows = np.where(sloped, rows, np.abs(self.c) + J.gather(np.abs(self.w[n:])))
            rows[rows == 0] = 1
        self.row_unit, self.unit = rows, np.concatenate([unit, rows[J.row]])
        moves = self.unit * self.program.movable
        self.level = max_norm(self.g * moves) or scale_of(self.system.stiffness * moves[:n] ** 2)
        self.metric = self.level / (self.unit * self.unit)

    def plausible(self, y: Array) -> Array:
        """Give the multipliers that a step begins with: none that far outweighs the slope.

        Redundant rows would keep for ever what theirs once had to be: near a pole, or to make up
        for the errors of differences.
        """
        return y * (np.abs(y) * self.row_unit < self.level / NEAR**0.5)

    def slope(self, d: Array, y: Array) -> Array:
        """Give the gradient of the model's Lagrangian, without the limits."""
        return self.g + self.bend(d) + self.J.pull(y)

    def bend(self, d: Array) -> Array:
        """Multiply by the Hessian, with its shift."""
        product, n = self.curvature * d, self.H.size
        product[:n] += self.H.dot(d[:n])
        if self.shift:
            product[: self.J.n] += self.shift * (self.metric * d)[: self.J.n]
        return product

    def slope_terms(self, d: Array, y: Array) -> Array:
        """Give the sizes of the terms that make up the slope."""
        terms = np.abs(self.g) + self.J.pulled_sizes(np.abs(y))
        terms[: self.J.n] += self.system.stiffness * np.abs(d[: self.J.n])
        return terms

    @lazy
    def row_terms(self) -> Array:
        """The sizes of the terms that make up the rows."""
        return self.J.sizes(np.abs(self.w)) + np.abs(self.program.level)

    def damping(self, d: Array, margin: float = 1.0) -> Array:
        """Give the slope of a barrier's linear term, for mu = 1 and a start at w + d.

        It is in the first units, times the ``margin`` of them by which the start was moved. Those
        that keep up with x would let it drift on and on. But it pulls nothing back from its start.
        """
        p, unit = self.program, self.unit[: self.J.n].copy()
        unit[: p.n] = p.problem.unit
        rows = self.J.lengths(unit)
        unit = np.concatenate([unit, np.where(rows > 0, rows, self.row_unit)[self.J.row]])
        return p.scatter(p.side) / np.maximum(margin * unit / _DAMPING, np.abs(self.w + d))

    def unmet(self, d: Array) -> float:
        """Give the share of the rows' violation that a step leaves, beyond rounding.

        A step so long that its rounding hides that violation gains nothing by it.
        """
        size, moved = self._first_rows, self.J.sizes(np.abs(d))
        first, rounding = largest(np.abs(self.c) / size, 0.0), EPS**0.75 * moved
        if first > EPS**0.5:
            rounding = np.minimum(rounding, NEAR * first * size)
        else:
            first = max(largest(moved / size, first), EPS**0.5)
        left = np.abs(self.c + self.J.dot(d)) - rounding - EPS**0.75 * self.row_terms
        return largest(left / size, 0.0) / first

    def meets_rows(self, d: Array) -> bool:
        """Tell whether a step leaves next to none of the violation. Most leave only a rounding."""
        left = largest(np.abs(self.c + self.J.dot(d)) / self._first_rows)
        return left <= NEAR * EPS**0.5 or self.unmet(d) <= NEAR

    def noise(self, d: Array, y: Array) -> Array:
        """Give the rounding in Newton's equations, as `Factors.solve` takes it."""
        rows = self.row_terms + self.J.sizes(np.abs(d))
        return CERTAIN * EPS * np.concatenate([self.slope_terms(d, y)[: self.J.n], rows])

    def factor(self, diagonal: Array, system: System | None = None) -> Factors:
        """Factor with the limits' diagonal, at the least shift that is tried and is enough.

        Another ``system`` has the cones' curvature too.
        """
        diagonal, n = diagonal + self.curvature, self.J.n
        diagonal[self.program.fixed] = np.inf
        self.shift, first = self.least_shift, max(self.last_shift / 3, _SHIFTS[0])
        while self.shift < _SHIFTS[1]:
            shifted = diagonal.copy()
            shifted[:n] += self.shift * self.metric[:n]
            try:
                factors = Factors(system or self.system, shifted, self.metric)
            except NoMinimum:
                self.shift = self.shift * _GROWTH or first
            else:
                self.last_shift = self.shift or self.last_shift
                return factors
        raise NoMinimum

    def factor_rows(self) -> Factors:
        """Factor with the metric in place of the Hessian, which fits multipliers to a slope."""
        flat = self.program.algebra.system(Hessian.of(np.zeros(self.program.n), True), self.J)
        return self.factor(self.metric, flat)

    def newton(
        self,
        factors: Factors,
        slope: Array,
        c: Array,
        point: "Dual",
        target: Array | float,
        noise: Callable[[], Array],
        aim: float = SOLVED,
    ) -> Direction:
        """Give Newton's step towards ``room * z = target``, from a slope and the rows' values."""
        p, (y, z, room) = self.program, point
        d, dy = factors.solve(p.scatter(p.side * target / room) - slope, -c, noise, aim)
        widening = p.side * d[p.index]
        return Direction(d, y + dy, (target - z * widening) / room, widening, factors)


class Dual(NamedTuple):
    """The multipliers of the rows and of the limits, and the distance to each limit.

    The distance is kept apart from w, whose rounding it may be far below.
    """

    y: Array
    z: Array
    room: Array

    @property
    def gap(self) -> float:
        """The sum of the products that a solution makes 0."""
        return float(self.z.dot(self.room))


def longest(values: Array, changes: Array, share: float) -> float:
    """Give the longest step, at most 1, that uses up no more than a share of any value."""
    return share / largest(-changes / values, share)


def closing(point: Dual, step: Direction) -> Array:
    """Guess the active limits: their distances shrink faster than their multipliers (Tapia)."""
    return step.widening / point.room < step.z / point.z - 1
