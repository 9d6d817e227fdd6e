"""Faults of the user's functions: a wrong derivative, a kink, and jumps."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from zols._base.status import Ending
from zols._base.types import Array
from zols._base.vectors import max_norm, some
from zols._derivatives.noise import along, direction, measure_noise, note_noise
from zols._functions.magnitudes import (
    CERTAIN,
    EXPANSION,
    LOCAL_REACH,
    NEARBY,
    ROUGHLY,
    SLIGHT,
    STRONG,
)
from zols._functions.objective import Objective, Point
from zols._optimality.candidate import Candidate, Part
from zols._optimality.face import Face
from zols._optimality.roughness import Roughness, roughness
from zols._optimality.scaling import Scaling

# A coordinate at or near zero is moved by this share of the largest one.
_FLOOR = 1e-4
# A kink is sought in the coordinates whose error hides this share of the worst one's decrease.
_SUSPECT = 1 / 8


def wrong_derivative(
    candidate: Candidate, face: Face, scaling: Scaling | None = None
) -> Ending | None:
    """Give the ending that names a derivative which values contradict, if there is one."""
    f, at = candidate.f, candidate.at.point
    lines = [_lengths(candidate.sizes)]
    # The scaling's last probe serves, unless an entry of the gradient has not answered to it.
    if f.claimed and scaling is not None and scaling.probes and not some(scaling.flat):
        for probe in _long_and_short(f, at, scaling.probes[-1]):
            defect, energy = map(abs, _trapezoid(f, at, probe))
            if defect <= SLIGHT * energy:
                return None
        if defect > CERTAIN * f.noise(f.value(at)) and 0 < energy < math.inf:
            # The size of x depends on its origin. The move that would double F does not.
            scale = max(abs(candidate.at.F), candidate.fall)
            lines.append(np.abs(probe.x - at.x) * math.sqrt(scale / energy))
    return contradicted(candidate.parts, face.project, lines)


def contradicted(
    parts: Sequence[Part], project: Callable[[Array], Array], lines: Sequence[Array]
) -> Ending | None:
    """Check the user's derivatives on lines of these lengths."""
    doubted = [part for part in parts if part.f.claimed and not part.f.is_borne_out(part.point)]
    for part, lengths in product(doubted, lines):
        defect, growth = _defect(part, project, lengths)
        if not abs(growth) <= 1 + ROUGHLY:
            continue
        # A term in a lower precision stands still while the rest moves, and then jumps.
        # A long segment crosses many such stairs, even at a minimum.
        _examine(part, NEARBY * lengths, least=defect / 2)
        # Another direction leaves chance no say.
        if _is_linear(growth) and _is_linear(_defect(part, project, lengths, seed=1)[1]):
            return part.wrong
    return None


def measure_ripples(part: Part) -> None:
    """Count as noise the ripples that a user's gradient ignores, if small beside a run's fall."""
    if part.f.claimed:
        measure_noise(part.f, part.point, ripples=True, fall=part.fall)


def find_kink(parts: Sequence[Part], sizes: Array, scaling: Scaling | None = None) -> Ending | None:
    """Give the ending that names a function with a kink near its point. A jump there is noise."""
    for part in parts:
        f, lengths = part.f, NEARBY * _lengths(sizes)
        if scaling is not None:
            lengths = _around_kinks(f, lengths, scaling)
        if _examine(part, lengths).kink:
            return part.kinked
    return None


def _around_kinks(f: Objective, lengths: Array, scaling: Scaling) -> Array:
    if f.diagonal is None:
        return np.minimum(lengths, scaling.lengths)
    # A kink leaves a coordinate with a step at the noise, and a large error for it.
    hidden = f.error**2 / scaling.diagonal
    suspect = hidden >= _SUSPECT * hidden.max()
    return np.minimum(lengths, scaling.lengths * STRONG) * suspect


def lost_value(candidate: Candidate) -> Ending | None:
    """Give the ending for an f that has ceased to be finite even where it was."""
    part = candidate.parts[0]
    return None if math.isfinite(part.f.unranked(Point(part.point.x))) else Ending.BAD_FUN


def bends_down(f: Objective, point: Point, other: Point) -> bool:
    """Tell whether f at another point lies below its tangent, by more than its noise."""
    linear = float(f.gradient(point).dot(other.x - point.x))
    return f.value(other) - f.value(point) - linear < -CERTAIN * f.noise(f.value(point))


def _lengths(sizes: Array) -> Array:
    return sizes + _FLOOR * max_norm(sizes) if some(sizes) else np.ones(sizes.size)


def _long_and_short(f: Objective, point: Point, probe: Point) -> Iterator[Point]:
    """Give a probe, then a nearer one: a third derivative spoils the first, and a fault both."""
    yield probe
    short = along(f, point.x, (probe.x - point.x) / EXPANSION)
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


def _is_linear(growth: float) -> bool:
    return abs(growth - 1) <= ROUGHLY


def _defect(
    part: Part, project: Callable[[Array], Array], lengths: Array, seed: int = 0
) -> tuple[float, float]:
    """Give the trapezoid rule's defect along a random line, and its growth over the line's.

    A wrong gradient leaves a linear defect, curvature a cubic one, and noise a constant one.
    """
    f, point, x = part.f, part.point, part.point.x
    share, last = f.value_eps ** (1 / 3), math.nan
    move = direction(f.space, x, share * lengths, seed) / share
    while share < LOCAL_REACH:
        probe = f.point(project(x + share * move))
        defect, energy = _trapezoid(f, point, probe)
        if math.isnan(defect):
            return 0.0, math.nan
        # A gradient may lose two thirds of its digits and still be right.
        slope = float(np.abs(f.gradient(point)).dot(np.abs(probe.x - x)))
        negligible = f.gradient_eps ** (1 / 3) * (slope + energy / share)
        # f may round x on the way, and so may its gradient.
        steepest = np.maximum(np.abs(f.gradient(point)), np.abs(f.gradient(probe)))
        negligible += CERTAIN * f.gradient_eps * float(steepest.dot(np.abs(x)))
        noise = 4 * CERTAIN * f.noise(f.value(point))
        if abs(defect) > max(negligible, noise):
            if not math.isnan(last):
                return abs(defect), defect / (EXPANSION * last)
            last = defect
        elif noise <= negligible / SLIGHT or not math.isnan(last):
            return 0.0, math.nan
        share *= EXPANSION
    return 0.0, math.nan


def _examine(part: Part, lengths: Array, least: float = 0.0) -> Roughness:
    """Examine a function on a random segment through the candidate. A jump there is noise."""
    f, x = part.f, part.point.x
    move = direction(f.space, x, lengths)
    lower, upper = f.space.limits
    move[(x - move < lower) | (x - move > upper)] = 0
    found = roughness(f, x, move, part.fall, least)
    if found.noise:
        note_noise(f, part.point, found.noise)
    return found
