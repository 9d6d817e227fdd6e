"""The first measurement of a Hessian: along each coordinate, at a step that suits its units."""

import math
from typing import NamedTuple

import numpy as np

from zols._base.types import Array
from zols._covariance.ladder import Probe
from zols._covariance.probes import Sampled
from zols._functions.magnitudes import MANY_ROUNDS, RESOLUTION, SLIGHT, STRIDE
from zols._functions.sizes import scale_of

# A step is sized so that curvature changes f by its noise over the precision to this power, with
# and without gradients. These balance noise against truncation, where f varies on its own scale.
_SIGNAL = {True: 0.38, False: 0.53}
# A step is kept if that change is within the precision to this power of what was wanted.
_LATITUDE = 0.2
# Slopes are straight enough over a step if they bend by less than the precision to this power.
_STRAIGHT = 0.2
# Over this share of a standard error, the curvature of most likelihoods changes very little.
_SHORT = 1e-2


class Known(NamedTuple):
    """A Hessian, or part of one. Entry (i, j) is off by about ``sqrt(error[i] * error[j])``."""

    matrix: Array
    error: Array


class Coordinates:
    """Finds the units of each variable from values of f, and then measures the Hessian."""

    def __init__(self, f: Sampled, index: Array, tolerance: float) -> None:
        self.f, self._tolerance = f, tolerance
        # How much a step should change f.
        precision = max(f.eps, f.noise / max(abs(f.f), 1))
        self.signal = (f.noise or f.eps) / precision ** _SIGNAL[f.gradient is not None]
        self._probes = {j: self._sized(j) for j in index.tolist()}
        # The coordinates along which the gradient contradicts the values.
        self.contradicted: list[int] = []

    def diagonal(self) -> Array:
        """Give the rough size of each second derivative, or 0 where none has shown."""
        diagonal = np.zeros(self.f.x.size)
        for j, probe in self._probes.items():
            diagonal[j] = abs(probe.curvature) / probe.step[j] ** 2 if probe.resolved else 0.0
        return diagonal

    def hessian(self, index: Array, scale: Array) -> Known:
        """Measure it in some of the coordinates. ``signal`` rises to that of a typical step."""
        f, sized = self.f, [self._probes[j] for j in index.tolist()]
        # Large terms that cancel inside f leave an error like that of rounding x. A step must be
        # far longer than that; but not beyond _SHORT standard errors, unless it has to.
        rounding = f.eps * np.abs(f.x / scale)[index].max()
        least = (
            max(min(rounding / self._tolerance * RESOLUTION, _SHORT), RESOLUTION * rounding) ** 2
        )
        sizes = [abs(probe.curvature) for probe in sized if probe.resolved]
        self.signal = max(self.signal, float(np.median(sizes or [0.0])), least)
        probes = [self._measured(j, least) for j in index.tolist()]
        return assembled(self.f, probes, index, scale)

    def _sized(self, j: int) -> Probe:
        f, axis = self.f, np.eye(1, self.f.x.size, j)[0]
        share, latitude = f.eps ** (1 / 3 if f.gradient else 1 / 4), f.eps**_LATITUDE
        usual, finest = share * scale_of(f.x), RESOLUTION * f.space.eps * abs(f.x[j])
        # An f near zero may be the difference of terms near 1, whose noise does not show in it.
        most = self.signal / latitude / min(abs(f.f) or 1.0, 1.0)
        length = share * abs(f.x[j]) or usual
        for _ in range(MANY_ROUNDS):
            probe = f.probe(length * axis, slopes=False)
            size = abs(probe.curvature)
            if probe.resolved and self.signal * latitude <= size <= most:
                return probe
            if not math.isfinite(size):
                wanted = length / STRIDE
            elif probe.resolved:
                wanted = length * min(max(math.sqrt(self.signal / size), 1 / STRIDE), STRIDE)
            else:
                # An entry that is zero but for rounding says nothing of its units.
                wanted = max(length * STRIDE, usual if length < f.eps * usual else 0.0)
            if (wanted := min(max(wanted, finest), f.reach[j])) == length:
                break
            length = wanted
        # Where f is straight, a long step gains nothing.
        return probe if probe.resolved else f.probe(usual * axis, slopes=False)

    def _measured(self, j: int, least: float) -> Probe:
        f, sized = self.f, self._probes[j]
        short = sized.resolved and RESOLUTION * abs(sized.curvature) < least
        step = sized.step * (least / abs(sized.curvature)) ** 0.5 if short else sized.step
        if not f.gradient:
            return f.fit(step, self._tolerance**2)
        probe, eps = f.probe(step), f.eps
        size, miss = abs(probe.curvature), abs(probe.curvature - probe.of_values)
        agrees = miss < SLIGHT * size
        if agrees and abs(probe.third @ step) < eps**_STRAIGHT * size:
            return probe._replace(error=probe.error + eps ** (2 / 3) * size)
        probe = f.fit(step, self._tolerance / RESOLUTION)
        if not agrees:
            other = Sampled(f.value, None, f.space, f.noise, f.eps).fit(step, self._tolerance)
            ours, theirs = (each.curvature / each.step[j] ** 2 for each in (probe, other))
            error = probe.error / probe.step[j] ** 2 + other.error / other.step[j] ** 2
            if other.resolved and abs(ours - theirs) > SLIGHT * abs(theirs) + 4 * error:
                self.contradicted.append(j)
        return probe


def assembled(f: Sampled, probes: list[Probe], index: Array, scale: Array) -> Known:
    """Give the Hessian that probes along the coordinates in ``index`` show. The rest is zero."""
    known = Known(np.zeros((scale.size,) * 2), np.zeros(scale.size))
    steps = np.array([probe.step[j] for probe, j in zip(probes, index, strict=True)])
    block = f.matrix(probes, scale) / steps / steps[:, None]
    errors = np.array([probe.error for probe in probes]) / steps**2
    # What could not be measured is left for other directions to show.
    failed = ~(np.isfinite(block).all(axis=0) & np.isfinite(errors))
    known.matrix[np.ix_(index, index)] = np.where(np.isfinite(block), block, 0.0)
    known.error[index] = np.where(failed, scale[index] ** -2.0, errors)
    return known
