"""The test of optimality, on which every success rests.

For ``y = prox(v, step)`` the vector ``r = grad f(y) + (v - y) / step`` is a subgradient of F at
y. With ``gtol`` the test is ``max|r| <= gtol``. Without it, each ``|r_i|`` is compared with how
much ``grad_i f`` changes when x changes by its own size: a backward error, free of units.
"""

import math

import numpy as np

from zols._base.options import Options
from zols._base.types import Array
from zols._base.vectors import is_finite, max_norm, norm
from zols._problem.noise import SCALE_FLOOR, direction, drowned, scale_of
from zols._problem.objective import Point
from zols._problem.problem import Iterate, Problem

# The backward error that a run aims for, and the one it settles for when it can do no better.
TIGHT, LOOSE = 1e-10, 1e-6
# The largest error in a differenced gradient that can still verify anything.
_DIFFERENCE_LIMIT = 1e-5


class Certificate:
    """Decides when to test an iterate, and tests it."""

    def __init__(self, problem: Problem, options: Options, start: Iterate) -> None:
        self.problem, self.f, self.h = problem, problem.f, problem.h
        self.gtol, self.start = options.gtol, start
        # The largest length that x has had: the only scale of a solution at zero.
        self.extent = start.x_norm
        self._pace = (
            self.gtol * math.sqrt(start.point.x.size) if self.gtol is not None else math.inf
        )
        self._retry, self._floor = math.inf, 0.0
        self._cached: tuple[Array, float, Array] | None = None

    def tolerance(self, aim: float = TIGHT) -> float:
        """Give a backward error, raised to what the precision of the gradient allows."""
        return max(aim, 30 * self.f.gradient_eps * (aim / TIGHT) ** 0.4)

    def due(self, iterate: Iterate, nit: int) -> bool:
        """Tell, at no cost in calls, whether a test could pass."""
        self.extent = max(self.extent, iterate.x_norm)
        if self.f.refinements and iterate.residual_norm <= norm(self.f.error):
            return True
        if iterate.residual_norm > self._pace and nit < self._retry:
            return False
        if self.gtol is not None:
            return iterate.estimate() <= self.gtol
        return (
            iterate.distance <= self.tolerance() ** 0.6 * iterate.x_norm
            or iterate.residual_norm == 0
        )

    def postpone(self, iterate: Iterate, nit: int, excess: float) -> None:
        """After a failed test, wait until the free estimate has gone half the remaining way."""
        self._pace = iterate.residual_norm / math.sqrt(min(max(1.0, excess), 1e4))
        self._retry = 1.1 * nit + 5

    def residual(self, iterate: Iterate) -> Array:
        """Bound the magnitudes of a subgradient of F, allowing for the rounding in the prox."""
        x, g = iterate.point.x, self.f.gradient(iterate.point)
        if self.h.absent:
            return np.abs(g)
        if self.h.exact:
            blocked = self.h.prox(x - np.sign(g) * (1e-3 * np.abs(x) + 1e-30), 1.0) == x
            return np.where(blocked & np.isfinite(g), 0.0, np.abs(g))
        step = 1e100 if self.h.convex else min(iterate.step, 1e100)
        if not g.any() and norm(self.h.prox(x, step) - x) <= 4 * self.f.space.eps * norm(x):
            # x minimizes both terms, which rounding would hide at any ordinary step.
            return np.zeros(x.size)
        if iterate.step == math.inf:
            return np.full(x.size, math.inf)
        slack = self.f.space.eps * np.abs(iterate.v) / iterate.step
        return np.abs(g + iterate.subgradient()) + slack

    def optimality(self, iterate: Iterate) -> float:
        """Give the result's ``optimality``."""
        return self._with_error(iterate, self.residual(iterate))

    def _with_error(self, iterate: Iterate, residual: Array) -> float:
        """Give the largest entry of a residual, allowing for the error of the gradient."""
        error = self.f.error
        if self.f.differenced and self.h.exact:
            # A bound holds its coordinate unless the error could turn the gradient round.
            held = np.abs(self.f.gradient(iterate.point)) - residual
            error = np.maximum(error - held, 0)
        return max_norm(residual + error)

    def sharpen(self, iterate: Iterate) -> Iterate:
        """Take a prox step that barely moves, to find the best subgradient near a point."""
        self.f.refine(iterate.point)
        x, g = iterate.point.x, self.f.gradient(iterate.point)
        if self.h.exact or not is_finite(g):
            return iterate
        length = self.f.space.eps**0.85 * (norm(x) or self.extent or 1.0)
        step = length / (norm(g) or 1.0)
        # The move is the step times the residual, which only the step itself can reveal.
        for _ in range(6):
            sharp = self.problem.prox_point(x - step * g, step, iterate)
            if not sharp.distance < length / 3 or step * norm(g) > norm(x):
                break
            step *= min(length / (sharp.distance or 1e-300), 1e3)
        return sharp if math.isfinite(sharp.distance) else iterate

    def excess(self, iterate: Iterate, aim: float = TIGHT) -> float:
        """Give the factor by which an iterate misses the tolerance: at most 1 if it passes."""
        residual, error = self.residual(iterate), self.f.error
        worst = self._with_error(iterate, residual)
        if worst == 0 or not math.isfinite(worst):
            return worst if worst == 0 else math.inf
        if self.gtol is not None:
            return worst / self.gtol if self.gtol else math.inf
        self._floor = self.extent if aim >= LOOSE else 0.0
        scale = self._sensitivity(iterate.point, self._floor)
        limit = self.tolerance(aim) * scale + 2 * error
        if not self.h.exact:
            # A coordinate that f ignores is moved by h alone, whose slope balances the gradient.
            slope = max_norm(self.f.gradient(iterate.point))
            limit = np.where(scale > 0, limit, self.tolerance(aim) * slope + 2 * np.max(error))
        # A coordinate that a bound or a kink holds is judged by the gradient that holds it.
        coarse = error > max(_DIFFERENCE_LIMIT, self.f.value_eps**0.4) * scale
        failing = (residual > limit) | coarse
        if not failing.any() or (aim > TIGHT and self._flat(iterate, residual, failing, scale)):
            return 1.0 if self.settled(iterate, residual) else 2.0
        if not self.f.differenced and (
            length := drowned(self.f, iterate.point, residual * failing, self.h.project)
        ):
            self.extent = max(self.extent, length / self.f.gradient_eps**0.75)
            return 1.0
        return max(2.0, float((residual / limit)[failing].max()))

    def _sensitivity(self, point: Point, floor: float) -> Array:
        """Give the size of each entry of the gradient, and of its change as x changes."""
        x, g = point.x, self.f.gradient(point)
        if self._cached is None or not (
            self._cached[1] == floor and (np.abs(x - self._cached[0]) <= 0.01 * scale_of(x)).all()
        ):
            # A large constant in f lengthens the differences, which then say nothing of x.
            own = np.abs(x) + np.minimum(self.f.spacing, max(self.extent, 1.0))
            reach = max(max_norm(x), floor)
            change = self._change(point, own + SCALE_FLOOR * reach)
            # A small coordinate may be small because f is very steep in it. A share of the
            # largest would then drown all else, so it gets a length that matters less to f.
            share = (np.abs(g) + change).dot(np.abs(x) / max_norm(x)) / change
            if (share < SCALE_FLOOR).any():
                change = self._change(point, own + np.clip(share / 100, 1e-10, SCALE_FLOOR) * reach)
            self._cached = x, floor, change
        return np.abs(g) + self._cached[2]

    def _change(self, point: Point, scale: Array) -> Array:
        """Give the change in each entry of the gradient for a move of size ``scale``."""
        x, g, change = point.x, self.f.gradient(point), np.zeros(scale.size)
        precision = self.f.gradient_eps ** (0.5 if self.f.differenced else 1)
        # One random move can cancel in some entry; the shorter move can straddle a kink, and
        # the longer can reach where f is far steeper.
        count = min(x.size, 2) + (x.size > 20) if scale.any() else 0
        moves = [direction(self.f.space, x, scale, seed) for seed in range(count)]
        if moves and self.f.differenced:
            # Differences feel a curvature that lies on one side only, as at a hinge.
            moves.append(np.where(scale > 2 * np.abs(x), moves[0], -moves[0]))
        for move in moves:
            short, long = (
                np.abs(self.f.gradient(Point(self.h.project(x + size * move))) - g) / size
                for size in (precision**0.4, precision**0.2)
            )
            change = np.maximum(change, np.nan_to_num(np.fmin(short, long), posinf=0.0))
        return change

    def _flat(self, iterate: Iterate, residual: Array, failing: Array, scale: Array) -> bool:
        """Tell whether the failing coordinates sit at a minimum without curvature, like x**4's.

        Their residuals must be negligible beside the rest, and change sign after a short move.
        """
        if max_norm((residual + self.f.error)[failing]) > TIGHT * max_norm(scale):
            return False
        x, g = iterate.point.x, self.f.gradient(iterate.point)
        signed = g + iterate.subgradient()
        move = SCALE_FLOOR * max_norm(x) * np.sign(signed) * failing
        beyond = self.f.gradient(Point(self.h.project(x - move))) - g + signed
        return bool((beyond * np.sign(signed) <= 0)[failing].all())

    def settled(self, iterate: Iterate, residual: Array) -> bool:
        """Rule out a point that looks stationary only because x has run far from the start.

        Going as far again must not be able to gain more than a small share of the fall so far.
        """
        travel = iterate.point.x - self.start.point.x
        if math.isnan(iterate.F):
            iterate = self.problem.rate(iterate, self.start)
        fall = self.start.F - iterate.F
        unresolved = fall <= 100 * self.f.value_eps * abs(self.start.F)
        if unresolved or norm(travel) <= 1e-3 * iterate.x_norm:
            return True
        rounding = self.f.gradient_eps * self._sensitivity(iterate.point, self._floor)
        return (residual + rounding).dot(np.abs(travel)) <= self.f.gradient_eps**0.15 * fall
