"""The end of a profile interval: where the least F for a value of q has risen to a level."""

import math
from enum import Enum
from itertools import filterfalse, takewhile
from typing import NamedTuple

import numpy as np

from zols._api.quantities import Picked
from zols._api.refits import Refit, Refits, Spring
from zols._base.types import Array

# A spring is this many times as stiff as the profile, so that it holds where that bends down.
_STIFF = 10.0
# An end is extrapolated over this share of its distance, which leaves an error near its square.
_NEAR = 0.02
# Over this share it may pass a limit of q unseen.
_UNSEEN = 5e-4
# A limit is reached if the level could lie no more than this share of the distance beyond it.
_REACHED = 1e-4
# A rise counts as at least this share of the level, lest the errors of a refit set its power.
_FAINT = 0.02
# A move is none at this share of the quantity's size; an end may be open beyond this multiple.
_STILL, _OPEN = 1e-6, 1e6
# A distance grows by at most this factor; far out, times this power of itself over the size.
_GROWTH, _PACE = 4.0, 0.25
# A ridge is sought at these shares of a step. It is this many times as high as the level.
_SHARES, _RIDGE = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1.0), 4.0
# A step goes this share of the way to a ridge at zero.
_APPROACH = 0.9
# Where q has not moved, the distance that is sought shrinks by this factor.
_SHRINK = 1e3
# The search gives up after so many refits, or so many that were not verified and led no further.
_REFITS, _DOUBTS = 80, 3
# A point is a lower minimum if F is lower by this share of the rise that is sought.
LOWER = 2e-3


class Kind(Enum):
    """How an end was settled. The values are the notes of the table."""

    LEVEL = ""
    BOUND = "{} end at a bound"
    EXTREME = "{} end at an extreme"
    OPEN = "{} end open"
    FAILED = "{} end not verified"


class End(NamedTuple):
    """A value of the quantity."""

    value: float
    kind: Kind


class _Sample(NamedTuple):
    """A point of the profile, at some distance from the estimate."""

    fit: Refit
    distance: float
    rise: float


