"""What the bridge asks of an array library, and NumPy's answers."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from zols._base.types import Array
from zols._base.user import unmasked

# It differentiates the recorded values. For each leaf it gives an array with one row for each
# value, or None if no value depends on that leaf. Given None, it makes a backward pass for each
# value. Given a seed, it makes a pass for each variable instead, and adds a last row: the backward
# pass of that seed, by which the others can be checked.
Backward = Callable[[Array | None], Sequence[Array | None]]
# It takes the leaves of x as NumPy arrays, and gives the values with the way to differentiate them.
Forward = Callable[[list[Array]], tuple[Array, Backward]]

# So many backward passes are made at once. Each holds its own copy of the model's gradients.
BATCH = 256


class Library:
    """NumPy, which needs no conversion and differentiates nothing. Subclasses are the others."""

    name = "numpy"
    # What commonly cuts a value off from x.
    pitfalls = ""

    def owns(self, value: Any) -> bool:
        """Tell whether a value is an array that only this library understands."""
        return False

    def read(self, value: Any) -> Array:
        """Give an array as NumPy's, perhaps without a copy."""
        return np.asarray(unmasked(value))

    def release(self, value: Any) -> Any:
        """Turn the library's arrays, alone or in lists, into NumPy's; leave all else."""
        if isinstance(value, list | tuple):
            return [self.release(part) for part in value]
        return self.read(value) if self.owns(value) else value

    def matrix(self, value: Any) -> Any:
        """Release a Hessian or a Jacobian. One of the library's sparse ones becomes SciPy's."""
        return self.release(value)

    def write(self, array: Array, like: Any) -> Any:
        """Give an array to the library, on the device of ``like`` if the library owns that."""
        return array if array.ndim else array[()]

    def working_type(self, dtype: np.dtype, owned: bool) -> np.dtype:
        """Give the type in which the user's function gets a leaf that came with this type."""
        if dtype in (np.float32, np.complex64):
            return dtype
        return np.dtype(complex if dtype.kind == "c" else float)

    def is_whole(self, value: Any) -> bool:
        """Tell whether a value is an array of the library's that holds no floating numbers."""
        return False

    def is_constant(self, value: Any, x0: Any) -> bool:
        """Tell whether such an array is plainly not meant to be fitted."""
        return False

    def repeated(self, value: Any, axes: tuple[int, ...], zero: bool = False) -> Any:
        """Copy one of the library's arrays, or zeros like it, along new first axes."""
        raise NotImplementedError

    def recorder(self, function: Callable[[list[Any]], Any], likes: list[Any]) -> Forward:
        """Prepare a function of the library's leaves for forward and backward passes."""
        raise NotImplementedError

    def load(self) -> Any:
        """Import the library."""
        try:
            return import_module(self.name)
        except ImportError as error:
            raise ImportError(
                f"jac={self.name!r} needs that library, which could not be imported: "
                f"pip install {self.name}"
            ) from error


def entries(values: Any) -> list[Any]:
    """List the arrays in what a function returned: one, or a sequence of them."""
    if isinstance(values, list | tuple):
        return [entry for value in values for entry in entries(value)]
    return [values]


def widened(array: Array) -> Array:
    """Give numbers in double precision: SciPy's sparse arrays cannot hold half."""
    return array.astype(np.result_type(array, float))
