"""Looking for the two faults that a small residual cannot show: a wrong gradient, and no bottom."""

import math

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.vectors import norm
from zols._engines.rule import usable
from zols._problem.noise import direction, measure_noise, scale_of
from zols._problem.objective import Point
from zols._problem.problem import Iterate, Problem


def check_gradient(problem: Problem, point: Point, extent: float) -> None:
    """End the run if the values of f near a point contradict the user's gradient."""
    if problem.f.claimed and _contradicts(problem, point, extent):
        measure_noise(problem.f, point)
        if _contradicts(problem, point, extent):
            raise Stop(Ending.WRONG_GRADIENT)


def _contradicts(problem: Problem, point: Point, extent: float) -> bool:
    """Compare a change in f with the trapezoid rule on the gradient, along a random line.

    A wrong gradient leaves a defect in proportion to the length; curvature and noise do not.
    """
    f, x = problem.f, point.x
    value, g = f.value(point), f.gradient(point)
    move = direction(f.space, x, scale_of(x, extent) if x.any() else np.full(x.size, extent or 1.0))
    length, last = f.value_eps ** (1 / 3), math.nan
    while length < 0.5:
        probe = Point(problem.h.project(x + length * move))
        s, change = probe.x - x, f.value(probe) - value
        if not math.isfinite(change):
            return False
        other = f.gradient(probe)
        defect = (change - float((g + other).dot(s)) / 2) / length
        bulk = float((np.abs(g) + np.abs(other - g) / length).dot(np.abs(s))) / length
        negligible, noise = f.gradient_eps**0.35 * bulk, 30 * f.noise(value) / length
        if abs(defect) > max(negligible, noise):
            if not math.isnan(last):
                return abs(defect - last) <= 0.2 * abs(defect)
            last = defect
        elif noise <= 100 * negligible or not math.isnan(last):
            return False
        length *= 8
    return False


class Scout:
    """Looks far ahead along the recent path, for as long as F falls ever faster.

    Steps that curvature keeps short would take for ever to show that a valley has no end.
    """

    def __init__(self, problem: Problem, start: Iterate) -> None:
        self.problem, self.due = problem, 8
        self._mark, self._fall, self._window = start, math.inf, 8
        self.unit = max(1.0, start.x_norm)
        self._moves: list[float] = []
        self._deep = -1e100 * max(1.0, abs(start.F))

    def check(self, iterate: Iterate) -> None:
        """Take note of an iterate, and end the run if it has run away."""
        if not self.problem.h.trusted:
            self._moves.append(iterate.distance)
        if iterate.x_norm > 1e50 * self.unit or self._deep > iterate.F:
            raise Stop(Ending.UNBOUNDED)
        # f flattens out for ever, as the logistic loss does on separable data.
        if (
            iterate.step > 1e200
            and iterate.residual_norm < 1e-200 * self.unit
            and iterate.distance > 0
        ):
            raise Stop(Ending.UNBOUNDED)

    def circling(self, iterate: Iterate) -> bool:
        """Tell whether many iterations have led no further than a few do.

        An inexact prox keeps x moving, and without h's value every move seems to lower F.
        """
        if self.problem.h.trusted or len(self._moves) < 64:
            return False
        return norm(iterate.point.x - self._mark.point.x) < 3 * float(np.mean(self._moves))

    def look(self, iterate: Iterate, nit: int) -> Iterate | None:
        """Give a point far lower than the iterate, if the line through the last mark has one."""
        problem, mark, earlier, self._moves = self.problem, self._mark, self._fall, []
        self._mark, self._fall = iterate, mark.F - iterate.F
        found, reach = None, 16.0
        while self._fall > max(earlier, 100 * problem.noise(iterate)):
            v = iterate.v + reach * (iterate.point.x - mark.point.x)
            ahead = problem.prox_point(v, iterate.step, iterate)
            if not (math.isfinite(ahead.distance) and usable(problem.f.value(ahead.point))):
                break
            if iterate.F - reach * self._fall / 2 < (ahead := problem.rate(ahead, iterate)).F:
                break
            self.check(ahead)
            found, reach = ahead, reach * 8
        self.due = nit + (self._window if found is None else 16)
        self._window = 2 * (self.due - nit)
        return found
