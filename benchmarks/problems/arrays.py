"""The type of a vector or a matrix."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