class Profile:
    """Finds ends by Newton's method on the logarithms of the distance and of the rise.

    That is exact for a parabola, and for the straight line that leaves a bound or a kink.
    """

    def __init__(self, refits: Refits, centre: Refit, level: float) -> None:
        self.refits, self.centre, self.level, self.lowest = refits, centre, level, centre
        self._estimates, statement = refits.quantities.values(centre.x), refits.statement
        joined = statement.coupled or statement.terms.exact is not None
        self._outward = _UNSEEN if joined or statement.space.bounds else _NEAR
        # What a standstill means. An entry knows its bounds, so without other limits it is a fault.
        if isinstance(refits.quantities, Picked):
            self._stalled = Kind.BOUND if joined else Kind.FAILED
        else:
            self._stalled = Kind.BOUND if joined or statement.space.bounds else Kind.EXTREME

    def end(self, i: int, sign: int, size: float, way: Array) -> End:
        """Search one side, first at a distance of ``size``. x moves by ``way`` for a unit of it."""
        estimate, limit = self._estimates[i], self.refits.quantities.limits[int(sign > 0), i]
        inner = last = _Sample(self.centre, 0.0, 0.0)
        outer, aim, power, doubts = math.inf, size, 2.0, 0
        if estimate == limit:
            return End(limit, Kind.BOUND)
        for _ in range(_REFITS):
            aim = self._short_of_a_ridge(last, way, aim, size)
            new, slope = self._sample(i, sign, last, way, aim, power)
            d, inside = new.distance, new.rise < self.level
            doubts += not (new.fit.verified or (inside and d > 2 * inner.distance))
            if new.rise < -LOWER * self.level or doubts > _DOUBTS:
                break
            if inside and self.refits.quantities.values(new.fit.x)[i] == limit:
                return End(limit, Kind.BOUND)
            if inside and d > _OPEN * max(size, abs(estimate)) and self._levels_off(inner, new):
                return End(sign * math.inf, Kind.OPEN)
            if inside and d < _STILL * min(size, aim):
                if aim < _REACHED * size and new.fit.verified:
                    return self._at(estimate, self._stalled if outer == math.inf else Kind.FAILED)
                aim /= _SHRINK
                continue
            rise = max(new.rise, _FAINT * self.level)
            power = max(slope * d / rise, 0.0)
            step = math.log(self.level / rise) / power if power > 0 else math.inf
            if new.fit.verified and (kind := self._settled(new, step)):
                d *= math.exp(step) if kind is Kind.LEVEL else 1
                return self._at(estimate + sign * d, kind)
            if d > 0 and abs(d - last.distance) > _REACHED * d and math.isfinite(new.rise):
                way = (new.fit.x - last.fit.x) / (d - last.distance)
            inner, outer = (new, outer) if inside else (inner, d if d > inner.distance else aim)
            # A far point that an inner one contradicts was in another valley.
            outer = math.inf if inside and d > (1 - _NEAR) * outer else outer
            aim = d * math.exp(min(step, math.log(_GROWTH * max(d / size, 1) ** _PACE)))
            if not inner.distance < aim < outer:
                aim, power = (inner.distance + min(outer, 3 * inner.distance or outer)) / 2, 2.0
            last = new if abs(aim - d) < aim - inner.distance and new.rise >= 0 else inner
        return End(math.nan, Kind.FAILED)

    def end_from_a_flat(self, i: int, sign: int, errors: Array) -> End:
        """Search where q has no slope, so that no spring moves it, from a point at which it has.

        The entries are moved by their ``errors``, alone and together.
        """
        x, refits = self.centre.x, self.refits
        moves = np.vstack([np.diag(errors), errors, errors * (-1) ** np.arange(x.size)])
        points = [refits.allowed(x + move) for move in (*moves, *-moves)]
        gains = [sign * (refits.quantities.values(each)[i] - self._estimates[i]) for each in points]
        best = int(np.nan_to_num(gains, nan=0, posinf=0).argmax())
        if not 0 < gains[best] < math.inf:
            return self._at(self._estimates[i], self._stalled)
        return self.end(i, sign, gains[best], (points[best] - x) / gains[best])

    def _short_of_a_ridge(self, last: _Sample, way: Array, aim: float, size: float) -> float:
        """Shorten a step along which f rises far above the level, lest it reach another valley.

        A valley that bends rises so too, and is still followed, at a slower pace. Where an entry
        changes its sign, a ridge may be narrow beyond any scale, so that place is neared by itself.
        """
        d, x = last.distance, last.fit.x
        highest = self.refits.value(x) + _RIDGE * self.level

        def is_low(ahead: float) -> bool:
            return self.refits.value(self.refits.allowed(x + ahead * way)) < highest

        slowest = math.sqrt(d * aim) if d > size else d + max(d * d / size, _SHARES[0] * size)
        if aim > slowest:
            passed = takewhile(is_low, (share * (aim - d) for share in _SHARES))
            aim = max(d + max(passed, default=0.0), slowest)
        zeros = np.sort(-x / way)
        ridges = filterfalse(is_low, zeros[(_REACHED * d < zeros) & (zeros < aim - d)])
        return next((d + _APPROACH * ahead for ahead in ridges), aim)

    def _levels_off(self, near: _Sample, far: _Sample) -> bool:
        """Tell whether the rise, at its pace between two points, would never reach the level."""
        if not 0 < 2 * near.distance < far.distance:
            return False
        pace = (far.rise - near.rise) / math.log(far.distance / near.distance)
        return pace * math.log(np.finfo(float).max) < self.level - far.rise

    def _sample(
        self, i: int, sign: int, last: _Sample, way: Array, aim: float, power: float
    ) -> tuple[_Sample, float]:
        """Refit about where a rise with this power of the distance reaches the level at ``aim``.

        Give the profile's slope too.
        """
        stiffness = _STIFF * self.level * (max(power, 1.0) / aim) ** 2
        anchor = aim + power * self.level / aim / stiffness
        spring = Spring(i, self._estimates[i] + sign * anchor, stiffness)
        fit = self.refits.pulled(spring, last.fit, last.fit.x + (aim - last.distance) * way)
        fall = self.centre.F - fit.F
        if fall > LOWER * self.level and fall <= self.refits.noise(fit.x):
            # Far along a level valley, the terms that cancel in F are large.
            fit = fit._replace(F=self.centre.F)
        self.lowest = fit if fit.F < self.lowest.F else self.lowest
        distance = sign * (self.refits.quantities.values(fit.x)[i] - self._estimates[i])
        return _Sample(fit, distance, fit.F - self.centre.F), stiffness * (anchor - distance)

    @staticmethod
    def _at(value: float, kind: Kind) -> End:
        return End(math.nan if kind is Kind.FAILED else value, kind)

    def _settled(self, sample: _Sample, step: float) -> Kind | None:
        """Judge a verified point, from which Newton's step is this share of its distance."""
        if abs(sample.rise / self.level - 1) < 2 * _NEAR and -_NEAR < step < self._outward:
            return Kind.LEVEL
        return self._stalled if 0 < step < _REACHED else None


def first_move(root: Array, gradient: Array) -> tuple[float, Array]:
    """Give a quantity's standard error, and how x moves along the profile for a unit of it."""
    image = gradient @ root
    error = float(np.linalg.norm(image))
    return error, root @ (image / error) / error if error else 0 * gradient
