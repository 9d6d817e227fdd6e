"""Whether F has no minimizer: it falls without bound, or towards a limit that it never reaches."""

import math

from zols._base.types import Array
from zols._base.vectors import EPS, max_norm, norm
from zols._engines.rule import RESOLUTION
from zols._optimality.candidate import Candidate
from zols._optimality.face import Face

# No data put a minimizer this many times further out than the start.
_FAR = 1e50
# Nor do they put a minimum this many times lower.
_DEEP = 1e100
# A run is far out at this many units from x0. It has slowed down if the last tenth of its steps has
# made less than this share of its fall.
_FAR_OUT, _SLOWED = 1e3, 0.1
# F keeps its pace if it falls as much again this many of the run's ways further on, where the rows
# hold to this share of the size of x.
_AHEAD, _ASYMPTOTIC = 3, 1e-2
# A ray is first followed for this share of the run's way, and then this many times further.
_FIRST, _FURTHER = 1e-3, 16
# F is taken never to rise if it is level this many of the run's ways further on.
_LEVEL = 1e6
# It is taken to fall for ever if it does so this many times the size of x0 away, where rounding
# begins to bend the ray.
_ENDLESS = 1e14
# F fades, rather than arrives, if this share of its fall is left at this share of the way to
# where it becomes level. A square that arrives has 1/16 left, and an exponential 1e-12 or less.
_FADED, _MOST_OF_THE_WAY = 1e-8, 0.75
# That fall is counted from this share of the way, since F may have a pole where the ray begins.
_LITTLE_OF_THE_WAY = 0.01
# This many bisections find that place within a tenth, among thirty orders of magnitude.
_BISECTIONS = 10


def beyond_all_data(x_norm: float, F: float, first_norm: float, first_F: float) -> bool:
    """Tell whether an iterate is so far out, or so low, that no ray need be followed."""
    far = x_norm > _FAR * max(first_norm, 1.0) and first_F > F
    return far or -_DEEP * max(abs(first_F), 1.0) > F


def is_unbounded(candidate: Candidate, face: Face, noise: float) -> bool:
    """Tell whether F never rises on some feasible ray through the candidate, nor stops falling.

    The run's own way is one such ray. That from the origin is another, since it widens every margin
    of a classifier, wherever the run began.
    """
    x, start = candidate.at.point.x, candidate.start
    if _outruns_the_method(candidate, face, noise):
        return True
    if candidate.f.random:
        return False
    fall, endless = max(start.F - candidate.at.F, 0.0), _ENDLESS * max(start.x_norm, 1.0)
    fell = fall > RESOLUTION * noise
    ways = [x - start.point.x] if fell else []
    if start.x_norm or not fell:
        ways.append(x)
    rays = (_Ray(face, x, face.recession(way), noise) for way in ways)
    return any(ray.way.any() and ray.recedes(candidate.at.F, fall, endless) for ray in rays)


def _outruns_the_method(candidate: Candidate, face: Face, noise: float) -> bool:
    """Tell whether the run has slowed down far out, although F keeps its pace on the way ahead.

    An endless valley or tube is ever harder to follow, and no ray stays in it for long. So the
    rows need only hold to a share of the distance, as in a conic solver's certificate.
    """
    x, fall = candidate.at.point.x, candidate.fall
    way = face.recession(x - candidate.f.space.start)
    if max_norm(way / candidate.units) < _FAR_OUT or candidate.recent_fall > _SLOWED * fall:
        return False
    here, ahead = (face.value(x + ways * way, _ASYMPTOTIC) for ways in (0, _AHEAD))
    return here - ahead > fall > 0


class _Ray:
    """F along a way that has led to x: from its beginning at t = 0, through x at t = 1."""

    def __init__(self, face: Face, x: Array, way: Array, noise: float) -> None:
        self.face, self.x, self.way, self.noise = face, x, way, noise

    def value(self, t: float) -> float:
        x = self.x + (t - 1) * self.way
        # Only the part ahead must be feasible.
        return self.face.value(x if t > 1 else self.face.project(x))

    def recedes(self, limit: float, fall: float, endless: float) -> bool:
        """Tell whether F falls for ever from its ``limit`` at x, which a run reached by this fall.

        In floating point every such F becomes level somewhere. It differs from one with a flat
        bottom, such as a squared hinge, in how it gets there.
        """
        beyond, falls, noise = _FIRST, True, self.noise
        while beyond < _LEVEL or (falls and beyond * norm(self.way) < endless):
            if not (value := self.value(1 + beyond)) <= limit + min(noise * (1 + beyond), fall / 2):
                return False
            beyond, limit, falls = beyond * _FURTHER, min(limit, value), value < limit - noise
        return falls or self.fades(limit, 1 + beyond)

    def fades(self, limit: float, end: float) -> bool:
        """Tell whether F, level at ``t = end``, has come down to that as an exponential does."""
        low, high = EPS, end
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            if self.value(middle) - limit <= self.noise:
                high = middle
            else:
                low = middle
        whole = self.value(_LITTLE_OF_THE_WAY * low) - limit
        if not RESOLUTION * self.noise < whole < math.inf:
            return False
        return self.value(_MOST_OF_THE_WAY * low) - limit < _FADED * whole
