"""Faults of f that a small residual cannot show: a wrong gradient, a kink, and jumps."""

import math
from collections.abc import Iterator

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._problem.noise import CERTAIN, along, direction, measure_noise
from zols._problem.objective import Objective, Point
from zols._problem.problem import Iterate, Problem
from zols._verify.conditions import sizes_of
from zols._verify.curvature import Curvature
from zols._verify.roughness import Roughness, roughness

# The gradient agrees with values if the trapezoid rule misses by less than this share of <s, y>.
_AGREES = 0.01
# Each line is this many times as long as the last, and at most half the size of x.
_LONGER, _LONGEST = 8, 0.5
# The defects of two lines are in proportion to their lengths if they agree within this share.
_PROPORTIONAL = 0.2
# A coordinate at or near zero is moved by this share of the largest one.
_FLOOR = 1e-4
# A segment of this share of x crosses many stairs of a float32 value, even at its minimum.
_STAIRS = 1e-2
# A kink rises this far out of the noise over this many difference steps.
_OUT_OF_NOISE = 1e4


def gradient_agrees(
    problem: Problem, at: Iterate, start: Iterate, curvature: Curvature | None = None
) -> bool:
    """Tell whether the values of f near a point bear out the user's gradient."""
    f, point = problem.f, at.point
    if not f.claimed:
        return True
    sizes = sizes_of(at, start)
    lengths = sizes + _FLOOR * max_norm(sizes) if sizes.any() else np.ones(sizes.size)
    lines, unexplained = [lengths], False
    if curvature is not None and curvature.probe is not None:
        for probe in _long_and_short(f, point, curvature.probe):
            defect, energy = map(abs, _trapezoid(f, point, probe))
            if defect <= _AGREES * energy or defect <= CERTAIN * f.measured_noise < energy:
                return True
            unexplained |= defect > CERTAIN * f.noise(f.value(point))
        if 0 < energy < math.inf:
            # The size of x depends on its origin. The move that would double F does not.
            scale = max(abs(at.F), start.F - at.F)
            lines.append(np.abs(probe.x - point.x) * math.sqrt(scale / energy))
    if not (unexplained or _contradicts(problem, point, lengths)):
        return True
    measure_noise(f, point)
    # That misses a part of f in a lower precision, which stands still while the rest moves.
    _examine(f, point, _STAIRS * lengths)
    return not any(_contradicts(problem, point, line) for line in lines)


def bends_down(f: Objective, point: Point, other: Point) -> bool:
    """Tell whether f at another point lies below its tangent, by more than its noise."""
    linear = float(f.gradient(point).dot(other.x - point.x))
    return f.value(other) - f.value(point) - linear < -CERTAIN * f.noise(f.value(point))


def _long_and_short(f: Objective, point: Point, probe: Point) -> Iterator[Point]:
    """Give a probe, then a nearer one: a third derivative spoils the first, and a fault both."""
    yield probe
    short = along(f, point.x, (probe.x - point.x) / _LONGER**2)
    # A move that rounds away says nothing about its entry of the gradient.
    if np.array_equal(short.x != point.x, probe.x != point.x):
        yield short


def _trapezoid(f: Objective, point: Point, probe: Point) -> tuple[float, float]:
    """Give by how much the trapezoid rule misses a change in f, and the size of <s, y>."""
    s, change = probe.x - point.x, f.value(probe) - f.value(point)
    if not math.isfinite(change):
        return math.nan, math.nan
    g, other = f.gradient(point), f.gradient(probe)
    return change - float((g + other).dot(s)) / 2, float(np.abs(other - g).dot(np.abs(s)))


def _contradicts(problem: Problem, point: Point, lengths: Array) -> bool:
    """Tell whether the defect along a random line is in proportion to its length.

    A wrong gradient leaves such a defect. Curvature leaves a cubic one, and noise a constant one.
    """
    f, x = problem.f, point.x
    share, last = f.value_eps ** (1 / 3), math.nan
    move = direction(f.space, x, share * lengths) / share
    while share < _LONGEST:
        probe = Point(problem.h.project(x + share * move))
        defect, energy = _trapezoid(f, point, probe)
        if math.isnan(defect):
            return False
        # A gradient may lose two thirds of its digits and still be right.
        slope = float(np.abs(f.gradient(point)).dot(np.abs(probe.x - x)))
        negligible = f.gradient_eps ** (1 / 3) * (slope + energy / share)
        # f may round x on the way, and so may its gradient.
        steepest = np.maximum(np.abs(f.gradient(point)), np.abs(f.gradient(probe)))
        negligible += CERTAIN * f.gradient_eps * float(steepest.dot(np.abs(x)))
        noise = 4 * CERTAIN * f.noise(f.value(point))
        if abs(defect) > max(negligible, noise):
            if not math.isnan(last):
                return abs(defect - _LONGER * last) <= _PROPORTIONAL * abs(defect)
            last = defect
        elif noise <= negligible / _AGREES or not math.isnan(last):
            return False
        share *= _LONGER
    return False


def check_smoothness(problem: Problem, iterate: Iterate, curvature: Curvature) -> None:
    """Look for what stops steps near a point. A kink ends the run, and a jump counts as noise."""
    f, lengths = problem.f, curvature.lengths
    if f.differenced:
        # A kink leaves a coordinate with a step at the noise, and an error that is large for it.
        hidden = f.error**2 / curvature.diagonal
        lengths = np.where(hidden >= hidden.max() / _LONGER, lengths * _OUT_OF_NOISE, 0.0)
    if _examine(f, iterate.point, lengths).kink:
        raise Stop(Ending.KINK)


def _examine(f: Objective, point: Point, lengths: Array) -> Roughness:
    """Examine f on a random segment through a point, and count a jump there as noise."""
    x = point.x
    move = direction(f.space, x, lengths)
    if f.space.bounds is not None:
        move[(x - move < f.space.bounds[0]) | (x - move > f.space.bounds[1])] = 0
    found = roughness(f, x, move)
    if found.jump:
        f.measured_noise, f.measured_at = found.jump, f.value(point)
    return found
