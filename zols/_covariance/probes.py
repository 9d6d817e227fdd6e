"""Second derivatives of a function along chosen directions, each with its error."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from zols._base.types import Array
from zols._covariance.ladder import RUNG, Ladder, Probe
from zols._functions.magnitudes import FURTHEST, RESOLUTION
from zols._functions.space import Space

# A step grows or shrinks at most so often each way. One that f does not feel grows by this factor.
_RUNGS, _LEAP = 14, 64.0
# An error shows only between neighbours.
_FEWEST = 3
# No step is longer than this share of the room between bounds.
_OF_WIDTH = 1 / 8


class Sampled:
    """A function near x, which is called only within the bounds.

    It is differenced once if it has a ``gradient``, and twice if not. ``noise`` is the error of
    its values, and ``eps`` the precision in which it is computed.
    """

    def __init__(
        self,
        value: Callable[[Array], float],
        gradient: Callable[[Array], Array] | None,
        space: Space,
        noise: float,
        eps: float,
    ) -> None:
        self.value, self.gradient, self.space, self.noise = value, gradient, space, noise
        self.eps = eps
        self.x = x = space.start
        self.f = value(x)
        self._g = gradient(x) if gradient else 0.0
        lower, upper = space.limits
        self.reach = np.minimum(FURTHEST * max(np.abs(x).max(), 1), (upper - lower) * _OF_WIDTH)
        self.reach = np.broadcast_to(self.reach, x.shape)

    def probe(self, step: Array, slopes: bool = True) -> Probe:
        """Difference along a step, as far as it is allowed. Its error is that of rounding alone.

        Beside a bound, it is taken about two points further in, and extrapolated.
        """
        x, space = self.x, self.space
        moves = step != 0
        step = step * (self.reach[moves] / np.abs(step[moves])).min(initial=1.0)
        step = space.round(x + step) - x
        return self._differences(x, step, slopes)

    def fit(
        self, step: Array, tolerance: float, beside: float = 0.0, longest: float = math.inf
    ) -> Probe:
        """Search for the length of a step at which its neighbours give the same curvature.

        The tolerance is relative to that curvature plus ``beside``, for the step as it is given.
        """
        ladder = Ladder(step, tolerance, beside)
        ladder.add(1.0, self.probe(step))
        for upward in True, False:
            for _ in range(_RUNGS):
                length, last = ladder.rungs[-1 if upward else 0]
                goes = len(ladder.rungs) < _FEWEST or self._may_go(last, upward, ladder.resolved)
                if ladder.ended(upward) or not goes:
                    break
                length *= (RUNG if last.curvature else _LEAP) if upward else 1 / RUNG
                if length > longest or not (new := self.probe(length * step)).step.any():
                    break
                if np.allclose(new.step, last.step, rtol=1 / RUNG, atol=0):
                    # The bounds or the rounding of x allow no other step.
                    break
                ladder.add(length, new)
        return ladder.best()

    def matrix(self, probes: Sequence[Probe], scale: Array, crosswise: bool = False) -> Array:
        """Give ``steps @ H @ steps.T`` for probes. ``scale`` has the size of each variable.

        Values are taken along the sum of two steps; if ``crosswise``, along their difference too.
        That costs twice as many, but is not misled by a valley that bends.
        """
        steps = np.array([probe.step for probe in probes])
        if self.gradient:
            matrix = steps @ np.array([probe.column for probe in probes]).T
            # Each entry has been measured twice. The column with the more exact slopes gives it.
            errors = np.array([probe.error for probe in probes]) / ((steps / scale) ** 2).sum(1)
            rank = errors.argsort(kind="stable").argsort()
            return np.where(rank <= rank[:, None], matrix, matrix.T)
        matrix = np.diag([probe.curvature for probe in probes])
        for i, j in combinations(range(len(probes)), 2):
            pair = probes[i], probes[j]
            if not crosswise:
                entry = (self._second(steps[i] + steps[j]) - sum(p.of_values for p in pair)) / 2
            else:
                entry = self._crosswise(steps[i], steps[j])
                if any(probe.curvature != probe.of_values for probe in pair):
                    # A step that needed extrapolation needs it here too.
                    entry = (16 * self._crosswise(steps[i] / 2, steps[j] / 2) - entry) / 3
            matrix[i, j] = matrix[j, i] = entry
        return matrix

    def drift(self, probe: Probe, move: Array) -> float:
        """Give the change in a probe's curvature when x moves."""
        if self.gradient:
            return float(probe.third @ move)
        centre = self.space.confine(self.space.round(self.x + move))
        return self._differences(centre, probe.step, False).curvature - probe.of_values

    def _second(self, step: Array) -> float:
        return self._differences(self.x, step, False).curvature

    def _crosswise(self, a: Array, b: Array) -> float:
        return (self._second(a + b) - self._second(a - b)) / 4

    def _may_go(self, last: Probe, upward: bool, resolved: bool) -> bool:
        size = abs(last.curvature)
        if upward:
            # A step that changes f by all of its size is not too short.
            return math.isfinite(size) and (resolved or size < max(abs(self.f), 1))
        return not size <= (0 if self.gradient else RESOLUTION * self.noise)

    def _differences(self, x: Array, step: Array, slopes: bool) -> Probe:
        space, room = self.space, np.abs(step)
        inner = x.clip(space.limits[0] + room, space.limits[1] - room)
        if np.array_equal(inner, x):
            return self._central(x, step, slopes)
        near, far = (self._central(space.round(x + k * (inner - x)), step, slopes) for k in (1, 2))
        pairs: Any = zip(near, far, strict=True)
        fields: list[Any] = [2 * a - b for a, b in pairs]
        return Probe(*fields)._replace(step=step, error=2 * near.error + far.error)

    def _central(self, x: Array, step: Array, slopes: bool) -> Probe:
        ends = [self.space.confine(self.space.round(x + k * step)) for k in (1, -1)]
        centre = self.f if x is self.x else self.value(x)
        changes = [self.value(end) - centre for end in ends]
        second = changes[0] + changes[1]
        if not (self.gradient and slopes):
            rounding = self.noise + self.eps * abs(changes[0])
            return Probe(step, second, 2 * rounding * any(changes), second)
        if not math.isfinite(second):
            return Probe(step, math.nan, math.inf, second, np.full(x.size, np.nan), 0 * step)
        ahead, behind = map(self.gradient, ends)
        column = np.where(np.isfinite(self._g), (ahead - behind) / 2, 0.0)
        third = ahead + behind - 2 * (self._g if x is self.x else self.gradient(x))
        third = np.where(np.isfinite(self._g), third, 0.0)
        rounding = self.eps * np.abs(step[step != 0]) @ np.abs(ahead[step != 0])
        return Probe(step, float(step @ column), float(rounding), second, column, third)
