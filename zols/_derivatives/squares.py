"""A sum of squared residuals as f, with the Jacobian that gives its gradient and curvature."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from zols._base.assembly import entrywise
from zols._base.budget import Budget
from zols._base.normal import column_norms, scaled_rows, singular_values
from zols._base.robust import LOSSES
from zols._base.types import Array
from zols._base.user import call_user
from zols._base.vectors import EPS, every, is_finite, norm, scattered
from zols._derivatives.curvature import Curvature, Hessian
from zols._derivatives.stencil import single_offset
from zols._functions.magnitudes import CERTAIN, FAR_OUT
from zols._functions.objective import Objective, Point
from zols._functions.residuals import ResidualFunction, Residuals
from zols._functions.sizes import typical_sizes
from zols._functions.space import Space

# Jacobians are large, so besides that of the last model only so many are kept.
_KEPT = 2
# A stated Jacobian is believed if each column is shown to be right to this share.
_RIGHT = 1e-5
# Where no method adapts it, an outlier keeps this share of the curvature of a reweighted square.
_OUTLIER = 0.1
# A step is short at this share of x. Towards a minimum at infinity it is about as long as x.
_SHORT = 0.1


@dataclass(slots=True, eq=False)
class Evaluation:
    """What is known at one x. It is a point's image."""

    x: Array
    r: Array
    cost: float
    # The loss's first derivative, and its second by r. Both are None for plain squares.
    slopes: Array | None
    bends: Array | None
    J: Any = None
    # The count of refinements at which J, and so the gradient, was found.
    refinements: int = -1

    @property
    def force(self) -> Array:
        """The derivative of the cost by r."""
        return self.r if self.slopes is None else self.slopes * self.r

    @property
    def weighted(self) -> Any:
        """J as SciPy gives it: so reweighted that its square is Gauss and Newton's Hessian."""
        if self.bends is None:
            return self.J
        return scaled_rows(self.J, np.sqrt(np.maximum(self.bends, EPS)))


class Linearization(NamedTuple):
    """The model ``|r + J @ d|**2 / 2`` of f, but for a constant. Its rows are weighted."""

    r: Array
    J: Any
    weights: Array | float
    # The length of each column, and its error.
    norms: Array
    blur: Array
    # The residuals and the Jacobian as they are.
    plain: Evaluation


