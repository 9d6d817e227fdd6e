"""Whether F has no minimizer: it falls without bound, or towards a limit that it never reaches."""

import math

import numpy as np

from zols._base.types import Array
from zols._base.vectors import max_norm, norm, some
from zols._functions.magnitudes import BEYOND_DATA, EXPANSION, FAR_OUT, FURTHEST, RECENT, RESOLUTION
from zols._optimality.candidate import Candidate
from zols._optimality.face import Face
from zols._optimality.ray import Ray

# Nor do they put a minimum this many times lower.
_DEEP = 1e100
# F keeps its pace if it falls as much again this many of the run's ways further on, where the rows
# hold to this share of the size of x.
_AHEAD, _ASYMPTOTIC = 3, 1e-2
# A ray is first followed for this share of the run's way.
_FIRST = 1e-3
# It is taken to fall for ever if it does so this many times the size of x0 away, where rounding
# begins to bend the ray.
_ENDLESS = 1e14
# A fall that fades is counted from this share of its way: F may have a pole where the ray begins.
_LITTLE_OF_THE_WAY = 0.01


def beyond_all_data(x_norm: float, F: float, first_norm: float, first_F: float) -> bool:
    """Tell whether an iterate is so far out, or so low, that no ray need be followed."""
    far = x_norm > BEYOND_DATA * max(first_norm, 1.0) and first_F > F
    return far or -_DEEP * max(abs(first_F), 1.0) > F


def is_unbounded(
    candidate: Candidate,
    face: Face,
    noise: float,
    running: bool = False,
    curvature: Array | float = 0.0,
) -> bool:
    """Tell whether F never rises on some feasible ray through the candidate, nor stops falling.

    The run's own way is one such ray. That from the origin is another, since it widens every margin
    of a classifier, wherever the run began. A run that is still ``running`` at full pace will show
    more by itself. And no ray is followed on which a measured least ``curvature`` makes F rise.
    """
    x, start = candidate.at.point.x, candidate.start
    slowed = not running or candidate.recent_fall <= RECENT * candidate.fall
    if slowed and _outruns_the_method(candidate, face):
        return True
    if candidate.f.random:
        return False
    fall, endless = max(start.F - candidate.at.F, 0.0), _ENDLESS * max(start.x_norm, 1.0)
    fell = fall > RESOLUTION * noise
    ways = [x - start.point.x] if fell else []
    if start.x_norm or not fell:
        ways.append(x)
    for way in map(face.recession, ways):
        level = some(way) and not _FIRST**2 * (curvature * way).dot(way) > RESOLUTION * noise
        if level and _recedes(Ray(face, x, x - way, noise), candidate.at.F, fall, endless):
            return True
    return False


def _outruns_the_method(candidate: Candidate, face: Face) -> bool:
    """Tell whether the run is far out, and F keeps its pace on the way ahead.

    An endless valley or tube is ever harder to follow, and no ray stays in it for long. So the
    rows need only hold to a share of the distance, as in a conic solver's certificate; but they
    must do so far ahead, or a wide ball would pass for a tube.
    """
    x, fall = candidate.at.point.x, candidate.fall
    way = x - candidate.f.space.start
    if max_norm(way / candidate.units) < FAR_OUT:
        return False
    reach = np.abs((way := face.recession(way)) / candidate.units)
    if reach.max() < FAR_OUT:
        return False
    # Entries that have stayed far behind lie across the valley, and would lead up its side.
    way = np.where(FAR_OUT * reach > reach.max(), way, 0.0)
    here, ahead, far = (face.value(x + k * way, _ASYMPTOTIC) for k in (0, _AHEAD, FAR_OUT))
    return here - ahead > fall > 0 and not math.isnan(far)


def _recedes(ray: Ray, limit: float, fall: float, endless: float) -> bool:
    """Tell whether F falls for ever from its ``limit`` at x, which a run reached by this fall."""
    beyond, falls, noise = _FIRST, True, ray.noise
    while beyond < FURTHEST or (falls and beyond * norm(ray.way) < endless):
        if not (value := ray.value(1 + beyond)) <= limit + min(noise * (1 + beyond), fall / 2):
            return False
        beyond, limit, falls = beyond * EXPANSION, min(limit, value), value < limit - noise
    if falls:
        return True
    edge = ray.edge(limit, 1 + beyond)
    return ray.fades(limit, edge, ray.value(_LITTLE_OF_THE_WAY * edge) - limit)
