"""Reads the arguments that only a sum of squares has."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from zols._api.bridge.entry import Bridge
from zols._api.reading.constraints import read_pattern
from zols._api.statement import Smooth
from zols._base.checks import brief, scalar
from zols._base.data import Data
from zols._base.options import Options
from zols._base.robust import LOSSES
from zols._base.types import Array
from zols._base.user import with_args
from zols._functions.constraint import Constraint
from zols._functions.residuals import Residuals
from zols._functions.space import Space


class Squares(NamedTuple):
    """What makes residuals of ``fun``, and a cost of those."""

    loss: Any = "linear"
    f_scale: Any = 1.0
    jac_sparsity: Any = None
    diff_step: Any = None
    # If there are data, ``fun`` is their model. Errors call it by this name.
    data: Data | None = None
    name: str = "fun"

    def read(self, smooth: Smooth, space: Space, options: Options, bridge: Bridge) -> Smooth:
        """Give f, from the functions that `read_smooth` has checked."""
        if smooth.fun is None or smooth.model or smooth.jac is True or space.complex:
            raise TypeError(f"{self.name} must be a function of a real x that gives an array")
        if not (callable(self.loss) or (isinstance(self.loss, str) and self.loss in LOSSES)):
            raise ValueError(
                f"loss must be callable or one of {tuple(LOSSES)}, not {brief(self.loss)}"
            )
        function = Constraint(
            self.name,
            np.zeros(1),
            np.zeros(1),
            fun=with_args(smooth.fun, smooth.args),
            jac=with_args(smooth.jac, smooth.args) if smooth.jac else options.finite_diff,
            relative_step=space.steps(self.diff_step, "diff_step"),
            pattern=read_pattern(self.jac_sparsity, "jac_sparsity", space.size),
        )
        loss = self.loss if callable(self.loss) else LOSSES[self.loss]
        unit = scalar(self.f_scale, "f_scale", positive=True) if loss else 1.0
        options.relative_ftol = True
        return replace(
            smooth, residuals=Residuals(bridge.constraint(function), loss, unit, self.data)
        )


def read_sides(bounds: Any, n: int) -> tuple[Array, Array]:
    """Give the lower and the upper bounds, from a `Bounds` or from the pair of them."""
    try:
        lower, upper = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        sides = [np.array(side, float) for side in (lower, upper)]
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a scipy.optimize.Bounds, or contain 2 elements: the lower bounds and "
            f"the upper bounds. It is {brief(bounds)}."
        ) from None
    if any(side.shape not in ((), (n,), (1,) * isinstance(bounds, Bounds)) for side in sides):
        raise ValueError(
            f"Inconsistent shapes between bounds and the start: each side needs one number or {n}, "
            f"but they have shapes {sides[0].shape} and {sides[1].shape}."
        )
    # None has become NaN, and means no limit.
    return np.fmax(sides[0], np.full(n, -np.inf)), np.fmin(sides[1], np.full(n, np.inf))
