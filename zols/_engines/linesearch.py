"""The length of the step: where the search starts, and how it shrinks and grows.

The rule tells by what ratio a trial passed or failed. On a quadratic that gives the longest step
exactly, so the search follows it, within limits that widen for as long as it proves right.
"""

import math

from zols._base.options import Options
from zols._base.status import Ending, Stop
from zols._base.vectors import is_finite, keep_heap, norm
from zols._derivatives.noise import measure_noise
from zols._engines.rule import Rule, Trial
from zols._functions.magnitudes import (
    BEYOND_DATA,
    CERTAIN,
    MANY_ROUNDS,
    MOST_ROUNDS,
    RESOLUTION,
    VISIBLE,
)
from zols._functions.objective import Point
from zols._functions.sizes import length_of
from zols._problem.problem import Problem

# A step aims this far below the longest that the last probes allowed, so that it rarely fails.
SAFETY = 0.9
# A step that has no momentum to lose may grow by this factor in each iteration.
LONE_GROWTH = 2.0
# Steps stay where their products with a gradient can still be represented.
_LONGEST = 1e290
# The k-th failure in a row cuts a step by at most this to the power k. A trial that is not finite
# gives no parabola, and so cuts by this.
CUT = 0.1
# The first step is only a guess, so its search begins as if it had failed this often.
_FIRST_CUTS = 4
# The first search multiplies the step by at most this at a time.
_BOOST = 10.0
# It ends when it knows the longest step within this factor: later steps find the rest.
_BRACKET = 3
# A prox's argument swamps x if it is longer by eps to this power: half of x's digits are lost.
_SWAMPED = -0.5
# After this many failures whose ratio does not improve, f's noise is the likely cause.
_ODD_FAILURES = 3
# The noise is measured again only when allowances have shrunk by this factor.
_REMEASURE = 1e-3


