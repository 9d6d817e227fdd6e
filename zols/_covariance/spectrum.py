"""Conjugate directions of the Hessian, each with a curvature that is exact enough, or unknown.

A Hessian in raw variables has large entries that nearly cancel along its soft directions, so small
errors in them ruin its inverse. Those directions are therefore measured again, by themselves.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from zols._base.types import Array
from zols._base.vectors import EPS, norm
from zols._covariance.coordinates import Known
from zols._covariance.ladder import RESOLVED, Probe
from zols._covariance.probes import Sampled

# Directions are measured again at most so often: each time gains at least half the digits.
_ROUNDS = 4
# A sum of n products is off by this many times sqrt(n) roundings.
_ROUNDINGS = 4
# No measured curvature is more exact than the precision to this power, in the variables' units.
_FINEST = 1.5
# A direction is worth measuring again if cancellation has cost it this factor of its accuracy.
_CANCELLED = 10
# The first measurement is put to the test only where its error may be below this share.
_PROMISING = 1e-3
# A curvature that changes by this share on the way to the minimum says nothing of the data. It
# comes from what is left of the gradient, as in a curved valley with a level floor.
DRIFT = 0.25
# x counts as a minimum within this many standard errors of one.
NEAR = 0.1


class Stated(NamedTuple):
    """The part of the Hessian that is known: a term by x, and one by ``u = change @ x``."""

    by_x: Known
    by_u: Known | None = None
    change: Any = None

    def between(self, left: Array, right: Array) -> Array:
        """Give ``left.T @ H @ right``."""
        matrix = left.T @ (self.by_x.matrix @ right)
        if self.by_u is not None:
            matrix += (self.change @ left).T @ (self.by_u.matrix @ (self.change @ right))
        return matrix

    def error(self, directions: Array) -> Array:
        """Give the error of the curvature along each column."""
        errors = _error(self.by_x, directions)
        return errors if self.by_u is None else errors + _error(self.by_u, self.change @ directions)


def _error(known: Known, directions: Array) -> Array:
    rounding = _ROUNDINGS * EPS * len(directions) ** 0.5 * np.abs(known.matrix.diagonal())
    return (known.error + rounding) @ directions**2


def _coefficients(columns: Array, vector: Array) -> Array:
    sizes = np.linalg.norm(columns, axis=0)
    return linalg.lstsq(columns / sizes, vector, lapack_driver="gelsy")[0] / sizes


class Spectrum(NamedTuple):
    """Conjugate directions as columns, each so long that the error of its curvature is 1."""

    directions: Array
    curvatures: Array

    @classmethod
    def of(cls, basis: Array, matrix: Array, errors: Array) -> "Spectrum":
        """Diagonalize a Hessian on a basis. Only directions that are known equally well mix."""
        rounding = _ROUNDINGS * EPS * np.abs(matrix.diagonal())
        lengths = (errors + rounding) ** -0.5
        curvatures, vectors = linalg.eigh(matrix * lengths * lengths[:, None])
        # The eigenvalues are themselves off by a rounding of the largest.
        error = 1 + _ROUNDINGS * EPS * np.abs(curvatures).max()
        return cls(basis * lengths @ vectors / error**0.5, curvatures / error)

    @property
    def resolved(self) -> Array:
        """Marks the directions whose curvature is certainly not zero."""
        return np.abs(self.curvatures) > RESOLVED

    def newton(self, gradient: Array, error: Any = 0.0) -> tuple[Array, float]:
        """Give Newton's move along the resolved directions, and its length in standard errors.

        A slope along any other direction adds to that length. The gradient's error does not.
        """
        slopes = gradient @ self.directions
        doubt = (error + 0 * gradient) @ np.abs(self.directions)
        slopes -= slopes.clip(-doubt, doubt)
        moves = slopes / np.maximum(np.abs(self.curvatures), RESOLVED)
        return -self.directions @ (moves * self.resolved), float(slopes @ moves) ** 0.5


class Measurement:
    """Improves a spectrum until each curvature is within a tolerance, or cannot be had."""

    def __init__(
        self, f: Sampled | None, stated: Stated, scale: Array, gradient: Array, tolerance: float
    ) -> None:
        self.f, self.stated, self.scale = f, stated, scale
        self.gradient, self.tolerance = gradient, tolerance

    def spectrum(self, tangents: Array, first: Known | None, signal: float) -> Spectrum:
        """Start from f's Hessian by coordinates. A step should change f by about ``signal``."""
        matrix, errors = self.stated.between(tangents, tangents), self._errors(tangents)
        if first is not None:
            matrix += tangents.T @ first.matrix @ tangents
            errors += _error(first, tangents)
        found = Spectrum.of(tangents, matrix, errors)
        if self.f is None:
            doubtful = np.abs(found.curvatures) < 1 / self.tolerance
        else:
            found, doubtful = self._tested(found, signal)
        for _ in range(_ROUNDS):
            if not doubtful.any():
                break
            found, shown = self._again(found, doubtful, signal)
            sizes = np.abs(found.curvatures)
            doubtful = sizes < 1 / self.tolerance
            # Another round helps only if the directions were not yet conjugate.
            lost = np.sort(shown) > np.maximum(_CANCELLED * np.sort(sizes), RESOLVED)
            if not lost[: doubtful.sum()].any():
                break
        return found

    def _errors(self, directions: Array) -> Array:
        """Give the error of the stated part, and the least that any curvature can have."""
        squares = ((directions / self.scale[:, None]) ** 2).sum(axis=0)
        least = EPS**3 if self.f is None else self.f.eps**_FINEST
        return self.stated.error(directions) + least * squares

    def _move(self, found: Spectrum) -> Array | None:
        """Give the move to the minimum, if x is near one and yet differs from it."""
        move, length = found.newton(self.gradient)
        return move if length <= NEAR and move.any() else None

    def _steps(self, found: Spectrum, signal: float) -> Array:
        """Give the directions at the lengths that change f by the signal."""
        return found.directions * (signal / np.maximum(np.abs(found.curvatures), 1)) ** 0.5

    def _tested(self, found: Spectrum, signal: float) -> tuple[Spectrum, Array]:
        """Hold the first measurement against a new one, and mark the directions in doubt."""
        assert self.f is not None
        directions, curvatures = found
        index = np.flatnonzero(np.abs(curvatures) > 1 / _PROMISING)
        misses = np.full(curvatures.size, np.inf)
        if index.size:
            test = self._misses_of_gradients if self.f.gradient else self._misses_of_values
            misses[index] = test(self.f, found, index, signal)
        doubtful = ~(misses <= self.tolerance)
        # What has passed is as exact as the test has shown.
        gain = np.where(doubtful, 1.0, np.maximum(2 / self.tolerance / np.abs(curvatures), 1))
        return Spectrum(directions * gain**0.5, curvatures * gain), doubtful

    def _misses_of_gradients(
        self, f: Sampled, found: Spectrum, index: Array, signal: float
    ) -> Array:
        """The gradients at the ends of one step along all directions test each of them."""
        (directions, curvatures), move = found, self._move(found)
        shares = np.random.default_rng(0).choice([-1.0, 1.0], index.size) / index.size**0.5
        probe = f.probe(self._steps(found, signal)[:, index] @ shares)
        if move is not None and not abs(f.drift(probe, move)) <= DRIFT * signal / index.size / 2:
            return np.full(index.size, np.inf)
        slopes = probe.column @ directions + self.stated.between(directions, probe.step)
        lengths = _coefficients(directions / self.scale[:, None], probe.step / self.scale)
        return np.abs(slopes / (lengths * curvatures) - 1)[index]

    def _misses_of_values(self, f: Sampled, found: Spectrum, index: Array, signal: float) -> Array:
        steps, move, misses = self._steps(found, signal), self._move(found), []
        for i in index:
            probe = self._with_drift(f.probe(steps[:, i]), move)
            length = norm(probe.step / self.scale) / norm(found.directions[:, i] / self.scale)
            measured = np.float64(probe.curvature + self._stated(probe.step))
            miss = abs(measured - length**2 * found.curvatures[i]) + probe.error
            misses.append(miss / abs(measured))
        return np.array(misses)

    def _again(self, found: Spectrum, doubtful: Array, signal: float) -> tuple[Spectrum, Array]:
        """Measure some directions anew. Also give each one's curvature over its error."""
        f, basis = self.f, found.directions.copy()
        matrix, errors = np.diag(found.curvatures), np.ones(doubtful.size)
        if f is None:
            matrix, errors = self.stated.between(basis, basis), self._errors(basis)
        # Values give an entry of the Hessian only from steps along both its directions.
        elif fitted := self._fitted(f, found, doubtful | (f.gradient is None), signal):
            index, probes = list(fitted), list(fitted.values())
            basis[:, index] = steps = np.array([probe.step for probe in probes]).T
            columns = self.stated.between(basis, steps)
            own = columns[index] + f.matrix(probes, self.scale, crosswise=True)
            if f.gradient:
                columns += basis.T @ np.array([probe.column for probe in probes]).T
            columns[index] = np.where(np.isfinite(own), own, 0.0)
            matrix[:, index], matrix[index] = columns, columns.T
            errors[index] = [probe.error for probe in probes] + self._errors(steps)
            errors[index] += np.where(np.isfinite(own).all(axis=0), 0, np.abs(own.diagonal()))
        return Spectrum.of(basis, matrix, errors), np.abs(matrix.diagonal()) / errors

    def _fitted(
        self, f: Sampled, found: Spectrum, marked: Array, signal: float
    ) -> dict[int, Probe]:
        """Give a probe for each marked direction along which there is one to be had."""
        steps, move, probes = self._steps(found, signal), self._move(found), {}
        for i in np.flatnonzero(marked).tolist():
            probe = f.fit(steps[:, i], self.tolerance / _CANCELLED, abs(self._stated(steps[:, i])))
            if np.isfinite(probe.curvature + probe.error) and probe.step.any():
                probes[i] = self._with_drift(probe, move)
        return probes

    def _stated(self, step: Array) -> float:
        return float(self.stated.between(step, step))

    def _with_drift(self, probe: Probe, move: Array | None) -> Probe:
        """Count as an error a large change of the curvature between x and the minimum."""
        assert self.f is not None
        drift = 0.0 if move is None else abs(self.f.drift(probe, move))
        large = drift > DRIFT * abs(probe.curvature + self._stated(probe.step))
        return probe._replace(error=probe.error + drift) if large else probe
