"""The search for a narrow valley: conjugate gradients on a model of f, made by long probes.

In a narrow valley the residual is tiny although F can fall far, and steps of the residual's own
size drown in rounding. So x stays where it is, and each conjugate direction is probed at
whatever length makes its curvature show, unless the run has measured it. Only a fall in F itself
counts in the end.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._engines.jacobians import apply, diagonal_jacobian, differenced_product
from zols._problem.iterate import starting_at
from zols._problem.noise import along, direction
from zols._problem.objective import Objective, Point
from zols._problem.problem import Iterate, Problem
from zols._verify.attempt import few_pairs
from zols._verify.conditions import Conditions
from zols._verify.curvature import Curvature
from zols._verify.residual import residual
from zols._verify.subgradient import precise_subgradient
from zols._verify.trail import Trail

# A valley shows once the steep directions are done with. Few problems have more kinds of those.
_DIRECTIONS = 12
# A direction is soft if it has this share of its coordinates' curvature. It is probed again if this
# share of what it has comes from earlier directions.
_SOFT, _LEAKED = 1e-3, 0.5
# A kink of h or a bend in the valley may end the model after a small share of its way.
_SHARES = 1.0, 0.1, 1e-2, 1e-4, 1e-6
# A probe shows curvature if its <s, y> is this share of a local move's. Otherwise it is made up to
# this many times as long, this many times over, and ends this many times the size of x away.
_SHOWS, _LONGER, _TRIES, _REACH = 1e-4, 1e3, 4, 1e3


class Valley(NamedTuple):
    """The minimum of the model: the move there, and the fall that it promises."""

    move: Array
    promise: float = 0.0
    # Twice the fall that the residual promises in the directions that were not measured.
    unmeasured: float = 0.0
    # Whether f bends up in every direction that h leaves free.
    enclosed: bool = False
    # A probe on which f does not bend up.
    beyond: Array | None = None

    def points(self, problem: Problem, at: Iterate, noise: float) -> Iterator[Iterate]:
        """Give the points at which the model promises more than the noise, with their F."""
        if self.beyond is not None:
            yield from _rated(problem, at, self.beyond)
        for share in _SHARES:
            if share * self.promise > noise:
                yield from _rated(problem, at, at.point.x + share * self.move)


def measure_valley(conditions: Conditions, at: Iterate, trail: Trail) -> Valley:
    """Measure directions until they span x, or the rest of the residual promises nothing."""
    problem, curvature, noise = conditions.problem, conditions.curvature, conditions.noise
    f, x, negligible = problem.f, at.point.x, conditions.exhausted
    r, newton, promise, beyond = problem.residual(at), np.zeros(x.size), 0.0, None
    free = np.ones(x.size, bool)
    if problem.h.exact:
        # A start has no prox step to show which bounds hold it.
        free = (residual(problem, at) != 0) | (f.gradient(at.point) == 0)
        r = f.gradient(at.point) * free
    if not (f.differenced or trail.points) and curvature.fall(r) <= negligible:
        return Valley(newton)
    tangent = partial(np.multiply, free) if problem.h.exact else _tangent(problem, at)
    if not problem.h.exact:
        r = r - at.subgradient() + precise_subgradient(problem, at)[0]
    found: deque[Any] = deque(maxlen=few_pairs(x.size))
    if problem.h.separable:
        free = tangent(np.ones(x.size)) != 0
        found += trail.directions(at.point, curvature.diagonal, conditions.sizes, free)
    for s, y in found:
        slope = float(r.dot(s))
        r, newton, promise = r - slope * y, newton - slope * s, promise + slope * slope / 2
    if f.differenced:
        # The error may hide the slope along a valley, but values will still show it.
        r = r + direction(f.space, x, f.error)
    left, d = free.sum() - len(found), None
    for _ in range(_DIRECTIONS):
        r = tangent(r)
        if not (left and curvature.fall(r) > negligible):
            break
        d = _conjugate(tangent(r / -curvature.diagonal), found) if d is None else d
        if len(found) == found.maxlen:
            found.popleft()
        (probe, bend), d = _probe(problem, at.point, d, curvature, noise), None
        if probe is None:
            break
        s = probe.x - x
        # No direction follows the last. Unless it is soft, its gradient is not worth n values.
        y = None
        if left > 1 or not f.differenced or bend < _SOFT * curvature.squared(s):
            y = f.gradient(probe) - f.gradient(at.point)
            trail.points.append(probe)
            leaks = [float(earlier.dot(y)) for earlier, _ in found]
            if bend > 0 and _LEAKED * bend < math.hypot(*leaks) ** 2 < math.inf:
                # The errors of earlier pairs have left their steep directions in this one.
                d = s - sum(leak * pair[0] for leak, pair in zip(leaks, found, strict=True))
                continue
        rise = slope = float(r.dot(s))
        if f.differenced:
            rise = f.value(probe) - f.value(at.point) + float(at.subgradient().dot(s)) - bend / 2
        if bend > 0:
            newton -= rise / bend * s
            promise, left = promise + rise / bend * rise / 2, left - 1
        if y is None:
            break
        if not (0 < (energy := float(s.dot(y))) < math.inf and bend > 0):
            beyond = probe.x
            break
        r = r - slope / energy * y
        s /= math.sqrt(energy)
        y /= math.sqrt(energy)
        found.append((s, y))
        del s, y, probe
    return Valley(newton, promise, curvature.fall(tangent(r)) if left else 0.0, not left, beyond)


def _conjugate(d: Array, pairs: Iterable[Any]) -> Array:
    # Twice, since the first pass leaves the rounding of what it has removed.
    for s, y in (*pairs, *pairs):
        d -= y.dot(d) * s
    return d


def _tangent(problem: Problem, at: Iterate) -> Callable[[Array], Array]:
    """Give the map onto the moves that h allows without a kink."""
    v, x, step = at.unscaled().v, at.point.x, at.step if at.step < math.inf else 1.0
    jacobian = problem.h.jacobian(v, x, step) or diagonal_jacobian(problem.h, v, x, step)
    if jacobian is None:
        return partial(differenced_product, problem.h, v, problem.h.prox(v, step), step)
    return partial(apply, jacobian)


def _probe(
    problem: Problem, point: Point, d: Array, curvature: Curvature, noise: float
) -> tuple[Point | None, float]:
    """Give a point along d that is far enough for the curvature to show, and that curvature."""
    f = problem.f
    aim = min(curvature.squared(curvature.lengths), noise / math.sqrt(f.value_eps))
    if not 0 < (squared := curvature.squared(d)) < math.inf:
        return None, 0.0
    furthest = _REACH * max(max_norm(point.x), max_norm(curvature.lengths), 1.0) / max_norm(d)
    t, probe, bend = math.sqrt(aim / squared), None, 0.0
    for _ in range(_TRIES):
        further = along(f, point.x, t * d)
        if not math.isfinite(shown := _bend(f, point, further)):
            break
        probe, bend = further, shown
        if abs(bend) >= _SHOWS * aim or t >= furthest:
            break
        t = min(t * (min(math.sqrt(aim / abs(bend)), _LONGER) if bend else _LONGER), furthest)
    return probe, bend


def _bend(f: Objective, point: Point, probe: Point) -> float:
    """Give <s, y> for the move to a probe. Along a valley, the error of differences drowns it."""
    s = probe.x - point.x
    if not f.differenced:
        return float((f.gradient(probe) - f.gradient(point)).dot(s))
    middle = f.value(along(f, point.x, s / 2))
    return 4 * ((f.value(probe) - middle) - (middle - f.value(point)))


def _rated(problem: Problem, at: Iterate, x: Array) -> Iterator[Iterate]:
    """Give the point that the prox makes of x, with the subgradient of h that ``at`` has."""
    if at.step == math.inf:
        new = starting_at(Point(problem.h.project(x)))
    else:
        new = problem.prox_point(x + at.step * at.subgradient(), at.step, at)
    if math.isfinite(problem.f.value(new.point)):
        yield problem.rate(new, at)
