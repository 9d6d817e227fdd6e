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
from zols._covariance.ladder import Probe
from zols._covariance.probes import Sampled
from zols._functions.magnitudes import CERTAIN, FEW_ROUNDS, RESOLUTION, ROUGHLY, USABLE

# No measured curvature is more exact than the precision to this power, in the variables' units.
_FINEST = 1.5
# A direction is worth measuring again if cancellation has cost it this factor of its accuracy.
_CANCELLED = 10
# x counts as a minimum within this many standard errors of one.
NEAR = 0.1


class Stated(NamedTuple):
    """The part of the Hessian that is known."""

    by_x: Known
    # Further terms, each by some ``u = change @ x``, with that change.
    by_u: tuple[tuple[Known, Any], ...] = ()

    def between(self, left: Array, right: Array) -> Array:
        """Give ``left.T @ H @ right``."""
        terms = ((change @ left).T @ (by_u.matrix @ (change @ right)) for by_u, change in self.by_u)
        return sum(terms, left.T @ (self.by_x.matrix @ right))

    def error(self, directions: Array) -> Array:
        """Give the error of the curvature along each column."""
        terms = (_error(by_u, change @ directions) for by_u, change in self.by_u)
        return sum(terms, _error(self.by_x, directions))


def _error(known: Known, directions: Array) -> Array:
    rounding = CERTAIN * EPS * len(directions) ** 0.5 * np.abs(known.matrix.diagonal())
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
        rounding = CERTAIN * EPS * np.abs(matrix.diagonal())
        lengths = (errors + rounding) ** -0.5
        curvatures, vectors = linalg.eigh(matrix * lengths * lengths[:, None])
        # The eigenvalues are themselves off by a rounding of the largest.
        error = 1 + CERTAIN * EPS * np.abs(curvatures).max()
        return cls(basis * lengths @ vectors / error**0.5, curvatures / error)

    @property
    def resolved(self) -> Array:
        """Marks the directions whose curvature is certainly not zero."""
        return np.abs(self.curvatures) > RESOLUTION

    def newton(self, gradient: Array, error: Any = 0.0) -> tuple[Array, float]:
        """Give Newton's move along the resolved directions, and its length in standard errors.

        A slope along any other direction adds to that length. The gradient's error does not.
        """
        slopes = gradient @ self.directions
        doubt = (error + 0 * gradient) @ np.abs(self.directions)
        slopes -= slopes.clip(-doubt, doubt)
        moves = slopes / np.maximum(np.abs(self.curvatures), RESOLUTION)
        return -self.directions @ (moves * self.resolved), float(slopes @ moves) ** 0.5


class Refinement:
    """Improves a spectrum until each curvature is within a tolerance, or cannot be had.

    Here all of the Hessian is stated, so its only errors are those of rounding.
    """

    # No curvature is more exact than this, in the variables' units.
    _least = EPS**3

    def __init__(self, stated: Stated, scale: Array, tolerance: float) -> None:
        self.stated, self.scale, self.tolerance = stated, scale, tolerance

    def spectrum(self, tangents: Array) -> Spectrum:
        """Give it on the directions that some columns span."""
        found, doubtful = self._first(tangents)
        for _ in range(FEW_ROUNDS):
            if not doubtful.any():
                break
            basis, matrix, errors = self._again(found, doubtful)
            found, shown = Spectrum.of(basis, matrix, errors), np.abs(matrix.diagonal()) / errors
            sizes = np.abs(found.curvatures)
            doubtful = sizes < 1 / self.tolerance
            # Another round helps only if the directions were not yet conjugate.
            lost = np.sort(shown) > np.maximum(_CANCELLED * np.sort(sizes), RESOLUTION)
            if not lost[: doubtful.sum()].any():
                break
        return found

    def _first(self, tangents: Array) -> tuple[Spectrum, Array]:
        """Give a first spectrum, and mark the directions in doubt."""
        found = Spectrum.of(
            tangents, self.stated.between(tangents, tangents), self._errors(tangents)
        )
        return found, np.abs(found.curvatures) < 1 / self.tolerance

    def _again(self, found: Spectrum, doubtful: Array) -> tuple[Array, Array, Array]:
        """Give a basis near the directions, the Hessian on it, and the error along each column."""
        basis = found.directions
        return basis, self.stated.between(basis, basis), self._errors(basis)

    def _errors(self, directions: Array) -> Array:
        """Give the error of the stated part, and the least that any curvature can have."""
        squares = ((directions / self.scale[:, None]) ** 2).sum(axis=0)
        return self.stated.error(directions) + self._least * squares


