"""The Hessian by differences, of gradients or of values; and what a difference says of another."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from zols._base.entries import Entries
from zols._base.pattern import Sparsity, find_sparsity
from zols._base.types import Array
from zols._base.vectors import is_finite
from zols._derivatives.curvature import Curvature, Hessian
from zols._derivatives.noise import CERTAIN, along, direction
from zols._functions.objective import Objective, Point
from zols._functions.sizes import scale_of

# Moves of this share of each size are too long for rounding to hide what they change.
GENERIC = 1e-2


class DifferencedProducts(Curvature):
    """Gives each product by a forward difference of the gradient, within the bounds."""

    def at(self, f: Objective, point: Point, sizes: Array) -> Hessian:
        x = point.x
        length = f.gradient_eps ** (1 / 3 if f.differenced else 1 / 2) * scale_of(sizes)

        def product(p: Array) -> Array:
            t = length / scale_of(p)
            t = t if f.space.contains(x + t * p) else -t
            return (f.gradient(along(f, x, t * p)) - f.gradient(point)) / t

        return Hessian.of(LinearOperator((x.size, x.size), product, dtype=float))


class ColouredDifferences(Curvature):
    """Measures the entries of a pattern, with one gradient for each of its colours."""

    def __init__(self, sparsity: Sparsity, matrix: Callable[[Entries], Any]) -> None:
        """``matrix`` brings entries into the form that the method needs."""
        self._sparsity, self._matrix = sparsity, matrix
        self._mirror = np.lexsort((sparsity.rows, sparsity.columns))
        self._last: Any = None

    def at(self, f: Objective, point: Point, sizes: Array) -> Hessian:
        x, share = np.abs(point.x), precision_of_differences(f)
        lengths = share * np.maximum(x, sizes)
        if (H := self._last) is not None:
            # Near a pole, or far from the origin, a far shorter move stands out of the error.
            felt = (f.gradient_error(point) + f.gradient_eps * (abs(H) @ x)) / np.abs(H.diagonal())
            lengths = np.fmin(lengths, np.where(felt > 0, felt, np.nan) / share**1.5)
        return self.over(f, point, lengths)

    def over(self, f: Objective, point: Point, lengths: Array) -> Hessian:
        """Measure it by moves of about these lengths."""
        x, (rows, columns, dense, colours) = point.x, self._sparsity
        before, error = f.gradient(point), f.gradient_error(point)
        end = beside(f, x, lengths).x
        ends = [np.where(colours == colour, end, x) for colour in range(colours.max() + 1)]
        changes, steps = np.array([f.gradient(Point(each)) - before for each in ends]), end - x
        values = changes[colours[columns], rows] / steps[columns]
        # An entry is seen from its row and from its column. Each counts by its precision.
        weights = (steps[columns] / (error[rows] + np.finfo(float).tiny ** 0.25)) ** 2
        weights *= np.isfinite(values) & (dense[columns] | ~dense[rows])
        values = np.where(weights > 0, values, 0.0) * weights
        values = np.nan_to_num((values + values[self._mirror]) / (weights + weights[self._mirror]))
        self._last = self._matrix(Entries(rows, columns, values, (x.size, x.size)))
        return Hessian.of(self._last)


def precision_of_differences(f: Objective) -> float:
    """Give the share of x over which a gradient is differenced, and so about the result's error."""
    return f.gradient_eps ** (1 / 5 if f.differenced else 1 / 3)


def beside(f: Objective, x: Array, lengths: Array, seed: int = 0) -> Point:
    """Give a point about these lengths away, in a random direction."""
    return along(f, x, direction(f.space, x, lengths, seed))


def sparsity_of(f: Objective, x: Array, free: Array, sizes: Array, most: int) -> Sparsity | None:
    """Find the Hessian's pattern, or give None if it has more than ``most`` colours."""
    # Entries can vanish at x, and nowhere else.
    base = beside(f, x, GENERIC * sizes * free)
    end, before = beside(f, base.x, GENERIC * sizes, 1).x, f.gradient(base)
    if not is_finite(before):
        return None
    noise = CERTAIN * f.gradient_error(base)

    def changes(moved: Array) -> Array:
        return ~(np.abs(f.gradient(Point(np.where(moved, end, base.x))) - before) <= noise)

    return find_sparsity(changes, free, most)


def from_values(f: Objective, point: Point, free: Array, sizes: Array, crossed: bool) -> Array:
    """Measure the Hessian from one value for each entry of a triangle, or else of the diagonal.

    That is half the cost of differencing a differenced gradient. What does not stand out of the
    noise is 0.
    """
    x, g, value = point.x, f.gradient(point), f.value(point)
    noise = CERTAIN * (f.noise(value) + f.gradient_eps * (np.abs(g) @ np.abs(x)))
    end = beside(f, x, f.gradient_eps**0.25 * np.maximum(np.abs(x), sizes)).x

    def change(*index: int) -> float:
        moved = x.copy()
        moved[[*index]] = end[[*index]]
        return f.value(Point(moved)) - value

    steps, own = end - x, np.flatnonzero(free & (end != x)).tolist()
    single, changes = np.zeros(x.size), np.zeros((x.size, x.size))
    single[own] = [change(i) for i in own]
    for i, j in combinations(own if crossed else (), 2):
        changes[i, j] = changes[j, i] = change(i, j) - single[i] - single[j]
    bends = (single - g * steps) * free
    shows = np.abs(bends) > noise + 2 * f.gradient_error(point) * np.abs(steps)
    np.fill_diagonal(changes, 2 * bends * shows)
    H = changes / np.outer(steps, steps)
    return np.where((np.abs(changes) > noise) & np.isfinite(H), H, 0.0)


def seems_linear(f: Objective, a: Point, b: Point) -> bool:
    """Tell whether f at the middle of two points is the mean of its values there."""
    ends, middle = f.value(a) + f.value(b), along(f, a.x, (b.x - a.x) / 2)
    noise = f.noise(ends) + f.space.eps * (np.abs(f.gradient(a)) @ np.abs(b.x))
    return bool(abs(ends - 2 * f.value(middle)) <= CERTAIN**2 * noise)


def seems_quadratic(f: Objective, a: Point, b: Point) -> bool:
    """Tell whether the trapezoid rule gives the change in f between two points exactly."""
    s, g, other = b.x - a.x, f.gradient(a), f.gradient(b)
    noise = f.noise(f.value(a)) + f.noise(f.value(b)) + f.gradient_eps * (np.abs(a.x) @ np.abs(g))
    noise += np.abs(s) @ f.gradient_error(a)
    allowed = CERTAIN * noise + f.gradient_eps**0.6 * abs(s @ (other - g))
    return abs(f.value(b) - f.value(a) - s @ (g + other) / 2) <= allowed


def explains(H: Any, f: Objective, a: Point, b: Point, share: float) -> Array:
    """Tell in which entries a matrix gives the change in the gradient, within a share of it."""
    s, change, sizes = b.x - a.x, f.gradient(b) - f.gradient(a), abs(H)
    noise = f.gradient_error(a) + f.gradient_error(b) + f.gradient_eps * (sizes @ np.abs(a.x))
    return np.abs(change - H @ s) <= share * (sizes @ np.abs(s)) + CERTAIN**3 * noise