class SumOfSquares(Objective):
    """Its Jacobian is the user's. ``nfev`` counts residuals, but none that differences take."""

    def __init__(self, given: Residuals, space: Space, budget: Budget, workers: Any) -> None:
        super().__init__(space, budget)
        self.given, self.function = given, ResidualFunction(given, space, budget, workers)
        self.error = np.zeros(space.size)
        # The latest evaluations with a Jacobian; the last of all; and that of the last model.
        self._with_jacobian = deque[Evaluation]()
        self._last: Evaluation | None = None
        self._anchor: Evaluation | None = None
        # The last Jacobian that was checked, and the errors of its columns.
        self._probed: tuple[Any, Array] = None, self.error
        # At that model: the length of the residuals' terms, and their size in the cost.
        self._terms = self._felt = 0.0
        # The length of the terms without weights: at that model, and the least in the run.
        self._length = self._least = math.inf

    @property
    def eps(self) -> float:
        """The relative precision of the residuals' terms."""
        return self.function.eps

    def is_borne_out(self, point: Point) -> bool:
        return every(self._probe(point) < _RIGHT)

    def runaway(self, point: Point) -> int | None:
        """Terms that have outgrown the data cancel in a valley, which may be too bent to probe.

        At a minimum in it, the undamped step of Gauss and Newton is short beside x.
        """
        (r, J, _, norms, _, known), (lower, upper) = self.linearized(point), self.space.limits
        if not (isinstance(J, np.ndarray) and norm(self._sizes(known)) > FAR_OUT * self._least):
            return None
        free = np.flatnonzero((lower < point.x) & (point.x < upper) & (norms > 0))
        if not free.size:
            return None
        U, values, _ = singular_values(J[:, free] / norms[free])
        terms = np.abs(point.x * norms)[free]
        short = norm(r.dot(U) / values) <= _SHORT * norm(terms)
        return None if short else int(free[terms.argmax()])

    def close(self) -> None:
        self.function.workers.close()

    def noise(self, value: float) -> float:
        # Residuals are differences of larger terms, whose rounding they keep.
        eps, size = self.eps, abs(value)
        rounding = eps * (self._felt * math.sqrt(2 * size) + eps * self._terms**2)
        return max(self.value_eps * size, self.measured_noise, rounding)

    def at(self, x: Array) -> Evaluation:
        """Give what is known at an x, with or without its Jacobian."""
        for known in self._last, self._anchor, *self._with_jacobian:
            if known and every(known.x == x):
                return known
        self.budget.spend_values(1)
        known = self._last = self._rated(x, self.function.values(x))
        self.value_eps = self.gradient_eps = self.function.eps
        return known

    def evaluation(self, point: Point) -> Evaluation:
        """Give what is known at a point, with its Jacobian."""
        if point.image is None:
            self._evaluate(point)
        known = point.image
        if known.J is None or known.refinements != self.refinements:
            known.J, known.refinements = self._jacobian(known), self.refinements
            self._with_jacobian.append(known)
            if len(self._with_jacobian) > _KEPT:
                old = self._with_jacobian.popleft()
                old.J = old.J if old is self._anchor or old is known else None
        return known

    def gradient(self, point: Point) -> Array:
        if point.g is None or point.image.refinements != self.refinements:
            self._differentiate(point)
        assert point.g is not None
        return point.g

    def linearized(self, point: Point, outlier: float = _OUTLIER) -> Linearization:
        """Give the model at a point.

        A robust loss has little curvature at an outlier, or less than none. It is given at least a
        share of that of the square which touches it there.
        """
        known = self.evaluation(point)
        if self._anchor and self._anchor is not known and self._anchor not in self._with_jacobian:
            self._anchor.J = None
        self._anchor, r, J = known, known.r, known.J
        terms = self._sizes(known)
        self._length = norm(terms)
        self._least = min(self._least, self._length)
        norms = plain = column_norms(J)
        weights: Array | float = 1.0
        if known.slopes is not None:
            weights = np.sqrt(np.maximum(known.bends, outlier * known.slopes))  # type: ignore[arg-type]
            r, J = np.where(weights > 0, known.force / weights, 0.0), scaled_rows(J, weights)
            norms = column_norms(J)
        self._terms = norm(weights * terms)
        self._felt = norm(known.force * terms) / (math.sqrt(2 * known.cost) or math.inf)
        return Linearization(r, J, weights, norms, self._blur(known, norms, plain), replace(known))

    def column_errors(self, point: Point) -> Array:
        """Give the error of each column of J, as a share of its length."""
        return np.full(point.x.size, self.eps)

    def _blur(self, known: Evaluation, norms: Array, plain: Array) -> Array:
        """Give the error of a model's columns, from their lengths with and without its weights."""
        return CERTAIN * self.eps * norms

    def _probe(self, point: Point) -> Array:
        """Bound the relative error of each column that may move."""
        known = self.evaluation(point)
        if self._probed[0] is not known.J:
            norms = column_norms(known.J)
            errors = self._errors_of(known, norms, self.eps * self._sizes(known))
            free = np.less(*self.space.limits)
            self._probed = known.J, np.where(free, np.fmin(errors / norms, np.inf), 0.0)
        return self._probed[1]

    def _errors_of(self, known: Evaluation, norms: Array, rounding: Array) -> Array:
        miss, move = self._miss(known, norms, rounding, lambda x: self.at(x).r)
        return norm(np.abs(miss) + rounding) / move

    def _miss(
        self, known: Evaluation, norms: Array, rounding: Array, values: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Give by how much a short move misses the tangent: the errors of all columns together."""
        x, (lower, upper), space = known.x, self.space.limits, self.space
        # Each column changes the residuals alike, unless that would take its variable far.
        lengths = np.fmin(norm(rounding) / self.eps / norms, FAR_OUT * typical_sizes(x))
        lengths *= self.eps**0.5 * np.abs(scattered(x.size))
        # It goes backwards where it can, and so crosses a kink that forward steps do not.
        end = space.confine(space.round(x - single_offset(lengths, upper - x, x - lower)))
        miss = values(end) - known.r - known.J.dot(end - x)
        return miss, np.where(lower < upper, np.abs(end - x), np.inf)

    def _sizes(self, known: Evaluation) -> Array:
        """Give the size of the terms that make up each residual."""
        J, x = known.J, np.abs(known.x)
        terms = np.abs(J @ x) if isinstance(J, LinearOperator) else entrywise(np.abs, J).dot(x)
        return terms + np.abs(known.r)

    def _evaluate(self, point: Point) -> None:
        point.image = self.at(point.x)
        point.f = point.image.cost

    def _rated(self, x: Array, r: Array) -> Evaluation:
        loss, unit = self.given.loss, self.given.f_scale
        if loss is None or not is_finite(r):
            return Evaluation(x, r, float(r.dot(r)) / 2, None, None)
        z = (r / unit) ** 2
        rho = np.array(loss(z) if loss in LOSSES.values() else call_user(loss, z.copy()), float)
        if rho.shape != (3, r.size):
            raise ValueError(f"loss must return shape {(3, r.size)}, but returned {rho.shape}")
        return Evaluation(x, r, unit**2 * float(rho[0].sum()) / 2, rho[1], rho[1] + 2 * rho[2] * z)

    def _differentiate(self, point: Point) -> None:
        known = self.evaluation(point)
        point.g = known.J.T.dot(known.force)
        if isinstance(known.J, np.ndarray) and not is_finite(known.J.ravel()):
            point.g = point.g + np.nan

    def _jacobian(self, known: Evaluation) -> Any:
        if not is_finite(known.r):
            return np.broadcast_to(np.nan, (known.r.size, known.x.size))
        self.budget.njev += 1
        return self._slopes(known)

    def _slopes(self, known: Evaluation) -> Any:
        return self.function.jacobian(known.x)


class GaussNewton(Curvature):
    """``J.T @ J``, which is most of the Hessian of a sum of squares, and comes free."""

    def __init__(self, f: SumOfSquares, add: Callable[[list[Any]], Any]) -> None:
        """``add`` brings a sum of matrices into the form that the method needs."""
        self._f, self._add = f, add

    def at(self, f: Objective, point: Point, sizes: Array) -> Hessian:
        J = self._f.linearized(Point(point.x)).J
        return Hessian.of(self._add([J.T @ J]), True)
