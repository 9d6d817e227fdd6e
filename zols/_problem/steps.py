"""The step of each coordinate's central difference, and the error that goes with it.

Parabolas through the values at one step and at twice that step must agree, in slope and in
curvature. What they differ by bounds the truncation error, and the noise in f gives the rest.
Slopes alone would not do: a step that spans a whole peak finds no slope at either length.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zols._base.types import Array

# The parabolas disagree if they differ by more than this many times the rounding error.
_DISAGREE = 20
# A step spans a feature of f if they disagree, and their curvatures differ by this share.
_SPANS = 0.1
# A step that could be longer grows by this factor. One too long is cut by the cube root of its
# excess, since truncation falls with its square and rounding rises with its inverse, within these.
_GROWTH, _DEEPEST_CUT, _LEAST_CUT = 16.0, 1e-3, 0.25
# A step is long enough when curvature changes f by this many times its noise. The slope's error
# then hides a fall in f of a millionth of the noise.
_SIGNAL = 1e6
# Enough rounds to cross the range of steps.
_ROUNDS = 20


class Parabola(NamedTuple):
    """For each of some coordinates, the parabola through three values of f."""

    slope: Array
    curvature: Array
    # The largest change in f, and the step that was taken.
    change: Array
    step: Array


class Fit(NamedTuple):
    """For each coordinate: the slope, its error, the step, and the curvature if it shows."""

    slope: Array
    error: Array
    step: Array
    curvature: Array


def fit_steps(
    parabolas: Callable[[Array, Array], Parabola],
    steps: Array,
    limits: tuple[Array, Array],
    noise: float,
    eps: float,
) -> Fit:
    """Search from ``steps``, within the limits, for the steps with the least error.

    ``parabolas(index, steps)`` samples f, whose values have this noise and relative precision.
    """
    h = np.minimum(np.maximum(steps, limits[0]), limits[1])
    best = Fit(np.zeros(h.size), np.full(h.size, np.inf), h.copy(), np.zeros(h.size))
    index, heading, spanned = np.arange(h.size), np.zeros(h.size), np.ones(h.size, bool)
    for _ in range(_ROUNDS):
        near, far = parabolas(index, h[index]), parabolas(index, 2 * h[index])
        curvature, inexact = np.abs(near.curvature), noise + eps * near.change
        mismatch, rounding = np.abs(far.curvature - near.curvature), inexact / near.step
        truncation = np.abs(far.slope - near.slope) + mismatch * near.step / 4
        long = ~(truncation <= _DISAGREE * rounding)
        spans = long & ~(mismatch <= _SPANS * curvature)
        error = np.nan_to_num(truncation + rounding, nan=np.inf, posinf=np.inf)
        # f is flat where no step changes it, unless a longer step has done so.
        error[(near.change == 0) & (far.change == 0) & (heading >= 0)] = 0
        # A step that spans a feature understates its error, as does one that f does not feel.
        better = np.where(spans, spanned[index], spanned[index] | (error < best.error[index])) | (
            (best.error[index] == 0) & ~long
        )
        kept = index[better]
        resolved = np.where(curvature * near.step > _DISAGREE * rounding, curvature, 0.0)
        for field, value in zip(best, (near.slope, error, h[index], resolved), strict=True):
            field[kept] = value[better]
        spanned[kept] = spans[better]

        faint = (curvature * near.step**2 < _SIGNAL * noise) & (eps * near.change <= noise)
        grows = ~long & (faint | (near.change == 0)) & (heading >= 0)
        shrinks = long & (better | spans) & (heading <= 0)
        cut = np.nan_to_num((rounding / truncation) ** (1 / 3)).clip(_DEEPEST_CUT, _LEAST_CUT)
        wanted = h[index] * np.where(grows, _GROWTH, cut)
        wanted = np.minimum(np.maximum(wanted, limits[0][index]), limits[1][index])
        going = (grows | shrinks) & (wanted != h[index])
        index, heading = index[going], np.where(grows, 1.0, -1.0)[going]
        if not index.size:
            break
        h[index] = wanted[going]
    return best
