"""What one run leaves for the next on the same f: along a path, or for ``resume``."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from zols._base.types import Array
from zols._base.vectors import every, some

# A run takes up an earlier one if it starts at the same F, but for a change of variables.
_SAME = 1e-9


@dataclass
class WarmStart:
    """What resumes a run. A default stands for what is not known.

    It may come from another problem or release, so a method uses only what fits.
    """

    # The multipliers of all terms; or, as in a result's field, those of each constraint.
    multipliers: Array | None = None
    v: list[Array] | None = None
    # F where a first-order method ended.
    fun: float | None = None
    # Of splitting: its penalty, and its count of steps.
    penalty: float | None = None
    steps: int = 0
    # Of the method of multipliers: the count of iterations and F after each round, and the factor
    # by which its penalty has grown.
    levels: Any = ()
    stiffened: float = 1.0
    # Of the interior-point method: its last x, the units there, and the Hessian if x is small.
    x: Array | None = None
    units: Array | None = None
    hessian: Array | None = None
    # Of the engines, if x is small: the conjugate pairs (s, y) that the test of success measured.
    pairs: Array | None = None

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> "WarmStart":
        """Copy it from a result's ``warm_start``."""
        known = cls.__dataclass_fields__
        return cls(**{name: copy.deepcopy(each) for name, each in stored.items() if name in known})

    def stored(self) -> dict[str, Any]:
        """Give a result's ``warm_start``: plain numbers and arrays, which any release reads."""
        return {
            name: value
            for name, value in vars(self).items()
            if value is not getattr(WarmStart, name)
        }

    def fitting(self, name: str, *shape: int) -> Array | None:
        """Give an array that was kept, if its last axes have this shape and it is finite."""
        array = getattr(self, name)
        fits = array is not None and array.shape[-len(shape) :] == shape
        return array if fits and every(np.isfinite(array)) else None

    def ended_near(self, x: Array) -> bool:
        """Tell whether the earlier run ended about here. Zero alone would tell nothing of units."""
        if (end := self.fitting("x", x.size)) is None:
            return False
        return bool(some(x)) and every(np.abs(x - end) <= np.abs(end) / 2)

    def ended_at(self, F: float) -> bool:
        """Tell whether the earlier run ended at this very level, and so on the same problem."""
        return self.fun is not None and math.isclose(self.fun, F, rel_tol=_SAME)


@dataclass
class Continuation:
    """What the routes have learnt."""

    warm_start: WarmStart = field(default_factory=WarmStart)
    # Whether many runs share it, and so share the cost of what they keep.
    many: bool = False
    # The f of the last run, with whatever it has kept.
    objective: Any = None
    # The engine of the last run, if that succeeded.
    engine: Any = None
    # Of a built-in loss: what its rounds have learnt, and the means to solve for further weights.
    rounds: Any = None
    sweep: Any = None
    # If a list, runs may leave their results in it, to be checked against the data all at once.
    unconfirmed: list[Any] | None = None
    # The last gradient, if ``result.jac`` is less exact: that carries the intercept's error, times
    # the means of the columns.
    gradient: Array | None = None
    # Gives the result of the current run so far, and updates ``warm_start``. It evaluates nothing.
    so_far: Callable[[], Any] | None = None
