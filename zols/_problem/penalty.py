"""The term h on flat vectors, together with the bounds."""

import copy
from typing import Any

import numpy as np

from zols._base.budget import Budget
from zols._base.types import Array, Shape
from zols._base.user import quietly
from zols._base.vectors import EPS, is_finite, norm
from zols._functions.space import Space
from zols.prox import Box
from zols.prox._interface import Jacobian, Term

# With so long a step a prox gives a minimizer. With its inverse it only projects.
ENDLESS_STEP = 1e100

# What an h that is absent amounts to.
_ZERO = Term(Box())


class Penalty:
    """The term h together with the bounds. It counts the calls of the prox."""

    def __init__(self, h: Any, space: Space, budget: Budget) -> None:
        self.space, self.budget = space, budget
        # Each direction in which the prox is differenced costs about one more call, in algebra.
        self.differenced_directions = 0
        self.shape: Shape = space.shape or (1,)
        self.term = None if h is None else Term(h)
        if space.bounds is not None:
            lower, upper = (side.reshape(self.shape) for side in space.bounds)
            self.term = self.term.within(lower, upper) if self.term else Term.box(lower, upper)
        self.absent, term = self.term is None, self.term or _ZERO
        self.trusted, self.convex, self.separable = term.trusted, term.convex, term.separable
        # A clip is the one prox that makes no rounding error.
        self.exact, self.is_set = term.is_box, term.is_set
        # Operators never change their argument, so a float64 x needs no copy.
        self._direct = space.dtype == float
        self._flat = self._direct and len(self.shape) == 1

    @property
    def limits(self) -> tuple[Any, Any]:
        """The lower and the upper limits of an h that is ``exact``, on the flat x."""
        box: Any = (self.term or _ZERO).operator
        if self._flat:
            return box.lower, box.upper
        return tuple(np.broadcast_to(side, self.shape).ravel() for side in (box.lower, box.upper))  # type: ignore[return-value]

    def prox(self, v: Array, step: float) -> Array:
        """Apply the prox. The result can be ``v`` itself."""
        if self.term is None:
            return self.space.round(v)
        self.budget.check_time()
        self.budget.nprox += 1
        if self._direct:
            return self.term.prox(self._shaped(v), step).ravel()
        y = self.space.flatten(self.term.prox(self._shaped(v), step))
        return self.space.confine(self.space.round(y))

    def rescaled(self, wanted: Array) -> tuple["Penalty", Array | None]:
        """Give h in terms of u, where ``x = scale * u``, and the scale; None stands for ones.

        The scale is as near to the wanted one as the prox can follow.
        """
        if wanted.max() == 1:
            return self, None
        if self.term is None:
            return self, wanted
        if self.space.complex or not self.term.whole:
            return self, None
        term, scale = self.term.rescaled(wanted.reshape(self.shape))
        if scale.min() == scale.max():
            return self, None
        other = copy.copy(self)
        other.term, other.space = term, copy.copy(self.space)
        # The operator holds the bounds, in its own terms.
        other.space.bounds = None
        return other, scale.ravel()

    def project(self, x: Array) -> Array:
        """Give the nearest point at which h is finite."""
        # With so small a step a prox only projects, and yet it can divide by the step.
        y = self.prox(x, 1 / ENDLESS_STEP if self.space.eps == EPS else 1e-30)
        return y if is_finite(y) else x

    def inside(self, x: Array) -> Array | None:
        """Give a point in the domain of h, if x lies there but for rounding."""
        nearest = self.project(x)
        return nearest if norm(nearest - x) <= self.space.eps**0.5 * norm(x) else None

    def recession(self, x: Array, direction: Array) -> Array:
        """Leave out of a direction from x the coordinates that would meet a bound."""
        if self.absent or not self.separable:
            return direction
        far = x + direction / EPS
        return np.where(
            np.abs(self.project(far) - far) <= self.space.eps * np.abs(far), direction, 0
        )

    def value(self, x: Array) -> float | None:
        """Give h at a point, or None if it is unknown. A set is taken to hold the point."""
        if self.is_set:
            return 0.0
        assert self.term is not None
        if not self.term.has_value:
            return None
        return float(self.term.value(self._shaped(x)))

    def reported(self, x: Array) -> float | None:
        """Give h at a prox point. That is feasible, though some sets reject it by rounding."""
        value = self.value(x)
        return 0.0 if value == np.inf else value

    @property
    def differentiable(self) -> bool:
        """Whether the operator gives its own Jacobian."""
        x = self.space.start
        return self.exact or quietly(lambda: self.jacobian(x, x, 1.0)) is not None

    def jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        """Give the operator's own generalized Jacobian, if it has one."""
        if self.term is None or self.space.complex:
            return None
        return self.term.jacobian(self._shaped(v), self._shaped(y), step)

    def _shaped(self, x: Array) -> Array:
        if self._flat:
            return x
        return (x if self._direct else self.space.shaped(x)).reshape(self.shape)
