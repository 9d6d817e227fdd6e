"""The paper's linesearch on function values, which all engines share.

At a point x with gradient g, a trial step gives ``y = prox(x - step * g, step)`` and
``s = y - x``. With ``D(t) = f(x + t s) - f(x) - t <g, s>``, the rule is

    D(2) - D(1) <= rho * |s|**2 / (2 * step)

For convex f it implies ``D(1) <= rho * |s|**2 / (2 * step)``, which is all the proofs use.
"""

import math
from typing import NamedTuple

from zols._base.options import Options
from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import is_finite, norm
from zols._problem.noise import measure_noise
from zols._problem.objective import Point
from zols._problem.problem import Iterate, Problem

# A step aims this far below the longest that the last probes allowed, so that it rarely fails.
SAFETY = 0.9
# Values decide a trial only when the allowance exceeds their noise by this factor.
RESOLUTION = 100.0
_SHORTEST, _LONGEST = 1e-290, 1e290


class Trial(NamedTuple):
    """The outcome of trying one step."""

    iterate: Iterate
    accepted: bool
    # How many times longer the step could be, were f quadratic. NaN if f was not finite.
    room: float
    # Whether values of f could resolve the move.
    resolved: bool = False


class Search:
    """Tries steps, and keeps in ``step`` the one to try next."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.f, self.h, self.options = problem.f, problem.h, options
        self.step = options.step0 or math.nan
        # Whether an accepted point must also have a finite gradient.
        self.careful = False
        # How often values refused a step that gradients then found far too short.
        self.conflicts = 0
        self._failures = self._streak = 0
        self._value = self._room = 0.0
        self._measured_at = math.inf

    def descend(self, base: Point) -> Trial:
        """Find a step from an accepted point."""
        self._value = self.f.value(base)
        if math.isnan(self.step):
            return self._first(base)
        while not (trial := self.attempt(base, settled=True)).accepted:
            pass
        return trial

    def attempt(self, base: Point, settled: bool = False, boldness: int = 0) -> Trial:
        """Try the current step, and shorten it if it fails. f is known at a ``settled`` base."""
        trial = self._try(base, self.step, settled)
        if settled and not (trial.iterate.distance or self._failures or self.options.paper):
            trial = self._lengthen(base, trial)
        if not trial.accepted:
            self._back_off(base, trial, boldness)
        elif self._failures:
            self.conflicts += not trial.resolved and trial.room > 10
            self._failures = 0
        return trial

    def grow(self, trial: Trial, growth: float) -> None:
        """After a success, lengthen the step by at most ``growth``, as far as the probes allow.

        Unless the user set the factor, it rises for as long as it alone holds the step back.
        """
        if self.options.growth is None:
            growth = max(growth, 1.1 ** ((self._streak // 6) ** 2))
        else:
            growth = self.options.growth
        factor = SAFETY * trial.room
        self._streak = min(self._streak + 1, 30) if factor > 4 * growth else 0
        if trial.iterate.distance > 0:
            self.step = min(trial.iterate.step * min(max(factor, 1), growth), _LONGEST)

    def resolves(self, allowance: float, value: float, slope: float, iterate: Iterate) -> bool:
        """Tell whether values near ``value`` can decide a test with this allowance.

        Rounding x moves f by ``eps * slope * |x|``. And if f is a sum of terms that cancel,
        its noise can reach ``eps * curvature * |x|**2`` however small f itself is.
        """
        eps = self.f.space.eps
        noise = self.f.noise(value) + eps * slope * iterate.x_norm
        return allowance > RESOLUTION * noise and iterate.distance > eps**0.5 * iterate.x_norm

    def suspect_noise(self, point: Point, allowance: float) -> None:
        """Measure the noise in f, unless that was done when allowances were much the same."""
        if allowance < 1e-3 * self._measured_at and math.isfinite(self.f.value(point)):
            self._measured_at = allowance
            measure_noise(self.f, point)

    def guess(self, base: Point) -> float:
        """Give a first step that does not depend on the units of f, and stays within reach."""
        g = self.f.gradient(base)
        if not is_finite(g):
            raise Stop(Ending.BAD_JAC)
        slope, reach = norm(g) or 1.0, 4 * max(1.0, norm(base.x))
        step = min(max((abs(self.f.value(base)) / slope or 1.0) / slope, _SHORTEST), _LONGEST)
        for _ in range(8):
            moved = norm(self.h.prox(base.x - step * g, step) - base.x)
            if moved <= 1.5 * reach:
                break
            step = max(step * max(1e-40, reach / moved), _SHORTEST)
        return step

    def _first(self, base: Point) -> Trial:
        """Search in both directions from the guess."""
        self.step, far = self.guess(base), 1e30 * max(1.0, norm(base.x))
        best, ceiling, boost = None, math.inf, 10.0
        for _ in range(200):
            trial = self.attempt(base, settled=True, boldness=4)
            step = trial.iterate.step
            if not trial.accepted:
                ceiling = step
            elif trial.room < 2 or trial.iterate.distance <= (best.iterate.distance if best else 0):
                return trial
            else:
                best = trial
                self.step, boost = step * min(SAFETY * trial.room, boost), min(boost**2, 1e8)
            if best:
                floor = best.iterate.step
                if ceiling < 3 * floor or best.iterate.distance > far or floor > 1e280:
                    break
                if not 1.5 * floor < self.step < ceiling / 1.2:
                    self.step = math.sqrt(floor) * math.sqrt(ceiling)
        self._failures, self._measured_at = 0, math.inf
        if best is None:
            return self.descend(base)
        self.step = best.iterate.step
        return best

    def _lengthen(self, base: Point, trial: Trial) -> Trial:
        """Tell a fixed point from a step so short that it rounds away."""
        slope = 0.0 if self.h.exact else norm(self.f.gradient(base))
        for power in range(1, 9):
            step = min(self.step * 10.0 ** (power**2), _LONGEST)
            # Beyond this, x itself is lost in the rounding of the prox's argument.
            if step * slope > 1e8 * trial.iterate.x_norm:
                break
            longer = self._try(base, step, True)
            if longer.iterate.distance != 0:
                self.step = longer.iterate.step
                return longer
        return trial

    def _back_off(self, base: Point, trial: Trial, boldness: int) -> None:
        """Jump to the step that the probes allowed; trust them more with each failure."""
        self._failures += 1
        factor = shrink = self.options.shrink
        if not self.options.paper:
            deepest = 0.1 ** min(self._failures + boldness, 20)
            wanted = math.sqrt(deepest) if math.isnan(trial.room) else SAFETY * trial.room
            factor = min(max(wanted, deepest), shrink)
        # On a smooth f the room grows as the step shrinks. In noise it does not.
        if trial.resolved and self._failures >= 3 and trial.room <= self._room:
            self.suspect_noise(base, trial.iterate.distance * trial.iterate.residual_norm)
        self._room = trial.room
        self.step *= factor
        if self.step < _SHORTEST:
            self.step, self._failures = math.nan, 0
            if not math.isfinite(trial.iterate.distance):
                raise Stop(Ending.BAD_PROX)
            raise Stop(Ending.BAD_FUN if math.isnan(trial.room) else Ending.PRECISION)

    def _try(self, base: Point, step: float, settled: bool) -> Trial:
        f, g = self.f, self.f.gradient(base)
        v = g * -step
        v += base.x
        if not self.h.absent:
            v = f.space.round(v)
        end = Point(self.h.prox(v, step))
        s = end.x - base.x
        moved = norm(s)
        iterate = Iterate(end, v, step, math.nan, moved, norm(base.x), s, moved / step)
        if moved == 0:
            # What is known at a momentum point may come from a combination, not from f itself.
            iterate.point = base if settled else end
            finite = usable(f.value(iterate.point))
            return Trial(iterate, finite, 1.0 if finite else math.nan)
        if not math.isfinite(moved):
            return Trial(iterate, False, math.nan)
        allowance = self.options.rho * moved * iterate.residual_norm / 2
        slope = iterate.residual_norm if self.h.absent else norm(g)
        resolved = self.resolves(allowance, self._value, slope, iterate)
        if resolved:
            room = self._room_by_values(base, end, s, allowance, settled)
            accepted = room >= 1
        else:
            # The inequality that the rule stands for. On a quadratic the rule itself would
            # accept two thirds as much, and the step keeps to that.
            curvature = f.curvature(base, end, s) if usable(f.value(end)) else math.nan
            room = _ratio(allowance, curvature)
            accepted, room = room >= 1, room / 1.5
        if accepted and self.careful and not is_finite(f.gradient(end)):
            accepted, room = False, math.nan
        if accepted:
            self._value = f.value(end)
        return Trial(iterate, accepted, room, resolved)

    def _room_by_values(
        self, base: Point, end: Point, s: Array, allowance: float, settled: bool
    ) -> float:
        """Apply the rule: give its right side divided by its left."""
        f, rho, alpha = self.f, self.options.rho, self.options.alpha
        slope = float(f.gradient(base).dot(s))
        beyond = end.x + (s if alpha == 2 else (alpha - 1) * s)
        further = math.nan
        if not f.confined or f.space.contains(beyond):
            further = f.values(end, f.point(beyond, (alpha, end), (1 - alpha, base)))[1]
        if not usable(value := f.value(end)):
            return math.nan
        # With alpha = 2 this changes nothing; otherwise it gives the smooth remark's rule.
        allowance *= (2 * alpha - 4 + rho) / rho
        if math.isfinite(further):
            room = _ratio(allowance, further - value - (alpha - 1) * slope)
        else:
            # The probe left the bounds or the domain. The same rule on the half step stays on
            # the segment, and gives the same conclusion.
            middle = f.point(end.x - s / 2, (0.5, end), (0.5, base))
            room = _ratio(allowance / (2 * alpha - 2), value - f.value(middle) - slope / 2)
        if settled:
            # Without convexity the rule can accept a rise, so its conclusion is tested too.
            room = min(room, _ratio(allowance / (alpha - 1), value - f.value(base) - slope))
        return room


def usable(value: float) -> bool:
    """Tell whether a value of f is finite. Minus infinity ends the run."""
    if value == -math.inf:
        raise Stop(Ending.UNBOUNDED)
    return math.isfinite(value)


def _ratio(allowance: float, excess: float) -> float:
    return math.inf if -math.inf < excess <= 0 else allowance / abs(excess)
