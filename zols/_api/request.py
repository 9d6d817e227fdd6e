"""The arguments of one call, in NumPy's terms, and the f and h that they stand for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zols._api.constraints import listed
from zols._base.budget import Budget
from zols._base.options import SCHEMES, Options
from zols._problem.differences import Differences
from zols._problem.functions import Functions, undo_memoization
from zols._problem.objective import Objective
from zols._problem.problem import Penalty
from zols._problem.space import Space
from zols.losses._interface import as_model
from zols.prox._interface import Part, Term


@dataclass
class Request:
    """What the user asks for. x0 and the bounds are in ``space``."""

    fun: Any
    jac: Any
    args: Any
    space: Space
    prox: Any
    method: str
    options: Options
    constraints: Any = ()
    callback: Any = None

    def objective(self, budget: Budget) -> Objective:
        """Choose how f and its gradient are evaluated."""
        fun, jac, space = self.fun, self.jac, self.space
        if fun is None:
            if self.prox is None and not listed(self.constraints):
                raise TypeError(
                    "fun must be callable; it may be None only with prox or constraints"
                )
            if callable(jac):
                raise ValueError("jac must be left out when fun is None")
            return Functions(lambda x: 0.0, np.zeros_like, (), space, budget)
        if not callable(fun):
            raise TypeError(f"fun must be callable or None, not {fun!r}")
        args = self.args if isinstance(self.args, tuple) else (self.args,)
        if model := as_model(fun):
            if args:
                raise ValueError("args cannot be passed to a loss, which holds its own data")
            return model.objective(space, budget)
        fun, jac = undo_memoization(fun, jac)
        if callable(jac):
            return Functions(fun, jac, args, space, budget)
        if isinstance(jac, str) and jac in SCHEMES:
            self.options.finite_diff = jac
        elif getattr(jac, "ndim", 0) or jac not in (None, True, False):
            raise ValueError(
                f"jac must be a callable, True, None or one of {(*SCHEMES, 'torch', 'jax')}, "
                f"not {jac!r}"
            )
        elif jac:
            return Functions(fun, True, args, space, budget)
        return Differences(fun, args, space, budget, self.options)

    def penalty(self, budget: Budget) -> Penalty:
        """Give all of h, with the bounds. The prox of a sum may be iterative."""
        return self.checked_penalty(self._on_all_of_x(), budget)

    def split(self) -> tuple[Any, list[Part]]:
        """Give the operator that keeps its exact prox, and the other terms of h."""
        if (prox := self._on_all_of_x()) is None:
            return None, []
        h, space, shape = Term(prox), self.space, self.space.shape or (1,)
        h.validate(shape, space.dtype)
        bounds = space.bounds and (space.bounds[0].reshape(shape), space.bounds[1].reshape(shape))
        return h.split(shape, space.dtype, bounds)

    def _on_all_of_x(self) -> Any:
        """A loss keeps h off its intercept."""
        model = as_model(self.fun)
        return model.penalty(self.prox, self.space) if model else self.prox

    def checked_penalty(self, prox: Any, budget: Budget) -> Penalty:
        """Give an operator on the whole of x together with the bounds."""
        h = Penalty(prox, self.space, budget)
        if self.options.alpha != 2 and not h.absent:
            raise ValueError(
                "alpha other than 2 has no guarantee with a prox or bounds: leave it out"
            )
        return h
