"""Faults of f that a small residual cannot show: a wrong gradient, a kink, and jumps."""

import math

import numpy as np

from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._problem.noise import CERTAIN, along, direction, measure_noise
from zols._problem.objective import Objective, Point
from zols._problem.problem import Iterate, Problem
from zols._verify.curvature import Curvature

# The gradient agrees with values if the trapezoid rule misses by less than this share of <s, y>.
_AGREES = 0.01
# Each line is this many times as long as the last, and at most half the size of x.
_LONGER, _LONGEST = 8, 0.5
# The defects of two lines are in proportion to their lengths if they agree within this share.
_PROPORTIONAL = 0.2
# A coordinate at or near zero is moved by this share of the largest one.
_FLOOR = 1e-4
# Over this many halvings a second difference falls 4096-fold if f is smooth, 64-fold at a kink
# and not at all at a jump. The two limits lie between these.
_HALVINGS, _SMOOTH, _JUMP = 6, 400, 8
# This many halvings reach the rounding of x from any length.
_MOST_HALVINGS = 60
# A kink rises this far out of the noise over this many difference steps.
_OUT_OF_NOISE = 1e4


def check_gradient(
    problem: Problem, point: Point, sizes: Array, curvature: Curvature | None = None
) -> None:
    """End the run if the values of f near a point contradict the user's gradient."""
    f = problem.f
    if not f.claimed:
        return
    if curvature is not None and curvature.probe is not None:
        defect, energy = _trapezoid(f, point, curvature.probe)
        if abs(defect) <= _AGREES * energy:
            return
    lengths = sizes + _FLOOR * max_norm(sizes) if sizes.any() else np.ones(sizes.size)
    if _contradicts(problem, point, lengths):
        measure_noise(f, point)
        if _contradicts(problem, point, lengths):
            raise Stop(Ending.WRONG_GRADIENT)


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
        noise = 4 * CERTAIN * f.noise(f.value(point))
        if abs(defect) > max(negligible, noise):
            if not math.isnan(last):
                return abs(defect - _LONGER * last) <= _PROPORTIONAL * abs(defect)
            last = defect
        elif noise <= negligible / _AGREES or not math.isnan(last):
            return False
        share *= _LONGER
    return False


def find_roughness(problem: Problem, iterate: Iterate, curvature: Curvature) -> None:
    """Look for what stops steps near a point. A kink ends the run, and a jump counts as noise.

    An interval round the point is halved again and again, keeping its least straight part.
    """
    f, x = problem.f, iterate.point.x
    lengths = curvature.lengths
    if f.differenced:
        # A kink leaves a coordinate with a step at the noise, and an error that is large for it.
        hidden = f.error**2 / curvature.diagonal
        lengths = np.where(hidden >= hidden.max() / _LONGER, lengths * _OUT_OF_NOISE, 0.0)
    move = direction(f.space, x, lengths)
    if f.space.bounds is not None:
        move[(x - move < f.space.bounds[0]) | (x - move > f.space.bounds[1])] = 0

    def value(t: float) -> float:
        return f.value(along(f, x, t * move))

    centre, half, values = 0.0, 1.0, [value(-1.0), f.value(iterate.point), value(1.0)]
    # Rounding x changes f too, and by much where f is steep.
    steep = max(abs(values[0] - values[1]), abs(values[2] - values[1]))
    rounding = f.space.eps * steep * max_norm(np.where(move != 0, x / move, 0.0))
    noise, bends = 4 * CERTAIN * (f.noise(values[1]) + rounding), [abs(np.diff(values, 2)[0])]
    while noise < bends[-1] < math.inf and len(bends) < _MOST_HALVINGS:
        if len(bends) > _HALVINGS and bends[-1 - _HALVINGS] < _JUMP * bends[-1]:
            # Beyond the difference steps f may have features that only look like jumps.
            if not f.differenced or half * _OUT_OF_NOISE < 1:
                f.measured_noise, f.measured_at = float(bends[-1]), f.value(iterate.point)
                return
        half /= 2
        five = [values[0], value(centre - half), values[1], value(centre + half), values[2]]
        second = np.abs(np.diff(five, 2))
        i = int(second.argmax())
        centre, values = centre + (i - 1) * half, five[i : i + 3]
        bends.append(second[i])
    if len(bends) > _HALVINGS + 1 and _JUMP < bends[-2 - _HALVINGS] / bends[-2] < _SMOOTH:
        raise Stop(Ending.KINK)
