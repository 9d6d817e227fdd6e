"""When to test a point. A test costs calls, and the schedule none.

The schedule cannot make a success false. It decides how much more accurate than required a
success usually is, and how soon it comes.
"""

import math

import numpy as np

from zols._base.options import Options
from zols._base.types import Array
from zols._base.vectors import norm
from zols._engines.rule import RESOLUTION
from zols._problem.noise import CERTAIN, imprecise
from zols._problem.problem import Iterate, Problem
from zols._verify.conditions import sizes_of

# A run has converged when its next step would move x by this share of its size or its travel, or by
# this many roundings in low precision, and change F by this share of its noise.
_STILL, _ROUNDINGS, _UNFELT = 1e-10, 30, 1e-4
# A quasi-Newton step goes all the way to the minimum, so it may be this many times as long.
_NEWTON = 30
# While Newton steps converge quadratically, it must be this many times shorter than that.
_QUADRATIC = 3000
# A first step this much longer than that suggests that the start is a solution.
_WARM = 1e4
# So does a slope that would change F by this share over the size of x.
_LEVEL = 1e-4
# The solution is likely to be zero when x has shrunk to this share of x0.
_VANISHED = 1e-8
# After this many iterations without progress, noise may have been reached.
_IDLE = 5
# A slow run is first tested after this many iterations, and then at each doubling.
_SLOW = 100
# After a failed test, the next waits for this many iterations, and this share of all of them.
_WAIT, _WAIT_SHARE = 3, 0.1
# After a look at ftol or xtol, the next waits for this share of all iterations.
_REACH_SHARE = 0.3


class Schedule:
    """Tells from free estimates whether a test could pass."""

    def __init__(self, problem: Problem, options: Options, start: Iterate) -> None:
        self.problem, self.f, self.options, self.start = problem, problem.f, options, start
        self._resume, self._slow, self._suspect = 0.0, _SLOW, False
        self._gtol_at = self._reach_at = 0.0
        self._vanished = 0.0 if options.paper else _VANISHED * start.x_norm
        # No entry can exceed gtol where the residual's length is below this.
        self._within_gtol = (options.gtol or -1.0) * math.sqrt(start.point.x.size)

    def within_gtol(self, iterate: Iterate, nit: int) -> bool:
        """Tell whether the residual seems to meet ``gtol``."""
        if iterate.residual_norm > self._within_gtol or nit < self._gtol_at:
            return False
        if due := iterate.estimate() <= (self.options.gtol or 0.0):
            self._gtol_at = nit + _WAIT_SHARE * nit
        return due

    def reach(self, iterate: Iterate, previous: Iterate, nit: int) -> tuple[float, Array] | None:
        """Give the fall and the move that ``ftol`` and ``xtol`` let pass, if the last step did.

        Each is absolute, but relative where F or x is small: no method of SciPy's is stricter.
        """
        ftol, xtol = self.options.ftol or 0.0, self.options.xtol or 0.0
        if not (ftol or xtol) or nit < self._reach_at:
            return None
        fall = ftol * min(max(abs(iterate.F), self.start.F - iterate.F), 1.0)
        fall *= fall > RESOLUTION * self.problem.noise(iterate)
        x = iterate.point.x
        move = xtol * np.minimum(sizes_of(iterate, self.start), 1.0) if xtol else np.zeros(1)
        if not (0 <= previous.F - iterate.F < fall or (np.abs(x - previous.point.x) < move).all()):
            return None
        self._reach_at = nit + 1 + _REACH_SHARE * nit
        return fall, np.broadcast_to(move, x.shape)

    def level(self, slope: float) -> bool:
        """Tell whether F is so level at the start that a test is cheaper than a first step."""
        level = 0 < slope * self.start.x_norm <= _LEVEL * abs(self.start.F)
        return level and not self.f.differenced and self.f.budget.nit < self.f.budget.maxiter

    def warm(self, first: Iterate) -> bool:
        """Tell whether the first step has changed so little that the start deserves a test."""
        if self._resume or first.estimate() <= (self.options.gtol or -1.0):
            return False
        return (
            first.distance <= _WARM * self._still() * first.x_norm
            or abs(self.start.F - first.F) <= self.problem.noise(first)
            or self.f.limits(first.point.x, self.start.point.x)
        )

    def near_origin(self, iterate: Iterate) -> bool:
        """Tell, once in a run, that x has all but vanished."""
        near = 0 < iterate.x_norm < self._vanished
        self._vanished = 0.0 if near else self._vanished
        return near

    def converged(self, iterate: Iterate, previous: Iterate, nit: int) -> bool:
        """Tell whether the last step suggests that the run has converged."""
        f = self.f
        if nit < self._resume:
            return False
        if isinstance(f.error, np.ndarray) and iterate.residual_norm <= norm(f.error):
            return True
        if iterate.residual_norm == 0:
            return True
        # The next step, over the last.
        ahead, unfelt = 1.0, _UNFELT
        if iterate.residual is not None and 0 < previous.residual_norm < math.inf:
            ahead = min(iterate.residual_norm / previous.residual_norm, 1.0) / _NEWTON
            unfelt *= _NEWTON
            # One more such step costs less than the search for a valley that it saves.
            ahead *= _QUADRATIC if f.hess and ahead * _NEWTON**2 < 1 else 1
        if ahead * iterate.distance > self._still() * (iterate.x_norm + self.start.x_norm):
            return False
        x = iterate.point.x
        if iterate.residual is not None:
            slopes, move = np.abs(iterate.residual), np.abs(x - previous.point.x)
        else:
            move = np.abs(x - previous.point.x if iterate.move is None else iterate.move)
            slopes = move / iterate.step
        move *= ahead
        move -= CERTAIN * f.space.eps * np.maximum(np.abs(x), np.abs(x - self.start.point.x))
        return slopes.dot(move) <= unfelt * f.noise(iterate.F)

    def doubtful(self, iterate: Iterate, previous: Iterate, idle: int, nit: int) -> bool:
        """Tell whether to ask if a run has reached the noise in f, or is badly scaled."""
        if nit >= self._slow:
            # New units are of no use to a run that may take no more steps.
            return self.f.budget.nit < self.f.budget.maxiter
        if nit < self._resume:
            return False
        if imprecise(self.f, iterate.F) and self.problem.noise(iterate) >= previous.F - iterate.F:
            return True
        return self._suspect or idle == _IDLE

    def suspect(self) -> None:
        """Note that values of f have contradicted its gradient."""
        self._suspect = True

    def postpone(self, nit: int) -> None:
        """Note that a test has failed."""
        self._suspect = False
        self._resume = nit + _WAIT + _WAIT_SHARE * nit
        self._slow = max(self._slow, 2 * nit) if nit >= self._slow else self._slow

    def _still(self) -> float:
        return max(_STILL, _ROUNDINGS * self.f.gradient_eps)
