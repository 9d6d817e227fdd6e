"""Whether a run still makes progress."""

import math

from zols._base.options import Options
from zols._base.vectors import norm
from zols._functions.magnitudes import PATIENCE, RESOLUTION
from zols._problem.problem import Iterate, Problem

# A long run may go without progress for this share of its iterations.
_SHARE = 1 / 3
# Without h's value F is only a bound, and can drift upwards. A move of this share of x is progress.
_MOVES = 1e-4
# Without it, too, every move of an inexact prox seems to lower F. The run is then going round in
# circles if at least this many iterations lead no further than this many would in a line.
_MANY, _FEW = 64, 3


class Stall:
    """Progress is a new least value of F, or of the residual while F stays at its least."""

    def __init__(self, problem: Problem, options: Options, start: Iterate) -> None:
        self.problem, self._ripples = problem, not options.restarts
        self._lowest, self._least_residual = start.F, math.inf
        # The iterations in all, and since the last progress.
        self._count = self._idle = 0
        self._mark, self._steps, self._path = start, 0, 0.0
        self.circling = False

    def forgive(self) -> None:
        """Start counting again, since the run goes on from a new point or with a new gradient."""
        self._idle, self._least_residual = 0, math.inf

    def stuck(self, iterate: Iterate, previous: Iterate) -> bool:
        """Take note of an iterate, and tell whether the run is stuck."""
        self._count += 1
        self._idle = 0 if self._progress(iterate) else self._idle + 1
        if iterate.point is previous.point or self._idle > max(PATIENCE, _SHARE * self._count):
            return True
        self.circling = not self.problem.h.trusted and self._circles(iterate)
        return self.circling

    def _progress(self, iterate: Iterate) -> bool:
        smaller = 0 < iterate.residual_norm < self._least_residual
        # An inexact gradient leads uphill to its own zero, in steps too short for values to refuse.
        if self._lowest > iterate.F or (smaller and not self._above(iterate)):
            self._lowest = min(self._lowest, iterate.F)
            self._least_residual = min(self._least_residual, iterate.residual_norm or math.inf)
            return True
        if not self.problem.h.trusted:
            return iterate.distance > _MOVES * iterate.x_norm
        # Momentum that is never restarted carries F up and down in long ripples.
        return self._ripples and self._above(iterate)

    def _above(self, iterate: Iterate) -> bool:
        rise = iterate.F - self._lowest
        return self.problem.h.trusted and rise > RESOLUTION * self.problem.noise(iterate)

    def _circles(self, iterate: Iterate) -> bool:
        self._steps, self._path = self._steps + 1, self._path + iterate.distance
        if self._steps < max(_MANY, self._count / 2):
            return False
        mark, mean = self._mark, self._path / self._steps
        self._mark, self._steps, self._path = iterate, 0, 0.0
        return norm(iterate.point.x - mark.point.x) < _FEW * mean
