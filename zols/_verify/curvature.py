"""The curvature of f in each coordinate, which gives x and the gradient their natural units.

For a move s that changes the gradient by y, Cauchy and Schwarz give ``H_ii >= y_i**2 / <s, y>``.
The bound is sharp, up to a common factor, when each coordinate adds as much to ``<s, y>`` as the
others. So random moves are made, each balanced by what the run and earlier moves have shown.
"""

import math
from typing import NamedTuple

import numpy as np

from zols._base.types import Array
from zols._base.vectors import is_finite, max_norm
from zols._problem.noise import along, direction
from zols._problem.objective import Point
from zols._problem.problem import Problem
from zols._verify.trail import Trail

# One move can cancel in some entry by chance. Eight can balance scales that are 1e20 apart.
_FEWEST, _MOST = 2, 8
# A move counts if its <s, y> is within this factor of the aim: less is noise, more is not local.
_WINDOW = 1e4
# Moves are balanced when no entry of the next would differ by more than this factor.
_BALANCED = 30
# An entry that shows nothing, or leaves the domain of f, is changed by this factor. It is also
# how far beyond the size of x a move may go, and how far within it a local move stays.
_STRIDE = 1e3
# A move is at least eps to this power of x: a few hundred roundings.
_SHORTEST = 0.85


class Curvature(NamedTuple):
    """An estimate of the Hessian's diagonal."""

    diagonal: Array
    # The lengths of a move that is local, and yet changes f by much more than its noise.
    lengths: Array
    # The end of one such move, if the gradient there is known.
    probe: Point | None = None

    def squared(self, move: Array) -> float:
        """Give the squared length of a move of x, in the units of f."""
        return float((self.diagonal * move).dot(move))

    def fall(self, residual: Array) -> float:
        """Give twice the fall in F that a residual promises."""
        return float((residual / self.diagonal).dot(residual))

    def scale(self) -> Array:
        """Give a unit for each coordinate: a power of two, and 1 for the stiffest.

        The worst of n random estimates is off by about the cube root of n, so each unit is
        drawn that far towards the median. A well-scaled problem gets equal units.
        """
        powers = np.log2(self.diagonal) / -2
        powers -= np.median(powers)
        doubt = 1 + math.log2(powers.size) / 3
        powers = np.round(powers - powers.clip(-doubt, doubt))
        return np.exp2(powers - powers.min())


def measure_curvature(
    problem: Problem, point: Point, sizes: Array, noise: float, trail: Trail
) -> Curvature:
    """Measure near a point. ``sizes`` are those of x and its travel, and ``noise`` is that of F."""
    f = problem.f
    aim = noise / math.sqrt(f.value_eps)
    if f.diagonal is not None:
        found = Curvature(f.diagonal, np.minimum(f.spacing, _STRIDE * max(max_norm(sizes), 1.0)))
    else:
        found = _probe(problem, point, sizes, aim, trail)
    flat = ~(found.diagonal > 0)
    if not flat.any():
        return found
    if problem.h.separable or flat.all():
        # Where f is straight, the residual promises its product with the longest move.
        slope = np.abs(f.gradient(point)) * f.gradient_eps + noise / found.lengths
        least = np.maximum(slope / found.lengths, np.finfo(float).tiny ** 0.5)
    else:
        # h ties such a coordinate to the others.
        least = found.diagonal[~flat].min()
    return found._replace(diagonal=np.where(flat, least, found.diagonal))


def _probe(problem: Problem, point: Point, sizes: Array, aim: float, trail: Trail) -> Curvature:
    f, x, g = problem.f, point.x, problem.f.gradient(point)
    reach = _STRIDE * max(max_norm(sizes), 1.0)
    shortest = f.gradient_eps**_SHORTEST * np.abs(x)
    lengths = f.gradient_eps**0.25 * np.where(sizes > 0, sizes, max_norm(sizes) or 1.0)
    bound, counted, found = np.zeros(x.size), 0, Curvature(np.zeros(x.size), lengths)

    def target(found: Curvature) -> float:
        # A huge constant in f would make the aim reach too far, and a zero f not far enough.
        local = found.squared(np.maximum(sizes, 1.0)) / _STRIDE**2
        return max(min(aim, local), found.squared(shortest))

    if (prior := trail.diagonal(point)) is not None and prior.all():
        lengths = np.sqrt(target(Curvature(prior, lengths)) / x.size / prior).clip(shortest, reach)
        counted = 1
    for seed in range(_MOST):
        probe = along(f, x, direction(f.space, x, lengths, seed))
        if not is_finite(f.gradient(probe)) and not problem.h.absent:
            probe = Point(problem.h.project(probe.x))
        s, y = probe.x - x, f.gradient(probe) - g
        energy = float(np.abs(s).dot(np.abs(y)))
        if not math.isfinite(energy):
            reach = max_norm(lengths) / 2
            lengths = lengths / _STRIDE
            continue
        y *= y / (energy or 1.0)
        # Where f has all but faded, these squares underflow.
        if not (y * s).dot(s) > 0:
            found = Curvature(found.diagonal, lengths, probe) if not bound.any() else found
            if lengths.min() >= reach or not g.any():
                break
            lengths = np.minimum(lengths * _STRIDE**2, reach)
            continue
        if counted and not seed and prior is not None:
            # The run's secants stand in for a first move, as far as this one bears them out.
            bound = np.minimum(prior, _STRIDE * y)
        trail.points.append(probe)
        estimate = np.maximum(bound, y, out=y)
        common = energy / float((estimate * s).dot(s))
        found = Curvature(estimate * common, lengths, probe)
        wanted = target(found)
        if wanted / _WINDOW < energy < wanted * _WINDOW:
            bound, counted = estimate, counted + 1
        del s, y, estimate
        lengths = np.clip(_balanced(found, wanted, g), shortest, reach)
        if counted >= _FEWEST and max_norm(np.log(lengths / found.lengths)) < math.log(_BALANCED):
            break
    return found


def _balanced(found: Curvature, target: float, g: Array) -> Array:
    """Give the next lengths. Where a move was too short, the bound is too low by its square."""
    felt = found.diagonal > 0
    lengths = np.where(felt, np.sqrt(found.lengths / np.sqrt(found.diagonal)), 0.0)
    lengths *= math.sqrt(target / found.squared(lengths))
    # A coordinate that shows no curvature needs a longer move only if it has a slope.
    return np.where(felt, lengths, found.lengths * np.where(g, _STRIDE, 1.0))
