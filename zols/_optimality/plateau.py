"""Parameters that have run so far that F no longer feels them.

An exponential that has died out, or a time constant near infinity, leaves F level to its last
digit, and so passes any local test. Only the way back to the start can tell more.
"""

import math
from collections.abc import Iterator

import numpy as np

from zols._base.status import Ending
from zols._base.types import Array
from zols._base.vectors import how_many, largest, some
from zols._functions.magnitudes import EXPANSION, FAR_OUT, VISIBLE
from zols._functions.sizes import typical_sizes
from zols._optimality.candidate import Candidate
from zols._optimality.descent import is_lower
from zols._optimality.face import Face, Tangent
from zols._optimality.ray import MOST_OF_THE_WAY, Ray
from zols._optimality.scaling import Scaling, probe_energy
from zols._problem.iterate import Iterate

# A parameter may be running away if it has grown to this many times its start.
GROWN = 10
# This many are led back alone: a step's height, place and rate can all be lost at once.
_ALONE = 3
# Near its bottom, a bowl has risen by more than this share of its height.
_BOWL = 1e-4


def look_back(
    candidate: Candidate, face: Face, tangent: Tangent, scaling: Scaling, singular: bool
) -> Iterate | Ending | None:
    """Give a lower point behind a plateau, or the ending that names a parameter on one."""
    x, F, start = candidate.at.point.x, candidate.at.F, candidate.f.origin
    if singular and (i := candidate.f.runaway(candidate.at.point)) is not None:
        return Ending.RUNAWAY.naming(candidate.f.space.name(i))
    felt = _felt(candidate, scaling)
    for lost in _suspects(candidate, felt, singular):
        ray = Ray(face, x, np.where(lost, start, x), candidate.noise)
        # There is no plateau where F is level all the way, or rises at once as a bowl does.
        height = ray.value(0.0) - F
        if abs(height) <= candidate.noise:
            continue
        rise = ray.value(MOST_OF_THE_WAY) - F
        # Nor is there a way back that is feasible at neither end.
        if rise > _BOWL * abs(height) or (math.isnan(height) and math.isnan(rise)):
            continue
        edge = ray.edge(F, 1.0)
        if ray.lowest < F - candidate.noise:
            lower = tangent.retract(ray.lowest_at)
            if lower is not None and is_lower(candidate, tangent, lower):
                return lower
        # A bound ahead makes the infimum a minimum.
        height = candidate.fall if math.isnan(height) else height
        # And beyond a minimum, however flat, F has risen.
        if ray.value(EXPANSION) <= F + candidate.noise and ray.fades(F, edge, height):
            return Ending.RUNAWAY.naming(candidate.f.space.name(_least_felt(felt, lost)))
    return None


def _suspects(candidate: Candidate, felt: Array, singular: bool) -> Iterator[Array]:
    """Give the parameters that may have run away, together; and then the least felt ones alone.

    Their whole way is no more than a probe. Or they have grown, and may make up for each other
    along a valley. Any has grown from zero, so that counts only if the model is singular.
    """
    x, start = candidate.at.point.x, candidate.f.origin
    unfelt = felt <= probe_energy(candidate)
    growth = np.abs(x) / typical_sizes(start)
    grown = (np.abs(x) > GROWN * np.abs(start)) & (felt < np.inf)
    # Those that have stayed far behind lie across the valley.
    grown &= FAR_OUT * growth > largest(growth)
    lost = unfelt | (grown if singular else grown & (start != 0))
    if how_many(lost) > 1:
        yield lost
    if singular and how_many(lost) > 2:
        # One may have grown with the others, and yet have arrived.
        for i in np.argsort(np.where(lost, -felt, np.inf))[:_ALONE]:
            yield lost & (np.arange(felt.size) != i)
    if some(lost):
        order = np.argsort(np.where(lost, felt, np.inf))
        for i in order[: min(how_many(unfelt) or 1, _ALONE)]:
            yield np.arange(felt.size) == i


def _least_felt(felt: Array, among: Array) -> int:
    return int(np.where(among, felt, np.inf).argmin())


def _felt(candidate: Candidate, scaling: Scaling) -> Array:
    """Give the change in f that each parameter's way amounts to here; infinity if it has none."""
    f, point = candidate.f, candidate.at.point
    way = np.abs(point.x - f.origin)
    felt = (np.abs(f.gradient(point)) + scaling.diagonal * way) * way
    sizes = np.maximum(candidate.sizes, typical_sizes(f.origin))
    return np.where(way > VISIBLE * sizes, felt, np.inf)
