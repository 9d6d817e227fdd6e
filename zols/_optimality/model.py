"""The quadratic model of F on a face, measured by preconditioned conjugate gradients.

In a narrow valley the residual is tiny although F can fall far, and steps of the residual's own
size drown in rounding. So x stays where it is, and each conjugate direction is probed at whatever
length makes its curvature show, unless the run's secants have measured it.
"""

import math
from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from zols._base.types import Array
from zols._base.vectors import is_finite, max_norm, some
from zols._derivatives.noise import along, direction
from zols._engines.memory import default_pairs
from zols._functions.magnitudes import CERTAIN, FAR_OUT, FURTHEST, RESOLUTION, STRIDE
from zols._functions.objective import Objective, Point
from zols._optimality.candidate import Candidate, Known
from zols._optimality.face import Tangent
from zols._optimality.scaling import WINDOW, Scaling, probe_energy
from zols._optimality.secants import Pair, conjugate_pairs, secants_at

# A valley shows once the steep directions are done with. Few problems have more kinds of those.
_DIRECTIONS = 12
# A whole Hessian leaves nothing to search for. This many directions check it.
_CHECKS = 2
# Methods that keep no pairs should not need much memory here: this share of a quasi-Newton one's.
_PAIRS_KEPT = 1 / 4
# No valley is sought behind a residual that promises this share of F, or of its fall if that is
# less: one would need a condition number above 1e16 to hide a millionth of that.
_EXHAUSTED = 1e-22
# A residual can lie in a subspace that hides a saddle, so a random force is added to it. That is
# used up when its square has shrunk by this factor in each of its entries.
_RANDOM = 1e4
# A direction is soft if it has this share of its coordinates' curvature.
SOFT = 1e-3
# With this share, a straight probe may show no more than the bend of a level valley.
SINGULAR = 1e-7
# A direction is probed again if this share of its curvature comes from earlier ones.
_LEAKED = 0.5
# A probe that shows no curvature is lengthened, and one that has met a wall draws back, at most so
# often.
_TRIES = 5


class Unbent(NamedTuple):
    """A downhill move along which F does not bend up, and the decrease that it promises."""

    move: Array
    decrease: float
    # Whether it bends down about as much as its coordinates bend, however little that is.
    concave: bool


class Model(NamedTuple):
    """What the probes have shown."""

    # The move to the model's minimum, and the decrease that it promises.
    move: Array
    decrease: float
    # Conjugate pairs (s, y), with <s, y> = 1.
    pairs: tuple[Pair, ...]
    # The decrease that the residual promises in the other directions, if that could matter.
    unmeasured: float
    # Whether F bends up in every free direction.
    definite: bool
    # Whether some direction was found to have next to no curvature.
    singular: bool
    # If neither that nor `unmeasured` holds, the least share of its diagonal that any has. Else 0.
    softest: float
    unbent: Unbent | None
    # The points that were probed, if the run's secants have use for them.
    probes: tuple[Point, ...]


class _Probe(NamedTuple):
    """A move, and the first two derivatives of f along it."""

    point: Point
    s: Array
    slope: float
    bend: float


