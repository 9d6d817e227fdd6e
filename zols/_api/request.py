"""The arguments of one call, in NumPy's terms, and the f and h that they stand for."""

from dataclasses import dataclass
from typing import Any

from zols._base.budget import Budget
from zols._base.options import SCHEMES, Options
from zols._problem.differences import Differences
from zols._problem.functions import Functions, undo_memoization
from zols._problem.objective import Objective
from zols._problem.problem import Penalty
from zols._problem.space import Space
from zols.losses._interface import as_model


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
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {fun!r}")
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
            raise ValueError(f"jac must be a callable, True, None or one of {SCHEMES}, not {jac!r}")
        elif jac:
            return Functions(fun, True, args, space, budget)
        return Differences(fun, args, space, budget, self.options)

    def penalty(self, budget: Budget) -> Penalty:
        """Give h on the whole of x; a loss keeps it off its intercept."""
        model = as_model(self.fun)
        prox = model.penalty(self.prox, self.space) if model else self.prox
        h = Penalty(prox, self.space, budget)
        if self.options.alpha != 2 and not h.absent:
            raise ValueError(
                "alpha other than 2 has no guarantee with a prox or bounds: leave it out"
            )
        return h
