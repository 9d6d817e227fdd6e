"""What the first-order methods measure before they start: a length, a penalty, and f's shape."""

import math
from typing import Any

import numpy as np

from zols._base.types import Array
from zols._base.vectors import is_finite, max_norm, norm
from zols._derivatives.noise import direction
from zols._functions.magnitudes import ALIKE, FEW_ROUNDS, LONG_PROBE
from zols._functions.sizes import length_of, typical_sizes
from zols._problem.coupled import Coupled, Sample

# A run is long after so many iterations, and large after the square of that in entries of them.
LONG = 1000
# f is a parabola if its slopes fit within this share.
_FITS = 1e-9


def is_large(problem: Coupled, iterations: float) -> bool:
    """Tell whether a run has cost so much that a looser standard of success applies."""
    return problem.space.size > LONG / 10 and iterations * problem.space.size > LONG**2


def _reach(problem: Coupled, sample: Sample, weights: Any) -> float:
    """Give the longest of x, its distance from the limits, and that from the terms' minima."""
    distances = np.abs(sample.excess) + np.abs(sample.c - problem.least_of_terms(sample))
    return max(norm(sample.x), norm(distances * np.sqrt(weights))) or 1.0


def first_stiffness(problem: Coupled, sample: Sample, weights: Any) -> float:
    """Give the penalty at which a row is as stiff as f, or as the terms if f is flat."""
    g, share = sample.g, problem.eps**0.25
    along = g if g.any() else np.random.default_rng(0).standard_normal(g.size)
    # A length may be no more than rounding, which f does not feel.
    measured = _reach(problem, sample, weights)
    for length in sorted({measured, max(measured, 1.0)}):
        near = problem.at(sample.x - along * (share * length / norm(along)))
        curvature = norm(near.g - g) / length_of(near.x - sample.x)
        if share * norm(g) / length < curvature < math.inf:
            return curvature
        if length * norm(g) > share * abs(sample.F):
            break
    curvature = norm(g) / length + problem.stiffness_of_terms(sample, weights)
    return curvature if 0 < curvature < math.inf else 1.0


class Parabolas:
    """f as a sum of convex parabolas, one in each coordinate."""

    def __init__(self, problem: Coupled, anchor: Sample, curvature: Any) -> None:
        self.anchor, self.curvature = anchor, curvature
        self.slope_at_zero = anchor.g - curvature * anchor.x
        least, most = np.min(curvature, where=curvature > 0, initial=np.inf), np.max(curvature)
        # Whether one step suits all coordinates. If not: units in which it does, and h in those.
        self.even, self.h = bool(most <= ALIKE * least), problem.h
        self.unit: Array | None = None

    @classmethod
    def measure(cls, problem: Coupled, sample: Sample) -> "Parabolas | None":
        """Find the curvatures by a probe, check them by another, and give the terms their units."""
        x, share = sample.x, LONG_PROBE / math.sqrt(sample.x.size)
        lengths = np.full(x.size, share * _reach(problem, sample, problem.row_weights(sample)))
        first, second = (problem.at(x + direction(problem.space, x, lengths, i)) for i in (0, 1))
        moved = first.x != x
        curvature: Any = np.where(moved, (first.g - sample.g) / (first.x - x), 0.0)
        if not (is_finite(curvature) and curvature.min() >= 0 and moved.any()):
            return None
        if curvature[moved].min() >= (1 - _FITS**0.5) * curvature.max():
            curvature = float(curvature[moved].mean())
        f = cls(problem, sample, curvature)
        if not f._fits(second):
            return None
        if not f.even:
            f._choose_units(problem)
        return f

    def _choose_units(self, problem: Coupled) -> None:
        curved = self.curvature > 0
        known = np.maximum(self.curvature, self.curvature[curved].min())
        wanted = np.exp2(np.round(np.log2(known.max() / known) / 2))
        # Where f has no curvature, or the bounds hide it, the terms may know the unit.
        for term in problem.stack.terms * (0 if curved.all() else FEW_ROUNDS):
            term.adopt(wanted)
            wanted = np.where(curved, wanted, term.units[0]) if term.units else wanted
        self.h, self.unit = problem.h.rescaled(wanted)
        for term in problem.stack.terms:
            term.adopt(np.ones(wanted.size) if self.unit is None else self.unit)

    def follow(self, sample: Sample) -> bool:
        """Tell whether f is still these parabolas at a point, and take up its slope there."""
        if fits := self._fits(sample) and math.isfinite(sample.f):
            self.anchor, self.slope_at_zero = sample, sample.g - self.curvature * sample.x
        return fits

    def value(self, x: Array) -> float:
        """Give f without calling it."""
        d = x - self.anchor.x
        return self.anchor.f + float((self.anchor.g + self.curvature * d / 2).dot(d))

    def _fits(self, sample: Sample) -> bool:
        bend = self.curvature * sample.x
        # Slopes are compared in natural units, or a stiff one would hide the misfit of the others.
        unit = typical_sizes(np.ravel(self.curvature)) ** -0.5
        misfit = max_norm(unit * (sample.g - self.slope_at_zero - bend))
        return misfit <= _FITS * (max_norm(unit * self.slope_at_zero) + max_norm(unit * bend))
