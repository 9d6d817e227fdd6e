"""The step of each coordinate's central difference, and the error that goes with it.

Two parabolas, of which one reaches twice as far, must agree in slope and in curvature. What they
differ by bounds the truncation error, and the noise in f gives the rest. Slopes alone would not
do: a step that spans a whole peak finds no slope at either length.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zols._base.types import Array
from zols._functions.magnitudes import EXPANSION, MANY_ROUNDS, ROUGHLY, SLIGHT, STRIDE, STRONG

# The parabolas disagree if they differ by more than this many times the rounding error.
_DISAGREE = 20
# A step that is too long is cut by the cube root of its excess, since truncation falls with its
# square and rounding rises with its inverse; but at least by this factor.
_LEAST_CUT = 0.25
# A step is long enough when curvature changes f strongly. One that has to grow does so until that
# is this many times the noise, since f is then likely to be noisy.
_STRONG_SIGNAL = 1e6


class Parabola(NamedTuple):
    """For each of some coordinates, the parabola through three values of f."""

    slope: Array
    curvature: Array
    # The largest change in f, and the offset of the nearer sample.
    change: Array
    offset: Array

    @property
    def step(self) -> Array:
        """The step that was taken."""
        return np.abs(self.offset)


class Fit(NamedTuple):
    """For each coordinate: the slope, its error, the step, and the curvature if it shows."""

    slope: Array
    error: Array
    step: Array
    curvature: Array

    def settled(self, noise: float) -> Array:
        """Tell where the error is too small to matter."""
        return self.error**2 < SLIGHT * noise * np.abs(self.curvature)


def compare(near: Parabola, far: Parabola, noise: float, eps: float) -> tuple[Fit, Array, Array]:
    """Give the nearer parabola's fit; where its step is too long; and where it spans a feature."""
    mismatch, step, bend = np.abs(far.curvature - near.curvature), near.step, np.abs(near.curvature)
    rounding = (noise + eps * near.change) / step
    truncation = np.abs(far.slope - near.slope) + mismatch * step / 4
    certain = _DISAGREE * rounding
    shows = bend * step > certain
    error = np.fmin(truncation + rounding, np.inf)
    fit = Fit(near.slope, error, step, np.where(shows, near.curvature, 0.0))
    matters = ~fit.settled(noise)
    disagree = ~(truncation <= certain) & matters
    # Far up a true parabola, the rounding of its values hides the slope at its foot.
    high = (eps * near.change > _DISAGREE * noise) & (noise > 0) & shows & matters
    return fit, disagree | high, disagree & ~(mismatch <= ROUGHLY * bend)


def fit_steps(
    parabolas: Callable[[Array, Array], tuple[Parabola, Parabola]],
    first: tuple[Parabola, Parabola],
    steps: Array,
    limits: tuple[Array, Array],
    noise: float,
    eps: float,
) -> Fit:
    """Search within the limits for steps with an error that does not matter.

    ``parabolas(index, steps)`` samples f, whose values have this noise and relative precision.
    It gave ``first`` for ``steps``. Where no step is that good, the search ends at the least error.
    """
    h = steps.copy()
    best = Fit(np.zeros(h.size), np.full(h.size, np.inf), h.copy(), np.zeros(h.size))
    index, heading, spanned = np.arange(h.size), np.zeros(h.size), np.ones(h.size, bool)
    near, far = first
    for _ in range(MANY_ROUNDS):
        (slope, error, _, curvature), long, spans = compare(near, far, noise, eps)
        # f is flat where no step changes it, unless a longer step has done so.
        error[(near.change == 0) & (far.change == 0) & (heading >= 0)] = 0
        # A step that spans a feature understates its error, as does one that f does not feel.
        better = np.where(spans, spanned[index], spanned[index] | (error < best.error[index])) | (
            (best.error[index] == 0) & ~long
        )
        kept = index[better]
        for field, value in zip(best, (slope, error, h[index], curvature), strict=True):
            field[kept] = value[better]
        spanned[kept] = spans[better]

        signal = np.where(heading > 0, _STRONG_SIGNAL, STRONG)
        faint = np.abs(near.curvature) * near.step**2 < signal * noise
        faint &= eps * near.change <= noise
        grows = ~long & (faint | (near.change == 0)) & (heading >= 0)
        shrinks = long & (better | spans) & (heading <= 0)
        excess = error * near.step / (noise + eps * near.change)
        cut = np.fmin(np.fmax(excess ** (-1 / 3), 1 / STRIDE), _LEAST_CUT)
        wanted = h[index] * np.where(grows, EXPANSION, cut)
        wanted = np.minimum(np.maximum(wanted, limits[0][index]), limits[1][index])
        going = (grows | shrinks) & (wanted != h[index])
        index, heading = index[going], np.where(grows, 1.0, -1.0)[going]
        if not index.size:
            break
        h[index] = wanted[going]
        near, far = parabolas(index, h[index])
    return best
