"""Probes near a point, and the measurement of the noise in f and in its gradient."""

import math
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from zols._base.types import Array
from zols._base.vectors import max_norm, median, norm, scattered, some
from zols._functions.magnitudes import CERTAIN, EXPANSION, STRIDE, STRONG
from zols._functions.objective import Objective, Point
from zols._functions.sizes import typical_sizes
from zols._functions.space import Space

# f is at the same level within this many times its noise. So far, a measurement of that holds.
SAME_LEVEL = 1e3
# The samples along a line: enough for four third differences.
_SAMPLES = 7
# The shortest line has its samples this many roundings of x apart.
_CLOSEST = 64
# The lines through a vector function have these shares of x between their samples.
_SPACINGS = 1e-10, 1e-8, 1e-6, 3e-5, 1e-3
# A move counts as near a bound within this many times its length, since a line repeats it.
_NEAR = 100
# Jumps and ripples are noise, of a low precision or an adaptive solver, if they are below this
# share of f. Larger ones are walls and hills.
NOISE_SHARE = 1e-3
# Random noise can hide that a move has left the valley. So one that values cannot judge, or a
# difference step, is at most this share of the size of x, or of 1.
IN_NOISE = 0.25
# A smooth f has a fifth difference of less than its third over this, at equal weights.
_FADES = 4
# If its second difference is this many times its third, the line spans the shape of f itself.
_CURVED = 30


def direction(space: Space, x: Array, lengths: Array, seed: int = 0) -> Array:
    """Give a reproducible random move of about these lengths that leads away from near bounds."""
    move, near = scattered(x.size, seed) * lengths, _NEAR * lengths
    # Zero is so often the edge of a domain that a move does not cross it.
    np.copysign(move, x + 0.0, out=move, where=near > np.abs(x))
    if space.bounds is not None:
        below, above = x - space.bounds[0], space.bounds[1] - x
        np.copysign(move, above - below, out=move, where=np.minimum(below, above) < near)
    return move


def exceeds_noise(f: Objective, point: Point, excess: float) -> bool:
    """Tell whether a change in f near a point is certain. The noise is measured if that decides."""
    value = f.value(point)
    if not excess > CERTAIN * f.value_eps * abs(value):
        return False
    if not _measured_near(f, value):
        measure_noise(f, point)
    return excess > CERTAIN * f.noise(value)


def refresh_noise(f: Objective, point: Point) -> None:
    """Measure the noise again if it exceeds rounding, and was measured at another level of f."""
    value = f.value(point)
    if f.measured_noise > CERTAIN * f.value_eps * abs(value) and not _measured_near(f, value):
        measure_noise(f, point)


def note_noise(f: Objective, point: Point, noise: float) -> None:
    """Record a noise that has shown near a point in some other way, such as a jump."""
    f.measured_noise, f.measured_at = noise, f.value(point)


def _measured_near(f: Objective, value: float) -> bool:
    return abs(value - f.measured_at) <= SAME_LEVEL * f.noise(value)


def measure_noise(f: Objective, point: Point, ripples: bool = False, fall: float = 0.0) -> None:
    """Set ``f.measured_noise`` from values near a point.

    Ripples need a longer line, which is taken on request, and always once they have been seen.
    They are small beside f, or beside a ``fall`` of it, which a minimum of zero needs.
    """
    centre = f.value(point)
    if not _measured_near(f, centre):
        f.measured_noise = 0.0
    f.measured_at = centre
    f.measured_noise = max(f.measured_noise, noise_at(f, point))
    if f.measured_noise > STRONG * f.value_eps * abs(centre):
        # Rounding makes the same error each time, but for the order of a threaded sum.
        f.random |= abs(f.unranked(Point(point.x)) - centre) > f.measured_noise / CERTAIN**2
    if ripples or f.rippled:
        sizes = np.maximum(_lengths(f, point), typical_sizes(f.space.start))
        height = _ripple(f, point, sizes, NOISE_SHARE * max(abs(centre), fall))
        f.rippled |= height > CERTAIN * f.noise(centre)
        f.measured_noise = max(f.measured_noise, height)


def noise_at(f: Objective, point: Point) -> float:
    """Give the noise that values along a short line show.

    The line is as short as it can be while the values on it still differ, so that the smooth
    part of f leaves no trace in their third differences.
    """
    x, lengths, spacing = point.x, _lengths(f, point), _CLOSEST * f.space.eps
    # An x near zero can be lost in the numbers that f adds to it, so the line may outgrow x.
    while spacing * min(max_norm(lengths), 1.0) * _SAMPLES < 1:
        # A move that x can hold exactly keeps the samples evenly spaced.
        move = f.space.round(x + direction(f.space, x, spacing * lengths)) - x
        if f.unranked(along(f, x, move)) != f.value(point):
            return _noise_along(f, point, move)
        spacing *= max(STRIDE, spacing**0.25)
    return 0.0


