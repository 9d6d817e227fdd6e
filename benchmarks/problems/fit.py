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

    def total(self, x: Array) -> float:
        """Return F(x) = f(x) + h(x)."""
        return float(self.fun(x) + (0.0 if self.prox is None else self.prox(x)))


def complex_step(function: Callable[[Array], Any], x: Array) -> Array:
    """Differentiate an analytic function, exactly up to rounding. The last axis is that of x."""
    points = x + 1j * _IMAGINARY_STEP * np.eye(x.size)
    return np.stack([np.imag(function(point)) for point in points], axis=-1) / _IMAGINARY_STEP
