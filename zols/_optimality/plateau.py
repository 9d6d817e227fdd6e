"""Parameters that have run so far that F no longer feels them.

An exponential that has died out, or a time constant near infinity, leaves F level to its last
digit, and so passes any local test. Only the way back to the start can tell more.
"""

from collections.abc import Iterator

import numpy as np

from zols._base.status import Ending
from zols._base.types import Array
from zols._optimality.candidate import Candidate
from zols._optimality.descent import is_lower
from zols._optimality.face import Face, Tangent
from zols._optimality.ray import Ray
from zols._optimality.scaling import Scaling, probe_energy
from zols._problem.iterate import Iterate

# A parameter has moved if it has changed by this share of its size.
_MOVED = 1e-3
# It may be running away if it has grown to this many times its start.
_GROWN = 10
# Beyond a minimum, however flat, F has risen at this multiple of the way to it.
_BEYOND = 16.0


def look_back(
    candidate: Candidate, face: Face, tangent: Tangent, scaling: Scaling, singular: bool
) -> Iterate | Ending | None:
    """Give a lower point behind a plateau, or the ending that names a parameter on one."""
    x, F, start = candidate.at.point.x, candidate.at.F, candidate.f.space.start
    felt = _felt(candidate, scaling)
    for lost in _suspects(candidate, felt, singular):
        ray = Ray(face, x, np.where(lost, start, x), candidate.noise)
        # There is no plateau where the local model accounts for the whole way.
        if candidate.noise + lost.sum() * felt[lost].sum() >= abs(ray.value(0.0) - F):
            continue
        edge = ray.edge(F, 1.0)
        if ray.lowest < F - candidate.noise:
            lower = tangent.retract(ray.lowest_at)
            if lower is not None and is_lower(candidate, tangent, lower):
                return lower
        # A bound ahead makes the infimum a minimum.
        if ray.fades(F, edge, 0.0) and ray.value(_BEYOND) <= F + candidate.noise:
            return Ending.RUNAWAY.naming(candidate.f.space.name(int(felt.argmin())))
    return None


def _suspects(candidate: Candidate, felt: Array, singular: bool) -> Iterator[Array]:
    """Give the parameters whose whole way is no more than a probe; and then the least felt alone.

    If the model is singular, others may make up for that one along a curved valley.
    """
    lost, least = felt <= probe_energy(candidate), int(felt.argmin())
    if lost.sum() > 1:
        yield lost
    grown = abs(candidate.at.point.x[least]) > _GROWN * abs(candidate.f.space.start[least])
    if lost.any() or (singular and grown and felt[least] < np.inf):
        yield np.arange(felt.size) == least


def _felt(candidate: Candidate, scaling: Scaling) -> Array:
    """Give the change in f that each parameter's way amounts to here; infinity if it has none."""
    f, point = candidate.f, candidate.at.point
    way = np.abs(point.x - f.space.start)
    felt = (np.abs(f.gradient(point)) + scaling.diagonal * way) * way
    return np.where(way > _MOVED * candidate.sizes, felt, np.inf)
