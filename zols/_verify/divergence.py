"""Whether F has no minimizer: it falls without bound, or towards a limit that it never reaches."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import norm
from zols._engines.rule import RESOLUTION, usable
from zols._problem.objective import Point
from zols._problem.problem import Iterate, Penalty, Problem

# No data put a minimizer this many times further away, or lower, than the start.
_FAR, _DEEP = 1e50, 1e100
# A ray is first followed for this share of the travel, then this many times further each time, and
# F is taken never to rise if it is flat this many travels away, or still falls this many times the
# size of x0 away, where rounding begins to bend the ray.
_FIRST, _FURTHER, _FLAT, _ENDLESS = 1e-3, 16, 1e6, 1e14
# A run has all but ended if F's last fall is this share of the whole. It still travels if its
# last move is this share of the whole.
_ENDED, _TRAVELS = 1e-6, 0.01
# From this look on, which comes after 256 iterations, travel alone is a reason to follow the ray.
_MANY_LOOKS = 6
# F fades, rather than arrives, if this share of its fall is left at this share of the way to
# where it becomes flat. A square that arrives has 1/16 left, and an exponential 1e-12 or less.
_FADED, _MOST_OF_THE_WAY = 1e-8, 0.75
# That fall is counted from this share of the way, since F may have a pole where the ray begins.
_LITTLE_OF_THE_WAY = 0.01
# This many bisections find that place within a tenth, among thirty orders of magnitude.
_BISECTIONS = 10


class Divergence:
    """Watches a run for signs that it has no end."""

    def __init__(self, problem: Problem, start: Iterate) -> None:
        self.problem, self.start = problem, start
        self._far, self._deep = _FAR * max(1.0, start.x_norm), -_DEEP * max(1.0, abs(start.F))
        self._mark, self._fall = (start.point.x, start.F), math.inf
        # Whether F had all but ceased to fall at the last look, and the number of looks.
        self.crawling, self._looks = False, 0

    def check(self, iterate: Iterate) -> None:
        """End the run if an iterate has run away."""
        if iterate.x_norm > self._far or self._deep > iterate.F:
            raise Stop(Ending.UNBOUNDED)

    def look_ahead(self, iterate: Iterate) -> Iterate | None:
        """Give a far lower point on the line from the last call's iterate, if F falls ever faster.

        Steps that curvature keeps short would take for ever to show that a valley has no end.
        """
        problem, (x, F), earlier = self.problem, self._mark, self._fall
        self._mark, self._fall = (iterate.point.x, iterate.F), F - iterate.F
        self._looks += 1
        move, found, reach = iterate.point.x - x, None, 16.0
        self.crawling = self._fall <= _ENDED * (self.start.F - iterate.F)
        travels = norm(move) > _TRAVELS * norm(iterate.point.x - self.start.point.x)
        if travels and (self.crawling or self._looks >= _MANY_LOOKS):
            check_minimizer(problem, self.start, iterate, problem.noise(iterate))
        while self._fall > max(earlier, RESOLUTION * problem.noise(iterate)):
            ahead = problem.prox_point(iterate.unscaled().v + reach * move, iterate.step, iterate)
            if not (math.isfinite(ahead.distance) and usable(problem.f.value(ahead.point))):
                break
            ahead = problem.rate(ahead, iterate)
            # F must keep to half of its pace.
            if iterate.F - reach * self._fall / 2 < ahead.F:
                break
            self.check(ahead)
            found, reach = ahead, reach * 8
        return found


def check_minimizer(
    problem: Problem,
    start: Iterate,
    end: Iterate,
    noise: float,
    feasible: Callable[[Point], bool] = lambda point: True,
) -> None:
    """End the run if F never rises on some feasible ray through the end, nor stops falling.

    The run's own way is one candidate. The ray from the origin is another, since it widens every
    margin of a classifier, wherever the run began.
    """
    h, x, fall = problem.h, end.point.x, max(start.F - end.F, 0.0)
    endless, fell = _ENDLESS * max(start.x_norm, 1.0), fall > RESOLUTION * noise
    if not fell and RESOLUTION * norm(x - start.point.x) > endless:
        # x has run so far that its rounding is a hundredth of the fall, or more.
        raise Stop(Ending.UNBOUNDED)
    if problem.f.random or not h.trusted:
        return

    def F(travel: Array, t: float) -> float:
        wanted = x + (t - 1) * travel
        point = Point(h.project(wanted))
        # A ray that meets the edge of the domain ends there.
        inside = norm(point.x - wanted) <= h.space.eps**0.5 * norm(wanted)
        if t > 1 and not (inside and feasible(point)):
            return math.nan
        return problem.f.value(point) + (h.value(point.x) or 0.0)

    rays = [x - start.point.x] if fell else []
    if start.x_norm or not fell:
        rays.append(x)
    for ray in rays:
        travel = _unbounded_part(h, x, ray)
        if travel.any() and _recedes(
            partial(F, travel), end.F, noise, fall, endless / norm(travel)
        ):
            raise Stop(Ending.UNBOUNDED)


def _unbounded_part(h: Penalty, x: Array, travel: Array) -> Array:
    """Leave out the coordinates that would meet a bound."""
    if h.absent or not h.separable:
        return travel
    far = x + _ENDLESS * travel
    return np.where(np.abs(h.project(far) - far) <= h.space.eps * np.abs(far), travel, 0.0)


def _recedes(
    F: Callable[[float], float], limit: float, noise: float, fall: float, endless: float
) -> bool:
    """Tell whether F falls for ever from ``F(1) = limit``, which a run reached by this fall.

    In floating point every such F becomes flat somewhere. It differs from one with a flat
    bottom, such as a squared hinge, in how it gets there.
    """
    beyond, falls = _FIRST, True
    while beyond < _FLAT or (falls and beyond < endless):
        if not (value := F(1 + beyond)) <= limit + min(noise * (1 + beyond), fall / 2):
            return False
        beyond, limit, falls = beyond * _FURTHER, min(limit, value), value < limit - noise
    if falls:
        return True
    low, high = 1 / _ENDLESS, 1 + beyond
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if F(middle) - limit <= noise else (middle, high)
    whole = F(_LITTLE_OF_THE_WAY * low) - limit
    if not RESOLUTION * noise < whole < math.inf:
        return False
    return F(_MOST_OF_THE_WAY * low) - limit < _FADED * whole
