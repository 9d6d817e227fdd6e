"""The Hessian by differences, of gradients or of values; and what a difference says of another."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from zols._base.assembly import entrywise
from zols._base.entries import Entries
from zols._base.pattern import Sparsity, find_sparsity
from zols._base.types import Array
from zols._base.vectors import every, is_finite
from zols._derivatives.curvature import Curvature, Hessian
from zols._derivatives.noise import along, direction
from zols._functions.magnitudes import CERTAIN, NEARBY
from zols._functions.objective import Objective, Point
from zols._functions.sizes import scale_of


class DifferencedProducts(Curvature):
    """Gives each product by a forward difference of the gradient, within the bounds."""

    def at(self, f: Objective, point: Point, sizes: Array) -> Hessian:
        x = point.x
        length = precision_of_differences(f) ** 1.5 * scale_of(sizes)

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
            felt = (
                f.gradient_error(point) + f.gradient_eps * entrywise(np.abs, H).dot(x)
            ) / np.abs(H.diagonal())
            lengths = np.fmin(lengths, np.where(felt > 0, felt, np.nan) / share**1.5)
        return self.over(f, point, lengths)

    def over(self, f: Objective, point: Point, lengths: Array) -> Hessian:
        """Measure it by moves of about these lengths."""
        x, (rows, columns, dense, colours) = point.x, self._sparsity
        before, error = f.gradient(point), f.gradient_error(point)
        end = beside(f, x, lengths).x
        ends = np.where(colours == np.arange(colours.max() + 1)[:, None], end, x)
        changes, steps = np.array([f.gradient(Point(each)) for each in ends]) - before, end - x
        values = changes[colours[columns], rows] / steps[columns]
        # An entry is seen from its row and from its column. Each counts by its precision.
        weights = (steps[columns] / (error[rows] + np.finfo(float).tiny ** 0.25)) ** 2
        weights *= np.isfinite(values) & (dense[columns] | ~dense[rows])
        values = np.where(weights > 0, values, 0.0) * weights
        values = (values + values[self._mirror]) / (weights + weights[self._mirror])
        values = np.where(np.isfinite(values), values, 0.0)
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
    base = beside(f, x, NEARBY * sizes * free)
    end, before = beside(f, base.x, NEARBY * sizes, 1).x, f.gradient(base)
    if not is_finite(before):
        return None
    noise = CERTAIN * f.gradient_error(base)

    def changes(moved: Array) -> Array:
        return ~(np.abs(f.gradient(Point(np.where(moved, end, base.x))) - before) <= noise)

    return find_sparsity(changes, free, most)


def from_values(f: Objective, point: Point, lengths: Array, crossed: bool) -> Array:
    """Measure the Hessian from one value for each entry of a triangle, or else of the diagonal.

    That is half the cost of differencing a differenced gradient. What does not stand out of the
    noise is 0, as are the entries of a variable that does not move.
    """
    end, noise = beside(f, point.x, lengths).x, CERTAIN * _rounding(f, point)
    steps, (single, changes) = end - point.x, _changes(f, point, end, crossed)
    bends = single - f.gradient(point) * steps
    shows = np.abs(bends) > noise + 2 * f.gradient_error(point) * np.abs(steps)
    return _over_steps(changes + np.diag(2 * bends * shows), steps, noise)


def of_quadratic(f: Objective, point: Point, lengths: Array) -> Array:
    """Measure a constant Hessian to its last digits: from values alone, over long moves."""
    end = beside(f, point.x, lengths).x
    steps, (single, changes) = end - point.x, _changes(f, point, end, True)
    halfway = _changes(f, point, f.space.round(point.x + steps / 2), False)[0]
    noise = CERTAIN**2 * (_rounding(f, point) + f.space.eps * np.abs(single))
    changes += np.diag(4 * (single - 2 * halfway))
    return _over_steps(changes, steps, noise[:, None] + noise)


def _over_steps(changes: Array, steps: Array, noise: Array | float) -> Array:
    H = changes / (steps[:, None] * steps)
    return np.where((np.abs(changes) > noise) & np.isfinite(H), H, 0.0)


def _changes(f: Objective, point: Point, end: Array, crossed: bool) -> tuple[Array, Array]:
    """Give the change in f as each entry goes to its end; and what each pair adds to their sum."""
    x, value = point.x, f.value(point)

    def change(i: int, j: int) -> float:
        moved = x.copy()
        moved[i], moved[j] = end[i], end[j]
        return f.value(Point(moved)) - value

    own, single, pairs = (
        (end != x).nonzero()[0].tolist(),
        [0.0] * x.size,
        np.zeros((x.size, x.size)),
    )
    for i in own:
        single[i] = change(i, i)
    for i, j in combinations(own if crossed else (), 2):
        pairs[i, j] = change(i, j) - single[i] - single[j]
    return np.array(single), pairs + pairs.T


def is_resolved(H: Array, f: Objective, point: Point, move: Array) -> bool:
    """Tell whether values show even the softest direction of H, over moves of this size."""
    moved = move != 0
    bends = np.abs(np.linalg.eigvalsh((H * move * move[:, None])[moved][:, moved]))
    return every(bends > CERTAIN**3 * (_rounding(f, point) + f.noise(bends.sum())))


def bends_by(f: Objective, a: Point, b: Point, bend: float = 0.0) -> bool:
    """Tell whether f at the middle of two points shows this second derivative along the way."""
    ends, middle = f.value(a) + f.value(b), along(f, a.x, (b.x - a.x) / 2)
    noise = _rounding(f, a) + f.noise(ends)
    return bool(abs(ends - 2 * f.value(middle) - bend / 4) <= CERTAIN**2 * noise)


def seems_quadratic(f: Objective, a: Point, b: Point) -> bool:
    """Tell whether f has no third derivative on the way between two points.

    The trapezoid rule is then exact. Where gradients come from values, two more values tell it.
    """
    s, change = b.x - a.x, f.value(b) - f.value(a)
    noise = _rounding(f, a) + f.noise(f.value(b))
    if f.differenced:
        first, second = (f.value(along(f, a.x, share * s)) for share in (1 / 3, 2 / 3))
        return abs(change - 3 * (second - first)) <= CERTAIN**2 * noise
    g, other = f.gradient(a), f.gradient(b)
    noise += np.abs(s).dot(f.gradient_error(a))
    allowed = CERTAIN * noise + f.gradient_eps**0.6 * abs(s.dot(other - g))
    return abs(change - s.dot(g + other) / 2) <= allowed


def _rounding(f: Objective, point: Point) -> float:
    """Give the noise of a value, and what the rounding of x adds to it."""
    moved = f.gradient_eps * float(np.abs(f.gradient(point)).dot(np.abs(point.x)))
    return f.noise(f.value(point)) + moved


def explains(H: Any, f: Objective, a: Point, b: Point, share: float) -> Array:
    """Tell in which entries a matrix gives the change in the gradient, within a share of it."""
    s, change, sizes = b.x - a.x, f.gradient(b) - f.gradient(a), entrywise(np.abs, H)
    noise = f.gradient_error(a) + f.gradient_error(b) + f.gradient_eps * (sizes.dot(np.abs(a.x)))
    return np.abs(change - H.dot(s)) <= share * sizes.dot(np.abs(s)) + CERTAIN**3 * noise
