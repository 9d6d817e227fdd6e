"""Total variation in one dimension.

The running sum of the prox is the shortest string that stays within ``amount`` of the running
sum of v. The prox jumps where the string touches that tube. Once a touch is known, moving
``amount`` across it, from the higher side to the lower, leaves two independent problems.
Long signals are cut up in that way, at many touches per pass. Short signals, and pieces that
resist, go through a dynamic program that takes linear time on any input.
"""

import math
from collections import deque

import numpy as np

from zols._base.checks import scalar
from zols._base.types import Array, Shape
from zols.prox._base import Clipped, Jacobian, NoExactProx, Operator
from zols.prox._numerics import averaging

# Below this length a Python loop beats the fixed cost of the vectorized passes.
_SHORT = 300
# After this many passes, the loop would have been about as cheap.
_PASSES = 48
# Pieces are solved in batches of about this many entries, so that they stay in the cache.
_BATCH = 2**15


class TV1D(Operator):
    """Total variation, ``weight * sum(abs(diff(x)))``, of a real vector.

    The prox is exact up to rounding, and takes time linear in the length of x.

    Parameters
    ----------
    weight : float
        Non-negative.

    Examples
    --------
    >>> from zols.prox import TV1D
    >>> TV1D(1.0).prox([0.0, 0.0, 4.0, 4.0], 1.0)
    array([0.5, 0.5, 3.5, 3.5])
    """

    _weighted = ("weight",)

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = scalar(weight, "weight")

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        if dtype.kind == "c":
            raise ValueError("prox=TV1D needs a real x: it has no exact prox for complex x")
        if math.prod(shape) != max(shape, default=1):
            raise ValueError(f"prox=TV1D needs a vector, but x has shape {shape}")

    def _prox(self, v: Array, step: float) -> Array:
        amount = step * self.weight
        if amount == 0:
            return v
        signal = v.ravel().astype(float, copy=False)
        mean = signal.sum() / signal.size
        widest = np.abs((signal - mean).cumsum()).max()
        if not amount < widest < np.inf:
            return np.full(v.shape, mean if widest < np.inf else np.nan)
        solve = _sequential if v.size <= _SHORT else _in_batches
        return solve(signal, amount).reshape(v.shape)

    def _value(self, x: Array) -> float:
        flat = x.ravel()
        return self.weight * float(np.abs(flat[1:] - flat[:-1]).sum())

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        if self.weight == 0:
            return Jacobian(np.ones(v.size, bool))
        return averaging(y.ravel(), np.arange(v.size), np.ones(v.size), v.size)

    def _within(self, lower: Array, upper: Array) -> Operator:
        if lower.min() != lower.max() or upper.min() != upper.max():
            raise NoExactProx
        return Clipped(self, lower, upper)


def _in_batches(signal: Array, amount: float) -> Array:
    """Cut the signal at the touches that show locally, then solve the pieces."""
    jumps = _evident_jumps(signal, amount)
    y = signal + amount * np.diff(jumps, prepend=np.int8(0))
    jumps[-1] = 1
    ends = np.flatnonzero(jumps != 0) + 1
    last = np.searchsorted(ends, np.arange(_BATCH, y.size, _BATCH)) + 1
    start = 0
    for batch in np.split(ends, last):
        if batch.size:
            _split(y[start : batch[-1]], batch - start, amount)
            start = batch[-1]
    return y


def _evident_jumps(signal: Array, amount: float) -> Array:
    """Give the sign of the prox's jump after each entry where a window proves one, or else 0.

    If the running sum in a window strays from its chord by more than the whole width of the
    tube, the string touches at the farthest point, wherever it enters and leaves the window.
    """
    rise = np.diff(signal, append=signal[-1])
    jumps = (rise > 4 * amount).astype(np.int8) - (rise < -4 * amount)
    width = 32
    while width < signal.size and np.count_nonzero(jumps) * width < 2 * signal.size:
        windows = signal[: signal.size // width * width].reshape(-1, width)
        sums = windows - windows.mean(axis=1, keepdims=True)
        sums = sums.cumsum(axis=1, out=sums)
        sums[:, -1] = 0
        offsets = np.arange(0, sums.size, width)
        for sign, farthest in ((1, sums.argmin(axis=1)), (-1, sums.argmax(axis=1))):
            farthest += offsets
            jumps[farthest[sign * sums.ravel()[farthest] < -2 * amount]] = sign
        width *= 16
    return jumps


def _split(y: Array, ends: Array, amount: float) -> None:
    """Replace the independent pieces of y, which stop at ``ends``, by their prox.

    A piece whose running sum stays within ``amount`` of its chord is flat. In any other, the
    string touches where the sum strays farthest.
    """
    signal, places = y.copy(), np.arange(y.size)
    counts = np.diff(ends, prepend=0)
    for _ in range(_PASSES):
        starts = ends - counts
        means = np.repeat(np.add.reduceat(signal, starts) / counts, counts)
        sums = (signal - means).cumsum()
        sums[ends - 1] = 0
        distance = np.abs(sums)
        farthest = np.maximum.reduceat(distance, starts)
        bent = farthest > amount
        if not bent.any():
            y[places] = means
            return
        farthest[~bent] = np.nan
        is_end = distance == np.repeat(farthest, counts)
        touches = np.flatnonzero(is_end)
        moved = np.copysign(amount, sums[touches])
        signal[touches] -= moved
        signal[touches + 1] += moved
        is_end[ends - 1] = True
        if counts @ bent < 0.7 * signal.size:
            y[places] = means
            left = np.flatnonzero(np.repeat(bent, counts))
            signal, places, is_end = signal[left], places[left], is_end[left]
        ends = np.flatnonzero(is_end) + 1
        counts = ends.copy()
        counts[1:] -= ends[:-1]
    y[places] = np.concatenate(
        [_sequential(piece, amount) for piece in np.split(signal, ends[:-1])]
    )


def _sequential(signal: Array, amount: float) -> Array:
    """Solve by dynamic programming.

    The best cost of the first entries, as a function of the last of them, has an increasing,
    piecewise linear derivative. ``knots`` holds its corners, each with the change in slope and
    in offset. Passing to the next entry clips the derivative at ``±amount``, which fixes the
    interval to which the way back clips the solution.
    """
    *values, last = signal.tolist()
    knots: deque[tuple[float, float, float]] = deque()
    intervals = []
    edge, floor = 0.0, -amount
    for value in values:
        slope, offset = 1.0, -edge - value
        while knots and slope * knots[0][0] + offset < floor:
            _, more_slope, more_offset = knots.popleft()
            slope += more_slope
            offset += more_offset
        low = (floor - offset) / slope
        first = (low, slope, offset + amount)
        slope, offset = 1.0, edge - value
        while knots and slope * knots[-1][0] + offset > amount:
            _, more_slope, more_offset = knots.pop()
            slope -= more_slope
            offset -= more_offset
        high = (amount - offset) / slope
        knots.appendleft(first)
        knots.append((high, -slope, amount - offset))
        intervals.append((low, high))
        edge = amount
    slope, offset = 1.0, -edge - last
    for corner, more_slope, more_offset in knots:
        if slope * corner + offset >= 0:
            break
        slope += more_slope
        offset += more_offset
    level = -offset / slope
    levels = [level]
    for low, high in reversed(intervals):
        level = low if level < low else high if level > high else level
        levels.append(level)
    return np.array(levels[::-1])
