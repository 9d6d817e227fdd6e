"""The problem of one call, checked and in NumPy's terms. Nothing below sees the arguments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from zols._api.callbacks import Callback
from zols._base.budget import Budget
from zols._base.options import Options
from zols._base.user import quietly
from zols._derivatives.differenced_squares import sum_of_squares
from zols._derivatives.differences import ComplexStep, Differences
from zols._functions.constraint import Constraint
from zols._functions.functions import Functions
from zols._functions.hessian import GivenHessian, HessianFunction
from zols._functions.objective import Objective
from zols._functions.residuals import Residuals
from zols._functions.space import Space
from zols.losses._interface import Model
from zols.prox._interface import Part, Term


@dataclass(frozen=True)
class Smooth:
    """The term f. Without ``fun`` it is zero."""

    fun: Callable[..., Any] | None = None
    # A function; True if ``fun`` gives the gradient too; or None for differences.
    jac: Any = None
    args: tuple = ()
    # The solver's view of ``fun``, if that is a built-in loss.
    model: Model | None = None
    hessian: GivenHessian | None = None
    # If ``fun`` gives residuals: those, with their Jacobian and their loss.
    residuals: Residuals | None = None

    @property
    def differenced(self) -> bool:
        """Whether the gradient has to be found from values."""
        return self.fun is not None and self.jac is None and self.model is None

    def spread(self, prox: Any, space: Space) -> Any:
        """Give an operator as it acts on all of x. A loss keeps it off the intercept."""
        return self.model.penalty(prox, space) if self.model else prox


@dataclass(frozen=True)
class Terms:
    """The term h, as ``exact(x) + sum(g(K @ x) for g, K, _ in parts)``. None stands for zero."""

    # The user's h, as one operator. With a loss it acts on the coefficients.
    given: Any = None
    # Whether that is neither a sum nor a composition.
    single: bool = True
    # The operator that keeps its exact prox within the bounds, and the other terms.
    exact: Any = None
    parts: tuple[Part, ...] = ()

    @classmethod
    def of(cls, prox: Any, smooth: Smooth, space: Space) -> "Terms":
        """Check that an operator, or a list of them, fits x; and take it apart."""
        if prox is None:
            return cls()
        given, shape = (
            Term(smooth.model.merged(prox, space) if smooth.model else prox),
            space.shape or (1,),
        )
        h = Term(smooth.spread(given.operator, space))
        h.validate(shape, space.dtype)
        if h.whole and space.bounds is None:
            return cls(given.operator, given.whole, h.operator)
        bounds = space.bounds and (space.bounds[0].reshape(shape), space.bounds[1].reshape(shape))
        exact, parts = quietly(lambda: h.split(shape, space.dtype, bounds))
        return cls(given.operator, given.whole, exact, tuple(parts))


@dataclass(frozen=True)
class Statement:
    """Minimize ``smooth + terms`` under the constraints. x0 and the bounds are in ``space``."""

    space: Space
    smooth: Smooth
    terms: Terms
    constraints: tuple[Constraint, ...]
    method: str
    options: Options
    callback: Callback | None = None

    @property
    def coupled(self) -> bool:
        """Whether there is more to the problem than f and one exact prox."""
        return bool(self.constraints or self.terms.parts)

    def objective(self, budget: Budget) -> Objective:
        """Give the evaluator of f for one run."""
        f = self._objective(budget)
        if self.smooth.hessian:
            f.hess = HessianFunction(self.smooth.hessian, self.space, budget)
        return f

    def _objective(self, budget: Budget) -> Objective:
        smooth, space = self.smooth, self.space
        if smooth.model:
            return smooth.model.objective(space, budget)
        if smooth.residuals:
            return sum_of_squares(smooth.residuals, space, budget, self.options.workers)
        if smooth.fun is None:
            return Functions(lambda x: 0.0, np.zeros_like, (), space, budget)
        if smooth.jac is None:
            kind = ComplexStep if self.options.finite_diff == "cs" else Differences
            return kind(smooth.fun, smooth.args, space, budget, self.options)
        return Functions(smooth.fun, smooth.jac, smooth.args, space, budget)
