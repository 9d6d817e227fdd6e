"""The Hessian of the Lagrangian ``f + y @ c`` by differences: of its gradient, or of its values."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from zols._base.pattern import FEW, Sparsity, find_sparsity
from zols._base.types import Array
from zols._base.vectors import is_finite
from zols._derivatives.noise import CERTAIN, direction
from zols._problem.coupled import Sample

# Moves of this share of each unit are too long for rounding to hide what they change.
GENERIC = 1e-2
# A second difference need be no more than this many times the noise.
_SIGNAL = 1e6


class GradientDifferences:
    """Measures a sparse Hessian, with one gradient for each colour of its pattern."""

    def __init__(self, sparsity: Sparsity) -> None:
        self._sparsity, self.free = sparsity, sparsity.colours >= 0
        self._mirror = np.lexsort((sparsity.rows, sparsity.columns))
        self._starts = np.searchsorted(sparsity.rows, np.arange(self.free.size + 1))
        self._last: sparse.csr_array | None = None

    @classmethod
    def find(
        cls, sample: Sample, free: Array, unit: Array, most: int
    ) -> "GradientDifferences | None":
        """Find the pattern near a sample, or give None if it has more than ``most`` colours."""
        problem, lengths = sample.problem, GENERIC * unit * free
        if free.size <= FEW:
            return cls(Sparsity.full(free))
        # Entries can vanish at the start, or for some multipliers, and nowhere else.
        weights = np.sqrt(problem.row_weights(sample, unit**-2.0, nudged=False))
        y = weights * np.random.default_rng(0).uniform(1, 2, weights.size) * problem.stack.curved
        y *= np.abs(sample.g * unit).max() or 1.0
        base = problem.at(sample.x + direction(problem.space, sample.x, lengths))
        move, before = direction(problem.space, base.x, lengths, 1), base.curved_gradient(y)
        if not is_finite(before):
            return None
        noise = CERTAIN * base.gradient_error(y)

        def changes(moved: Array) -> Array:
            after = problem.at(base.x + move * moved).curved_gradient(y)
            return ~(np.abs(after - before) <= noise)

        return (sparsity := find_sparsity(changes, free, most)) and cls(sparsity)

    def at(self, sample: Sample, y: Array, unit: Array, constant: bool = False) -> sparse.csr_array:
        """Measure it. Long moves give a ``constant`` one to its last digits."""
        problem, x, (rows, columns, dense, colours) = sample.problem, sample.x, self._sparsity
        before, error = sample.curved_gradient(y), sample.gradient_error(y)
        share = problem.eps ** (1 / 5 if problem.differenced else 1 / 3)
        lengths = (GENERIC**0.5 if constant else share) * np.maximum(np.abs(x), unit)
        if (H := self._last) is not None and not constant:
            # Near a pole, or far from the origin, a far shorter move stands out of the error.
            felt = (error + problem.eps * (abs(H) @ np.abs(x))) / np.abs(H.diagonal())
            lengths = np.fmin(lengths, np.where(felt > 0, felt, np.nan) / share**1.5)
        steps = problem.at(x + direction(problem.space, x, lengths)).x - x
        moves = (steps * (colours == colour) for colour in range(colours.max() + 1))
        changes = np.array([problem.at(x + move).curved_gradient(y) - before for move in moves])
        values = changes[colours[columns], rows] / steps[columns]
        # An entry is seen from its row and from its column. Each counts by its precision.
        weights = (steps[columns] / (error[rows] + np.finfo(float).tiny ** 0.25)) ** 2
        weights *= np.isfinite(values) & (dense[columns] | ~dense[rows])
        values = np.where(weights > 0, values, 0.0) * weights
        values = np.nan_to_num((values + values[self._mirror]) / (weights + weights[self._mirror]))
        self._last = sparse.csr_array((values, columns, self._starts), (x.size, x.size))
        return self._last


def second_differences(sample: Sample, y: Array, moved: Array, unit: Array, crossed: bool) -> Array:
    """Measure the Hessian on some variables from values: one for each entry of a triangle.

    Where f is differenced, that is half the cost of differencing its gradient. Unless ``crossed``,
    only the diagonal is measured. What does not stand out of the noise is 0.
    """
    problem, f, x, y = sample.problem, sample.problem.f, sample.x, y * sample.problem.stack.curved
    terms = np.abs(y).dot(np.abs(sample.c)) + np.abs(sample.g).dot(np.abs(x))
    noise = CERTAIN * (f.noise(sample.f) + problem.eps * terms)
    lengths = problem.eps**0.25 * np.maximum(np.abs(x), unit)
    if f.diagonal is not None:
        fitted = np.sqrt(_SIGNAL * noise / f.diagonal)
        lengths = np.where(f.diagonal > 0, np.minimum(fitted, lengths / GENERIC), lengths)
    steps = problem.at(x + direction(problem.space, x, lengths)).x - x
    own, changes = np.flatnonzero(moved & (steps != 0)), np.zeros((x.size, x.size))
    for i, j in combinations_with_replacement(own, 2) if crossed else zip(own, own, strict=True):
        near = problem.at(x + steps * np.isin(np.arange(x.size), (i, j)))
        rows = y.dot(near.c - sample.c) if y.any() else 0.0
        changes[i, j] = changes[j, i] = near.f - sample.f + rows
    single = changes.diagonal().copy()
    changes = (changes - np.add.outer(single, single)) * np.outer(moved, moved) * crossed
    bends = (single - sample.curved_gradient(y) * steps) * moved
    shows = np.abs(bends) > noise + 2 * sample.gradient_error(y) * np.abs(steps)
    np.fill_diagonal(changes, 2 * bends * shows)
    return np.where(np.abs(changes) <= noise, 0.0, changes / np.outer(steps, steps))


def seems_quadratic(a: Sample, b: Sample) -> bool:
    """Tell whether the trapezoid rule gives the change in f between two points exactly."""
    s, f = b.x - a.x, a.problem.f
    noise = f.noise(a.f) + f.noise(b.f) + f.gradient_eps * np.abs(a.x).dot(np.abs(a.g))
    noise += np.abs(s).dot(a.gradient_error(0 * a.c))
    allowed = CERTAIN * noise + f.gradient_eps**0.6 * abs(s.dot(b.g - a.g))
    return abs(b.f - a.f - s.dot(a.g + b.g) / 2) <= allowed


def explains(H: sparse.csr_array, a: Sample, b: Sample, y: Array, share: float) -> Array:
    """Tell in which entries a Hessian gives the change in the gradient, within a share of it."""
    s, change, sizes = b.x - a.x, b.curved_gradient(y) - a.curved_gradient(y), abs(H)
    noise = a.gradient_error(y) + b.gradient_error(y) + a.problem.eps * (sizes @ np.abs(a.x))
    return np.abs(change - H @ s) <= share * (sizes @ np.abs(s)) + CERTAIN**3 * noise
