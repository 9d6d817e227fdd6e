"""A sum of squares whose Jacobian is found from values of the residuals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from zols._base.budget import Budget
from zols._base.lazy import lazy
from zols._base.normal import column_norms
from zols._base.status import Ending
from zols._base.types import Array
from zols._base.vectors import every, norm
from zols._derivatives.jacobian import DifferencedJacobian
from zols._derivatives.noise import noise_of_rows
from zols._derivatives.squares import Evaluation, SumOfSquares
from zols._functions.magnitudes import BARELY, CERTAIN, USABLE
from zols._functions.objective import Point
from zols._functions.residuals import Residuals
from zols._functions.sizes import length_of
from zols._functions.space import Space

# The noise of residuals is taken to be at most this share of their terms.
_COARSEST = 1e-4


class SteppedSquares(SumOfSquares):
    """Complex steps give the Jacobian, on the user's claim that the residuals are analytic."""

    bad_gradient = Ending.BAD_FUN

    @lazy
    def _differences(self) -> DifferencedJacobian:
        given, size = self.given.function, self.function.size
        if given.pattern is not None:
            if given.pattern.shape[0] != size:
                raise ValueError(
                    f"`jac_sparsity` has wrong shape: expected {(size, self.space.size)}, but got "
                    f"{given.pattern.shape}."
                )
            rows = np.arange(size).repeat(1 + self.function.complex)
            given = replace(given, pattern=sparse.csc_array(sparse.csr_array(given.pattern)[rows]))
        return DifferencedJacobian(self.function.values_at, given, self.space, BARELY)

    def _slopes(self, known: Evaluation) -> Any:
        return self._differences.at(known.x, known.r, self.eps)


class DifferencedSquares(SteppedSquares):
    """Differences give it, with an error that is measured, and that a fit of the steps lowers."""

    claimed, differenced = False, True

    def __init__(self, given: Residuals, space: Space, budget: Budget, workers: Any) -> None:
        super().__init__(given, space, budget, workers)
        # The precision that noise has shown; and the gradient's error before each refinement.
        self._precision, self._errors = 0.0, list[Array]()

    @property
    def eps(self) -> float:
        return max(self.function.eps, self._precision)

    def is_borne_out(self, point: Point) -> bool:
        # A step backwards has agreed with the forward ones. Central ones would hide a kink.
        return not self.refinements and every(self._probe(point) < USABLE)

    def recall(self, points: Sequence[Point]) -> tuple[Array, Array | float]:
        errors = [*self._errors, self.error]
        return super().recall(points)[0], np.array([errors[p.image.refinements] for p in points])

    def gradient_error(self, point: Point) -> Array:
        error = super().gradient_error(point)
        if self.refinements:
            return error
        rounding = self.noise(self.value(point)) / self._differences.steps(point.x, self.eps)
        return np.maximum(error, rounding)

    def column_errors(self, point: Point) -> Array:
        return self._probe(point)

    def measure_error(self, point: Point) -> None:
        """Forward differences may do. One more value shows their error, in all columns at once."""
        if not self.is_borne_out(point):
            self.refine(point)
            self._probe(point)

    def refine(self, point: Point) -> bool:
        known, differences = self.evaluation(point), self._differences
        if differences.fits(known.x):
            return False
        if not every(self._probe(point) < USABLE):
            # A model in float32 does not say so once the data have been subtracted.
            noise = noise_of_rows(self.function.values, self.space, known.x, known.r)
            shown = noise / length_of(self._sizes(known))
            self._precision = min(shown, _COARSEST) if shown > CERTAIN * self.function.eps else 0.0
        natural = norm(self._sizes(known)) / column_norms(known.J)
        if not self._precision:
            differences.forget_given_steps()
        differences.refine(known.x, known.r, self.eps, natural)
        self._errors.append(self.error)
        self.refinements += 1
        self.gradient(point)
        self._probe(point)
        return True

    def _blur(self, known: Evaluation, norms: Array, plain: Array) -> Array:
        rounding = self.eps * self._terms / self._differences.steps(known.x, self.eps)
        self._differences.sizes.reach = self._length / plain
        return super()._blur(known, norms, plain) + rounding

    def _errors_of(self, known: Evaluation, norms: Array, rounding: Array) -> Array:
        """Set the gradient's error too. A fit of the steps has measured both."""
        if self.refinements:
            self.error = self._differences.errors * norm(known.force * rounding)
            return self._differences.errors * norm(rounding)
        miss, move = self._miss(known, norms, rounding, self.function.values)
        spread = np.abs(miss) + rounding
        self.error = (abs(known.force.dot(miss)) + norm(known.force * spread)) / move
        return norm(spread) / move


def sum_of_squares(given: Residuals, space: Space, budget: Budget, workers: Any) -> SumOfSquares:
    """Give the kind that ``jac`` asks for."""
    if callable(jac := given.function.jac):
        return SumOfSquares(given, space, budget, workers)
    return (SteppedSquares if jac == "cs" else DifferencedSquares)(given, space, budget, workers)
