"""Probes near a point, and the measurement of the rounding noise in f."""

import math
from collections.abc import Callable

import numpy as np

from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._problem.objective import Objective, Point
from zols._problem.space import Space

# A coordinate at or near zero is measured against this share of the largest one.
SCALE_FLOOR = 1e-4


def scale_of(x: Array, floor: float = 0.0) -> Array:
    """Give the length that counts as a full-size change of each coordinate."""
    return np.abs(x) + SCALE_FLOOR * max(max_norm(x), floor)


def direction(space: Space, x: Array, scale: Array, seed: int = 0) -> Array:
    """Give a reproducible random move of about ``scale`` that leads away from near bounds."""
    draw = np.random.default_rng(seed).uniform(-0.5, 0.5, x.size)
    move = (draw + np.copysign(0.5, draw)) * scale
    # Zero is so often the edge of a domain that a move does not cross it.
    move = np.where(scale > 2 * np.abs(x), np.copysign(move, x + 0.0), move)
    if space.bounds is not None:
        below, above = x - space.bounds[0], space.bounds[1] - x
        near = np.minimum(below, above) < 1e-2 * scale
        move = np.where(near, np.copysign(move, above - below), move)
    return move


def measure_noise(f: Objective, point: Point) -> None:
    """Set ``f.measured_noise`` from third differences of values along a short line.

    The line is as short as it can be while the values on it still differ, so that the smooth
    part of f leaves no trace in the differences.
    """
    x, centre = point.x, f.value(point)
    move = direction(f.space, x, scale_of(x) if x.any() else np.ones(x.size))
    spacing = 64 * f.space.eps

    def sample(i: int) -> float:
        return f.value(f.point(f.space.confine(x + i * spacing * move)))

    # An x near zero can be lost in the numbers that f adds to it, so the line may outgrow x.
    while spacing * min(max_norm(x) or 1.0, 1.0) < 0.1:
        if (first := sample(1)) != centre:
            values = np.array([centre, first, *map(sample, range(2, 7))])
            if not np.isfinite(values).all():
                return
            # Values that lie on a coarse grid can look perfectly smooth.
            changes = values[1:] - centre
            mantissas, exponents = np.frexp(changes[changes != 0])
            digits = np.ldexp(np.abs(mantissas), 53).astype(np.int64)
            grid = float(np.ldexp(digits & -digits, exponents - 53).min())
            # A third difference of independent errors has 20 times their variance.
            spread = max_norm(np.diff(changes, 3, prepend=0.0)) / math.sqrt(20)
            f.measured_noise = max(grid, 2 * spread)
            return
        spacing *= 100 if spacing < 1e16 else spacing**0.25


def drowned(
    f: Objective, point: Point, residual: Array, project: Callable[[Array], Array]
) -> float:
    """Tell whether x and a residual are only the rounding errors of a solution at zero.

    Gives the length at which the gradient outgrows them, or else 0. The gradient must be linear
    over that length, grainy over one far shorter, and the length itself a matter of rounding.
    """
    x, g, index = point.x, f.gradient(point), np.flatnonzero(residual)
    move, rounding = direction(f.space, x, np.ones(x.size)), 1e5 * f.gradient_eps

    def change(length: float) -> Array:
        return (f.gradient(Point(project(x + length * move))) - g)[index] / residual[index]

    def negligible(length: float, slope: float) -> bool:
        return length <= rounding or length * slope <= rounding**2 * abs(f.value(point))

    length = max_norm(x[index]) or f.gradient_eps
    if not negligible(length, max_norm(residual)):
        return 0.0
    for _ in range(8):
        worst = np.abs(ratios := change(length)).argmin()
        if 100 <= abs(ratio := ratios[worst]) <= 1000:
            break
        length *= 300 / max(abs(ratio), 0.3)
        if not (length > max_norm(x[index]) and negligible(length, max_norm(residual))):
            return 0.0
    else:
        return 0.0
    linear, fine = (abs(change(length / k)[worst] * k / ratio - 1) for k in (3, 1e5))
    slope = max_norm(ratios * residual[index])
    return length if linear < 0.1 < fine and negligible(length, slope) else 0.0