def noise_of_rows(values: Callable[[Array], Array], space: Space, x: Array, here: Array) -> float:
    """Give the length of the noise in a vector function, from ever longer lines.

    Noise is a third difference that stays level while the first one grows. So many rows need no
    more than one difference on each line.
    """
    noise, before = 0.0, (math.inf, 0.0)
    for spacing in _SPACINGS:
        move = space.round(x + direction(space, x, spacing * typical_sizes(x))) - x
        a, b, c = (values(space.confine(space.round(x + k * move))) - here for k in (1, 2, 3))
        first, third = norm(c), norm(c - 3 * (b - a)) / math.sqrt(20)
        if first > CERTAIN * before[0] and third < CERTAIN * before[1]:
            noise = max(noise, third)
        before = first, third
    return noise


def _lengths(f: Objective, point: Point) -> Array:
    """Give the sizes of which a line's spacing is a share."""
    x, centre = point.x, f.value(point)
    if some(x):
        return np.abs(x)
    if centre and point.g is not None:
        # Over a length at which a slope outweighs f, the shape of f would pass for noise.
        return np.fmin(1.0, abs(centre) / np.abs(point.g) / f.space.eps**0.25)
    return np.ones(x.size)


def gradient_noise(f: Objective, point: Point, lengths: Array) -> Array:
    """Estimate the noise in each entry of the gradient, from samples about these lengths apart."""
    move = direction(f.space, point.x, lengths)
    # The fourth difference of five gradients has 70 times the variance of their errors.
    total = f.gradient(point).copy()
    for i, weight in enumerate((-4, 6, -4, 1), 1):
        total += weight * f.gradient(along(f, point.x, i * move))
    return np.nan_to_num(np.abs(total) / math.sqrt(70), posinf=0.0, copy=False)


def along(f: Objective, x: Array, move: Array) -> Point:
    """Give the point that a move leads to, within the bounds."""
    return f.point(f.space.confine(x + move))


def _changes(
    f: Objective, point: Point, move: Array, places: Iterable[float] = range(1, _SAMPLES)
) -> Array:
    values = [f.unranked(along(f, point.x, t * move)) for t in places]
    return np.array([f.value(point), *values]) - f.value(point)


def _noise_along(f: Objective, point: Point, move: Array) -> float:
    """Give the noise that a line shows, or 0 if f is not finite on it."""
    changes = _changes(f, point, move)
    if not 0 < max_norm(changes) < math.inf:
        return 0.0
    third = max_norm(np.diff(changes, 3))
    if third > NOISE_SHARE * abs(f.value(point)):
        # That may be a wall, or the shape of a steep f. A shorter line the other way has neither.
        back = f.space.round(point.x - move / EXPANSION) - point.x
        third = min(third, max_norm(np.diff(_changes(f, point, back), 3)))
    # A third difference of independent errors has 20 times their variance.
    return max(2 * third / math.sqrt(20), _grid(changes))


def _ripple(f: Objective, point: Point, lengths: Array, highest: float) -> float:
    """Give the height of ripples that are smooth up close, but finer than a difference step.

    They fill the whole line, unlike a kink or a peak, and do not fade in higher differences.
    """
    move = direction(f.space, point.x, f.space.eps ** (1 / 3) * lengths / _SAMPLES)
    places, differences = _uneven_differences()
    changes = _changes(f, point, move, places[1:])
    second, third, fifth = (
        math.sqrt(20) * median(np.abs(differences[order].dot(changes))) for order in (2, 3, 5)
    )
    # Far up a steep line, plain rounding looks the same.
    ripples = NOISE_SHARE**2 * max_norm(changes) <= third <= min(_FADES * fifth, highest)
    ripples &= second <= _CURVED * third and NOISE_SHARE * max_norm(changes) <= highest
    if ripples and f.claimed:
        # What the user's gradient follows is the shape of f.
        ripples = CERTAIN * gradient_noise(f, point, np.abs(move)).dot(np.abs(move)) < third
    return float(third) if ripples else 0.0


@cache
def _uneven_differences() -> tuple[list[float], list[Array]]:
    """Give places on a line, and the weights of unit length of each order of their differences."""
    # Evenly spaced samples could keep step with a ripple.
    places = np.arange(2 * _SAMPLES) + np.random.default_rng(0).uniform(-0.3, 0.3, 2 * _SAMPLES)
    places -= places[0]
    weights = [np.eye(places.size)]
    for order in range(1, 6):
        weights.append(np.diff(weights[-1], axis=0) / (places[order:] - places[:-order])[:, None])
    return places.tolist(), [each / np.linalg.norm(each, axis=1)[:, None] for each in weights]


def _grid(changes: Array) -> float:
    """Give the largest power of two that divides all changes: a staircase can look smooth."""
    mantissas, exponents = np.frexp(changes[changes != 0])
    digits = np.ldexp(np.abs(mantissas), 53).astype(np.int64)
    return float(np.ldexp(digits & -digits, exponents - 53).min())
