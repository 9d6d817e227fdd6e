"""The paper's rule, which accepts or refuses a step by values of f alone.

At a point x with gradient g, a trial step gives ``y = prox(x - step * g, step)`` and
``s = y - x``. With ``D(t) = f(x + t s) - f(x) - t <g, s>``, the rule is

    D(2) - D(1) <= rho * |s|**2 / (2 * step)

For convex f it implies ``D(1) <= rho * |s|**2 / (2 * step)``, which is all the proofs use.
The right side is called the allowance.
"""

import math
from typing import NamedTuple

from zols._base.options import Options
from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import is_finite, norm
from zols._functions.magnitudes import RESOLUTION
from zols._functions.objective import Objective, Point
from zols._problem.problem import Iterate, Problem

# The share of the fall that its slope promises which a step must deliver, in Armijo's test.
SUFFICIENT = 1e-4
# On a quadratic, the test of D(1) alone accepts steps this many times as long as the rule does. The
# test on gradients measures twice D(1), and so accepts half of that.
_DIRECT_TO_RULE = 3


class Trial(NamedTuple):
    """The outcome of trying one step."""

    iterate: Iterate
    accepted: bool
    # The allowance over the rule's left side: were f quadratic, the step could be this many times
    # as long. NaN if f was not finite.
    ratio: float
    # Whether values of f could resolve the move.
    resolved: bool = False


class Rule:
    """Judges trial steps. It does not choose their length."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.f, self.h, self.rho, self.alpha = problem.f, problem.h, options.rho, options.alpha
        self.problem = problem
        # Whether an accepted point must also have a finite gradient.
        # That is always so once f has shown an edge, where its value is finite and its slope not.
        self.needs_gradient = self.edges = False
        # A value of f near the trials, which tells their rounding error.
        self.nearby_value = 0.0
        # Whether to test only what the rule implies, where f(x) is known. That takes one value.
        self.direct = False

    def try_step(self, base: Point, step: float, known: bool) -> Trial:
        """Judge a step from ``base``. f is ``known`` at an iterate, but not at a momentum point."""
        f, g = self.f, self.f.gradient(base)
        v = g * -step
        v += base.x
        v = f.space.round(v)
        end = Point(self.h.prox(v, step))
        s = end.x - base.x
        distance = norm(s)
        # What is kept with a momentum point may come from a combination, not from f itself.
        point = base if known and distance == 0 else end
        iterate = Iterate(point, v, step, math.nan, distance, norm(base.x), distance / step, s)
        if distance == 0:
            finite = usable(f.value(point))
            return Trial(iterate, finite, 1.0 if finite else math.nan)
        if not math.isfinite(distance):
            return Trial(iterate, False, math.nan)
        allowance = self.rho * distance * iterate.residual_norm / 2
        resolved = resolves(f, allowance, self.nearby_value, norm(g), iterate)
        direct = known and self.direct
        if resolved and not direct:
            ratio = self._by_values(base, end, s, allowance, known)
            accepted = ratio >= 1
        elif not usable(f.value(end)):
            accepted, ratio = False, math.nan
        elif resolved:
            ratio = _ratio(allowance, f.value(end) - f.value(base) - float(g.dot(s)))
            accepted, ratio = ratio >= 1, ratio / _DIRECT_TO_RULE
        else:
            # Gradients test the inequality that the rule stands for.
            ratio = _ratio(allowance, f.curvature(base, end, s))
            accepted, ratio = ratio >= 1, ratio / (_DIRECT_TO_RULE / 2)
            if accepted and known:
                # Without convexity, gradients can accept a rise that values do see.
                bend = f.value(end) - f.value(base) - float(g.dot(s))
                if self.problem.exceeds_noise(base, bend - allowance):
                    accepted, ratio = False, allowance / bend
        if accepted and (self.needs_gradient or self.edges) and not is_finite(f.gradient(end)):
            accepted, ratio, self.edges = False, math.nan, True
        if accepted:
            self.nearby_value = f.value(end)
        return Trial(iterate, accepted, ratio, resolved)

    def _by_values(self, base: Point, end: Point, s: Array, allowance: float, known: bool) -> float:
        """Apply the rule: give its right side divided by its left."""
        f, rho, alpha = self.f, self.rho, self.alpha
        slope = float(f.gradient(base).dot(s))
        beyond = end.x + (alpha - 1) * s
        further = math.nan
        if not f.confined or f.space.contains(beyond):
            further = f.values(end, f.point(beyond, (alpha, end), (1 - alpha, base)))[1]
        if not usable(value := f.value(end)):
            return math.nan
        # With alpha = 2 this changes nothing; otherwise it gives the smooth remark's rule.
        allowance *= (2 * alpha - 4 + rho) / rho
        if math.isfinite(further):
            ratio = _ratio(allowance, further - value - (alpha - 1) * slope)
        else:
            # The probe left the bounds or the domain. The same rule on the half step stays on
            # the segment, and gives the same conclusion.
            middle = f.point(end.x - s / 2, (0.5, end), (0.5, base))
            ratio = _ratio(allowance / (2 * alpha - 2), value - f.value(middle) - slope / 2)
        if known:
            # Without convexity the rule can accept a rise, so its conclusion is tested too.
            ratio = min(ratio, _ratio(allowance / (alpha - 1), value - f.value(base) - slope))
        return ratio


def resolves(f: Objective, allowance: float, value: float, slope: float, iterate: Iterate) -> bool:
    """Tell whether values near ``value`` can decide a test with this allowance.

    Rounding x moves f by ``eps * slope * |x|``. And if f is a sum of terms that cancel,
    its noise can reach ``eps * curvature * |x|**2`` however small f itself is.
    """
    eps = f.space.eps
    noise = f.noise(value) + eps * slope * iterate.x_norm
    return allowance > RESOLUTION * noise and iterate.distance > eps**0.5 * iterate.x_norm


def usable(value: float) -> bool:
    """Tell whether a value of f is finite. Minus infinity ends the run."""
    if value == -math.inf:
        raise Stop(Ending.UNBOUNDED)
    return math.isfinite(value)


def _ratio(allowance: float, excess: float) -> float:
    return math.inf if -math.inf < excess <= 0 else allowance / abs(excess)