class Measurement(Refinement):
    """The same where the Hessian of f is measured, at first by coordinates."""

    def __init__(
        self, known: Refinement, f: Sampled, first: Known, signal: float, gradient: Array
    ) -> None:
        """A step should change f by about ``signal``."""
        super().__init__(known.stated, known.scale, known.tolerance)
        self.f, self.first, self.signal, self.gradient = f, first, signal, gradient
        self._least = f.eps**_FINEST

    def _first(self, tangents: Array) -> tuple[Spectrum, Array]:
        matrix = self.stated.between(tangents, tangents) + tangents.T @ self.first.matrix @ tangents
        errors = self._errors(tangents) + _error(self.first, tangents)
        return self._tested(Spectrum.of(tangents, matrix, errors))

    def _move(self, found: Spectrum) -> Array | None:
        """Give the move to the minimum, if x is near one and yet differs from it."""
        move, length = found.newton(self.gradient)
        return move if length <= NEAR and move.any() else None

    def _steps(self, found: Spectrum) -> Array:
        """Give the directions at the lengths that change f by the signal."""
        return found.directions * (self.signal / np.maximum(np.abs(found.curvatures), 1)) ** 0.5

    def _tested(self, found: Spectrum) -> tuple[Spectrum, Array]:
        """Hold the first measurement against a new one, and mark the directions in doubt."""
        directions, curvatures = found
        index = np.flatnonzero(np.abs(curvatures) > 1 / USABLE)
        misses = np.full(curvatures.size, np.inf)
        if index.size:
            test = self._misses_of_gradients if self.f.gradient else self._misses_of_values
            misses[index] = test(found, index)
        doubtful = ~(misses <= self.tolerance)
        # What has passed is as exact as the test has shown.
        gain = np.where(doubtful, 1.0, np.maximum(2 / self.tolerance / np.abs(curvatures), 1))
        return Spectrum(directions * gain**0.5, curvatures * gain), doubtful

    def _misses_of_gradients(self, found: Spectrum, index: Array) -> Array:
        """The gradients at the ends of one step along all directions test each of them."""
        (directions, curvatures), move = found, self._move(found)
        shares = np.random.default_rng(0).choice([-1.0, 1.0], index.size) / index.size**0.5
        probe = self.f.probe(self._steps(found)[:, index] @ shares)
        if (
            move is not None
            and not abs(self.f.drift(probe, move)) <= ROUGHLY * self.signal / index.size / 2
        ):
            return np.full(index.size, np.inf)
        slopes = probe.column @ directions + self.stated.between(directions, probe.step)
        lengths = _coefficients(directions / self.scale[:, None], probe.step / self.scale)
        return np.abs(slopes / (lengths * curvatures) - 1)[index]

    def _misses_of_values(self, found: Spectrum, index: Array) -> Array:
        steps, move, misses = self._steps(found), self._move(found), []
        for i in index:
            probe = self._with_drift(self.f.probe(steps[:, i]), move)
            length = norm(probe.step / self.scale) / norm(found.directions[:, i] / self.scale)
            measured = np.float64(probe.curvature + self._stated(probe.step))
            miss = abs(measured - length**2 * found.curvatures[i]) + probe.error
            misses.append(miss / abs(measured))
        return np.array(misses)

    def _again(self, found: Spectrum, doubtful: Array) -> tuple[Array, Array, Array]:
        f, basis = self.f, found.directions.copy()
        matrix, errors = np.diag(found.curvatures), np.ones(doubtful.size)
        # Values give an entry of the Hessian only from steps along both its directions.
        if fitted := self._fitted(found, doubtful | (f.gradient is None)):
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
        return basis, matrix, errors

    def _fitted(self, found: Spectrum, marked: Array) -> dict[int, Probe]:
        """Give a probe for each marked direction along which there is one to be had."""
        steps, move, probes = self._steps(found), self._move(found), {}
        for i in np.flatnonzero(marked).tolist():
            probe = self.f.fit(
                steps[:, i], self.tolerance / _CANCELLED, abs(self._stated(steps[:, i]))
            )
            if np.isfinite(probe.curvature + probe.error) and probe.step.any():
                probes[i] = self._with_drift(probe, move)
        return probes

    def _stated(self, step: Array) -> float:
        return float(self.stated.between(step, step))

    def _with_drift(self, probe: Probe, move: Array | None) -> Probe:
        """Count as an error a large change of the curvature between x and the minimum."""
        drift = 0.0 if move is None else abs(self.f.drift(probe, move))
        large = drift > ROUGHLY * abs(probe.curvature + self._stated(probe.step))
        return probe._replace(error=probe.error + drift) if large else probe