class Search:
    """Tries steps, and keeps in ``step`` the one to try next."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.f, self.h, self.options = problem.f, problem.h, options
        keep_heap(self.f.space.size)
        self.rule = Rule(problem, options)
        self.step = options.step0 or math.nan
        # How often values refused a step that gradients then found far too short.
        self.conflicts = 0
        self._failures = 0
        self._last_ratio = 0.0
        self._measured_at = math.inf

    def descend(self, base: Point) -> Trial:
        """Find a step from an accepted point."""
        self.rule.nearby_value = self.f.value(base)
        if math.isnan(self.step):
            # Only the trial that is kept needs its gradient.
            needed, self.rule.needs_gradient = self.rule.needs_gradient, False
            first, self.rule.needs_gradient = self._first(base), needed
            if first and (not needed or is_finite(self.f.gradient(first.iterate.point))):
                return first
        while not (trial := self.attempt(base, known=True)).accepted:
            pass
        return trial

    def attempt(self, base: Point, known: bool = False, cuts: int = 0) -> Trial:
        """Try the current step, and shorten it if it fails. f may be ``known`` at the base."""
        trial = self.rule.try_step(base, self.step, known)
        if not trial.accepted:
            self._backtrack(base, trial, cuts)
        elif self._failures:
            # Gradients contradict values if they allow far more than the step that values refused.
            self.conflicts += not trial.resolved and trial.ratio > CERTAIN
            self._failures = 0
        return trial

    def grow(self, trial: Trial, growth: float) -> None:
        """After a success, lengthen the step as far as the probes allow.

        That is by at most ``growth``, or by the user's own factor.
        """
        factor, growth = SAFETY * trial.ratio, self.options.growth or growth
        if trial.iterate.distance > 0 and not self._is_swamped(trial):
            self.step = min(trial.iterate.step * min(max(factor, 1), growth), _LONGEST)

    def guess(self, base: Point) -> float:
        """Give a first step that does not depend on the units of f, and stays within reach."""
        g = self.f.gradient(base)
        # It moves x by at most 1, as SciPy's methods do, since callers choose a start to choose a
        # valley. Far from the origin it must still be felt.
        slope, reach = length_of(g), max(1.0, VISIBLE * norm(base.x))
        step = min(max((abs(self.f.value(base)) / slope or 1.0) / slope, 1 / _LONGEST), _LONGEST)
        # Eight cuts of 1e-40 span all steps. A prox makes each inexact, hence the margin.
        for _ in range(8):
            distance = norm(self.h.prox(base.x - step * g, step) - base.x)
            if distance <= 1.5 * reach:
                break
            step = max(step * max(1e-40, reach / distance), 1 / _LONGEST)
        return step

    def _first(self, base: Point) -> Trial | None:
        """Search in both directions from the guess."""
        self.step, far = self.guess(base), BEYOND_DATA * max(1.0, norm(base.x))
        best, ceiling = None, math.inf
        for _ in range(MOST_ROUNDS):
            trial = self.attempt(base, known=True, cuts=_FIRST_CUTS)
            step, longest = trial.iterate.step, best.iterate.distance if best else 0
            held = trial.iterate.distance <= longest or self._is_swamped(trial)
            if not trial.accepted:
                ceiling = step
            elif trial.ratio < 2 or held or self._concave(base, trial):
                # The step could not be doubled, a set holds the point where it was, or f bends
                # down, so that a longer step would be blind.
                return trial
            else:
                best = trial
                self.step = step * min(SAFETY * trial.ratio, _BOOST, _LONGEST / step)
            if best:
                floor = best.iterate.step
                if ceiling < _BRACKET * floor or best.iterate.distance > far:
                    break
                # Bisect, unless the ratio points well inside the bracket.
                if not 1.5 * floor < self.step < ceiling / 1.2:
                    self.step = math.sqrt(floor) * math.sqrt(ceiling)
        self._failures, self._measured_at = 0, math.inf
        self.step = best.iterate.step if best else self.step
        return best

    def _is_swamped(self, trial: Trial) -> bool:
        """Tell whether a set has taken back nearly all of a step. A flat f lets any step pass."""
        if self.h.exact or self.options.paper:
            return False
        return norm(trial.iterate.v) > self.f.space.eps**_SWAMPED * max(trial.iterate.x_norm, 1.0)

    def _concave(self, base: Point, trial: Trial) -> bool:
        f, end, move = self.f, trial.iterate.point, trial.iterate.move
        assert move is not None
        linear = float(f.gradient(base).dot(move))
        return trial.resolved and f.value(end) - f.value(base) - linear < -abs(linear) / RESOLUTION

    def _backtrack(self, base: Point, trial: Trial, cuts: int) -> None:
        """Jump to the step that the probes allowed; trust them more with each failure."""
        self._failures += 1
        factor = shrink = self.options.shrink
        if not self.options.paper:
            deepest = CUT ** min(self._failures + cuts, MANY_ROUNDS)
            wanted = math.sqrt(deepest) if math.isnan(trial.ratio) else SAFETY * trial.ratio
            factor = min(max(wanted, deepest), shrink)
        # On a smooth f the ratio grows as the step shrinks. In noise it does not.
        if trial.resolved and self._failures >= _ODD_FAILURES and trial.ratio <= self._last_ratio:
            self._suspect_noise(base, trial.iterate.distance * trial.iterate.residual_norm)
        self._last_ratio = trial.ratio
        self.step *= factor
        if self.step < 1 / _LONGEST:
            self.step, self._failures = math.nan, 0
            if not math.isfinite(trial.iterate.distance):
                raise Stop(Ending.BAD_PROX)
            raise Stop(Ending.BAD_FUN if math.isnan(trial.ratio) else Ending.PRECISION)

    def _suspect_noise(self, point: Point, allowance: float) -> None:
        if allowance < _REMEASURE * self._measured_at:
            self._measured_at = allowance
            measure_noise(self.f, point)
