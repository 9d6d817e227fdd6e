"""The variable: the user's shape, type and bounds, against the solver's flat float64 vector."""

import copy
from typing import Any

import numpy as np

from zols._base.checks import as_steps
from zols._base.types import Array
from zols._base.vectors import EPS, clip, some


class Space:
    """Converts between the two forms of x. A complex entry becomes two real ones."""

    def __init__(self, start: Array, bounds: tuple[Array, Array] | None = None) -> None:
        """The start is in the user's form, and the bounds are flat. Both have been checked."""
        self.shape, self.dtype = start.shape, start.dtype
        self.complex = self.dtype.kind == "c"
        kind = np.finfo(self.dtype)
        self.eps, self.tiny = float(kind.eps), float(kind.tiny)
        self._wide = np.dtype(complex if self.complex else float)
        self._plain = start.ndim == 1 and self.dtype == float
        self.start = self.flatten(start)
        self.size = self.start.size
        self.bounds = bounds
        self.start = self.confine(self.start)

    @property
    def limits(self) -> tuple[Any, Any]:
        """The lower and the upper bounds: arrays, or infinite numbers if there are none."""
        return self.bounds or (-np.inf, np.inf)

    @property
    def is_fixed(self) -> bool:
        """Whether the bounds leave a single point."""
        return not some(np.less(*self.limits))

    def starting_at(self, x: Array) -> "Space":
        """Give the same space with another start."""
        other = copy.copy(self)
        other.start = x
        return other

    def flatten(self, x: Array) -> Array:
        """Copy an array in the user's form into the solver's."""
        return np.array(x, self._wide, order="C").reshape(-1).view(float)

    def shaped(self, x: Array) -> Array:
        """Copy a vector of the solver's into the user's form. A complex step stays complex."""
        if self._plain:
            return x.copy()
        if x.dtype.kind == "c":
            return x.reshape(self.shape).copy()
        return x.view(self._wide).astype(self.dtype).reshape(self.shape)

    def name(self, entry: int) -> str:
        """Give the user's name for an entry of the solver's vector."""
        index = np.unravel_index(entry // (1 + self.complex), self.shape or 1)
        return f"x[{', '.join(map(str, index))}]"

    def round(self, x: Array) -> Array:
        """Give the nearest vector that the user's type can hold."""
        return x if self.eps == EPS else x.astype(np.float32).astype(float)

    def confine(self, x: Array) -> Array:
        """Give the nearest vector within the bounds."""
        return x if self.bounds is None else clip(x, *self.bounds)

    def contains(self, x: Array) -> bool:
        """Tell whether a vector is within the bounds."""
        return self.bounds is None or not some((x < self.bounds[0]) | (x > self.bounds[1]))

    def steps(self, given: Any, name: str) -> Array | None:
        """Check a user's steps for differences, and give one for each entry of the vector."""
        return as_steps(given, name, self.size // (1 + self.complex), self.size)
