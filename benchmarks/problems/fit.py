"""A problem as a user hands it to a solver, who then relies on the solver to stop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from benchmarks.problems.arrays import Array

_IMAGINARY_STEP = 1e-100


@dataclass(frozen=True, eq=False)
class Fit:
    """Minimize ``fun``, plus ``prox`` if any, from an ``x0`` that is within the bounds.

    ``minimum`` is given where it is certified. A sum of squares has its ``residuals``, which take
    complex points too. A gap below ``floor`` is lost in the error of ``fun`` or of the data.
    A ``bare`` prox reaches the solver as a plain function. ``built_in`` has the ``fun`` and
    ``prox`` that state the same problem by one of zols's losses.
    """

    name: str
    fun: Callable[[Array], float]
    x0: Array
    jac: Callable[[Array], Array] | None = None
    bounds: Bounds | None = None
    prox: Any = None
    minimum: float | None = None
    residuals: Callable[[Array], Array] | None = None
    floor: float = 0.0
    convex: bool = False
    bare: bool = False
    built_in: dict[str, Any] | None = None

    @property
    def given_prox(self) -> Any:
        """The prox in the form in which the solver gets it."""
        return (lambda v, step: self.prox.prox(v, step)) if self.bare else self.prox

    @property
    def limits(self) -> tuple[Any, Any]:
        """The lower and the upper bounds, which may be infinite."""
        return (-np.inf, np.inf) if self.bounds is None else (self.bounds.lb, self.bounds.ub)

    @property
    def fingerprint(self) -> str:
        """What tells this problem from any other, in a cache."""
        return repr(
            (self.name, self.x0.tolist(), self.total(self.x0), self.jac is None, self.limits)
        )

    def total(self, x: Array) -> float:
        """Return F(x) = f(x) + h(x)."""
        return float(self.fun(x) + (0.0 if self.prox is None else self.prox(x)))


def complex_step(function: Callable[[Array], Any], x: Array) -> Array:
    """Differentiate an analytic function, exactly up to rounding. The last axis is that of x."""
    points = x + 1j * _IMAGINARY_STEP * np.eye(x.size)
    return np.stack([np.imag(function(point)) for point in points], axis=-1) / _IMAGINARY_STEP
