"""What is known of f at x: from its calls, from the user's Hessian, or from a loss's data."""

import numpy as np
from scipy import sparse

from zols._base.assembly import dense
from zols._base.types import Array
from zols._covariance.coordinates import Coordinates, Known
from zols._covariance.probes import Sampled
from zols._covariance.spectrum import Measurement, Refinement, Stated
from zols._derivatives.noise import measure_noise
from zols._functions.hessian import HessianFunction
from zols._functions.objective import Objective, Point
from zols.losses._interface import Model

# The relative error that is sought for each curvature, as a power of the precision: with a stated
# Hessian, with gradients, and with values alone. In float64 these are 1e-8, 2e-6 and 1e-5.
_STATED, _GRADIENTS, _VALUES = 0.51, 0.365, 0.32


class SmoothPart:
    """f with a Hessian that the user states. Subclasses find it in other ways."""

    # f, if its Hessian has to be measured; and the coordinates in which jac contradicts fun.
    sampled: Sampled | None = None
    contradicted: tuple[int, ...] = ()

    def __init__(self, f: Objective, hessian: HessianFunction | None) -> None:
        self.f, self.space, self.hessian = f, f.space, hessian
        self.point = Point(self.space.start)
        self.value = f.value(self.point)
        if not np.isfinite(self.value):
            raise ValueError(f"fun must be finite at x, but returned {self.value}")
        if f.differenced:
            measure_noise(f, self.point)
            f.refine(self.point)
        self.slope = f.gradient(self.point)
        self.tolerance = self.space.eps**_STATED
        self._at: tuple[Array, Array] | None = None

    def guide(self, index: Array, coupled: bool) -> tuple[Array, Array]:
        """Give the size of each second derivative, and the gradient, by which terms are judged.

        Only the entries in ``index`` matter. ``coupled`` says that there are constraints.
        """
        return np.abs(self._matrix(self.point.x).diagonal()), self.slope

    def refinement(self, others: Known, index: Array, scale: Array, gradient: Array) -> Refinement:
        """Give the means to find the Lagrangian's spectrum, in which only some entries move."""
        return Refinement(self.stated(self.point.x, others), scale, self.tolerance)

    def stated(self, x: Array, others: Known) -> Stated:
        """Give the part of the Lagrangian's Hessian that is not measured, with the other terms'."""
        return Stated(Known(others.matrix + self._matrix(x), others.error))

    def factor(self, rank: int) -> float:
        """Give the factor of the inverse Hessian in the covariance of so many parameters."""
        return 1.0

    def dispersion(self, rank: int) -> float:
        """Give the factor by which f exceeds a negative log-likelihood of that covariance."""
        return 1.0

    def spare(self, rank: int) -> float:
        """Give the degrees of freedom with which that factor is estimated."""
        return np.inf

    def _matrix(self, x: Array) -> Array:
        assert self.hessian is not None
        if self._at is None or self._at[0] is not x:
            self._at = x, symmetric(self.hessian, x)
        return self._at[1]


class MeasuredPart(SmoothPart):
    """f without a stated Hessian."""

    def __init__(self, f: Objective) -> None:
        super().__init__(f, None)
        # A gradient often follows a value at one point, and with jac=True it is known by then.
        self._points = {self.point.x.tobytes(): self.point}
        space = f.space
        gradient = None if f.differenced else lambda x: f.gradient(self._point(x))
        eps = max(space.eps, f.value_eps, f.gradient_eps)
        self.sampled = Sampled(
            lambda x: f.value(self._point(x)), gradient, space, f.noise(self.value), eps
        )
        self.tolerance = eps ** (_VALUES if f.differenced else _GRADIENTS)

    def guide(self, index: Array, coupled: bool) -> tuple[Array, Array]:
        assert self.sampled is not None
        self._coordinates = Coordinates(self.sampled, index, self.tolerance)
        return self._coordinates.diagonal(), self.slope

    def refinement(self, others: Known, index: Array, scale: Array, gradient: Array) -> Refinement:
        first = self._coordinates.hessian(index, scale)
        self.contradicted = tuple(self._coordinates.contradicted)
        known = super().refinement(others, index, scale, gradient)
        return Measurement(known, self._coordinates.f, first, self._coordinates.signal, gradient)

    def stated(self, x: Array, others: Known) -> Stated:
        return Stated(others)

    def _point(self, x: Array) -> Point:
        return (
            Point(x)
            if self.f.differenced and x is not self.point.x
            else self._points.setdefault(x.tobytes(), Point(x))
        )


class LossPart(SmoothPart):
    """A built-in loss: a mean over rows, whose targets may have an unknown dispersion."""

    def __init__(self, f: Objective, hessian: HessianFunction | None, model: Model) -> None:
        super().__init__(f, hessian)
        self.model, self.information = model, model.information(self.point.x)
        # The basis only adds multiples of other entries to one, so its inverse subtracts them.
        self._change = 2 * sparse.identity(self.space.size, format="csr") - self.information.basis

    def guide(self, index: Array, coupled: bool) -> tuple[Array, Array]:
        by_u, basis = self.information.hessian, self.information.basis
        layout, bounds = self.model.design().layout, self.space.bounds or ()
        last = slice(layout.coefficients.stop, None)
        if layout.intercept and not coupled and all(np.isinf(side[last]).all() for side in bounds):
            # The intercept's error, times a column's mean, could pass for a pull on that column.
            return by_u.diagonal(), basis.T @ self.slope
        return (self._change.T @ (self._change.T @ by_u).T).diagonal(), self.slope

    def stated(self, x: Array, others: Known) -> Stated:
        if self.hessian is not None:
            return super().stated(x, others)
        information = self.information if x is self.point.x else self.model.information(x)
        return Stated(others, ((Known(information.hessian, np.zeros(x.size)), self._change),))

    def factor(self, rank: int) -> float:
        return self.information.dispersion(rank) / self.information.weight

    def dispersion(self, rank: int) -> float:
        return self.factor(rank) * self.information.bent

    def spare(self, rank: int) -> float:
        return self.information.weight - rank if self.information.estimated else np.inf


def symmetric(hessian: HessianFunction, x: Array, *multipliers: Array) -> Array:
    """Give a stated Hessian as a finite, symmetric array."""
    matrix = dense(hessian.at(x, *multipliers))
    if not np.isfinite(matrix).all():
        raise ValueError(f"{hessian.hessian.name} must be finite at x")
    return (matrix + matrix.T) / 2