def measure_model(candidate: Candidate, tangent: Tangent, known: Known) -> Model:
    """Measure directions until they span the face, or nothing is left in the others."""
    f, at, scaling = candidate.f, candidate.at.point, tangent.scaling
    pairs: deque[Pair] = deque(maxlen=int(_PAIRS_KEPT * default_pairs(at.x.size, smooth=True)))
    # The run's secants know only f.
    if known.points and not some(tangent.curvature):
        secants = secants_at(f, at, (*known.points, *scaling.probes))
        found = conjugate_pairs(secants, scaling.diagonal, candidate.sizes, tangent.contains)
        pairs += islice(found, tangent.dimension)
    r, move, decrease = tangent.residual, np.zeros(at.x.size), 0.0
    exhausted = _EXHAUSTED * min(abs(candidate.at.F), candidate.fall or math.inf)
    if tangent.steers:
        # The method's matrix has shown the valleys already. Only its own faults are sought.
        exhausted = max(exhausted, tangent.promise(np.abs(r) + f.error) / _RANDOM)
    spent = exhausted or _EXHAUSTED * tangent.promise(r) or 1.0
    # The gradient's error may hide the slope along a valley, but values will still show it.
    random = direction(f.space, at.x, np.sqrt(_RANDOM * spent * scaling.diagonal) + f.error)
    # A variable that f ignores is left where it is.
    force = r + np.where(scaling.flat & (f.gradient(at) == 0), 0.0, random)
    for s, y in pairs:
        slope = float(r.dot(s))
        r, force = r - slope * y, force - force.dot(s) * y
        move, decrease = move - slope * s, decrease + slope * slope / 2
    left, probes = tangent.dimension - len(pairs), list[Point]()
    trusted = max(left - _CHECKS, 0) if tangent.exact else 0
    unbent: Unbent | None = None
    again = None
    for _ in range(_DIRECTIONS):
        if left <= trusted:
            break
        force = tangent.project(force)
        d = tangent.steer(force)
        if not force.dot(d) > spent:
            break
        probe = _probe(candidate, tangent, _conjugate(-d, pairs) if again is None else again)
        if probe is None:
            break
        s, bend = probe.s, probe.bend + float((tangent.curvature * probe.s).dot(probe.s))
        # The subgradient of the other terms adds the rest of the slope.
        slope = float(r.dot(s))
        if f.differenced:
            slope = probe.slope + float((tangent.residual - f.gradient(at)).dot(s))
        # Until it has shown a curvature of its own, a direction has none.
        flat = _as_unbent(s, slope, bend, scaling)
        unbent = flat
        if not bend > (candidate.noise if f.differenced else 0.0):
            break
        y = f.gradient(probe.point) - f.gradient(at) + tangent.curvature * s
        probes += [probe.point] if known.points else []
        leaks = [float(earlier.dot(y)) for earlier, _ in pairs]
        if _LEAKED * bend < np.dot(leaks, leaks) < math.inf:
            # The errors of earlier pairs have left their steep directions in this one.
            again = s - sum(leak * pair[0] for leak, pair in zip(leaks, pairs, strict=True))
            continue
        if not is_finite(y):
            break
        # Along s itself, values are more accurate than a differenced gradient.
        y += (bend - s.dot(y)) / scaling.squared(s) * scaling.diagonal * s
        r, force = r - r.dot(s) / bend * y, force - force.dot(s) / bend * y
        pairs.append((s / math.sqrt(bend), y / math.sqrt(bend)))
        # Where f is level but for rounding, that would set the length of the move.
        length = min(max(-slope / bend, -FURTHEST), FURTHEST)
        promise = -slope * length / 2
        if promise > candidate.noise or bend > SINGULAR * scaling.squared(s):
            move, decrease = move + length * s, decrease + promise
        left, unbent, again = left - 1, None, None
    definite = left <= 0 or (tangent.exact and unbent is None)
    # What the random force alone has left of r is no sign of a valley.
    rest = 0.0 if definite else min(tangent.promise(r), tangent.promise(tangent.project(force)))
    unmeasured = rest / 2 if rest > exhausted else 0.0
    softest = max((scaling.squared(s) for s, _ in pairs), default=0.0)
    singular = unbent is not None or SINGULAR * softest > 1
    least = 0.0 if singular or unmeasured or not softest else 1 / softest
    return Model(
        move, decrease, tuple(pairs), unmeasured, definite, singular, least, unbent, tuple(probes)
    )


def _as_unbent(s: Array, slope: float, bend: float, scaling: Scaling) -> Unbent:
    """Give the lowest point of the parabola along a probe, within its length."""
    t = abs(slope) / bend if bend > abs(slope) else 1.0
    concave = -bend > SOFT * scaling.squared(s)
    return Unbent(t * s if slope < 0 else -t * s, t * (abs(slope) - t * bend / 2), concave)


def _conjugate(d: Array, pairs: Iterable[Pair]) -> Array:
    # Twice, since the first pass leaves the rounding of what it has removed.
    for s, y in (*pairs, *pairs):
        d -= y.dot(d) * s
    return d


def _probe(candidate: Candidate, tangent: Tangent, d: Array) -> _Probe | None:
    """Probe along d, far enough for the curvature to show.

    It goes beyond the largest entry of x only if there may be a slope, and then no further than
    the size of x in natural units: an intercept near zero is as large as the terms beside it.
    """
    f, at, scaling = candidate.f, candidate.at.point, tangent.scaling
    aim = min(scaling.squared(scaling.lengths), probe_energy(candidate))
    if not 0 < (squared := scaling.squared(d)) < math.inf:
        return None
    # Where large terms of f cancel, their rounding is noise, whether or not it has been measured.
    noise = max(candidate.noise, f.space.eps * math.sqrt(scaling.squared(at.x) * abs(f.value(at))))
    slope = abs(tangent.residual.dot(d)) + (f.error * np.abs(d)).sum()
    # An x at zero has the size of its units, here as in the rounding of the constraints.
    size = max_norm(at.x) or np.max(candidate.units)
    furthest = max(size, max_norm(scaling.lengths), 1.0) / max_norm(d)
    natural = min(math.sqrt(scaling.squared(candidate.sizes) / squared), FAR_OUT * furthest)
    if slope * natural > candidate.noise:
        furthest = max(furthest, natural)
    shows = aim / WINDOW
    if f.differenced:
        # A second difference of values shows nothing until it is clear of their noise.
        shows = max(shows, RESOLUTION * noise)
        # Nor does a change of the gradient, until it is clear of its error.
        aim = max(aim, CERTAIN * shows, scaling.squared(RESOLUTION * f.error / scaling.diagonal))
    t, probe = min(math.sqrt(aim / squared), furthest), None
    shorter = t / STRIDE
    for _ in range(_TRIES):
        further = _second_difference(f, at, _within_bounds(f, at.x, t * d, scaling.diagonal))
        bend = abs(further.bend)
        if not bend < (math.inf if probe is None else WINDOW * aim):
            t = furthest = math.sqrt(shorter * t)
            continue
        probe, shorter = further, t
        if bend >= shows or t >= furthest:
            break
        t = min(t * (min(math.sqrt(aim / bend), STRIDE) if bend else STRIDE), furthest)
    return probe


def _within_bounds(f: Objective, x: Array, move: Array, diagonal: Array) -> Array:
    """Give a move or its opposite, whichever the bounds cut less."""
    if f.space.bounds is None:
        return move
    forth, back = (f.space.confine(end) - end for end in (x + move, x - move))
    return move if (diagonal * forth).dot(forth) <= (diagonal * back).dot(back) else -move


def _second_difference(f: Objective, at: Point, move: Array) -> _Probe:
    """Difference gradients along a move; or values, if the gradients come from those.

    Along a valley, the error of a differenced gradient would drown the curvature.
    """
    point = along(f, at.x, move)
    s = point.x - at.x
    if not f.differenced:
        g = f.gradient(at)
        return _Probe(point, s, float(g.dot(s)), float((f.gradient(point) - g).dot(s)))
    if f.space.contains(at.x - s):
        before, last = f.value(along(f, at.x, -s)) - f.value(at), f.value(point) - f.value(at)
        return _Probe(point, s, (last - before) / 2, last + before)
    first, middle, last = f.value(at), f.value(along(f, at.x, s / 2)), f.value(point)
    bend = 4 * ((last - middle) - (middle - first))
    return _Probe(point, s, last - first - bend / 2, bend)
