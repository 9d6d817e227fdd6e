"""Reads the arrays that the user's functions return."""

from typing import Any

import numpy as np

from zols._base.checks import brief
from zols._base.types import Array

# The precision of a result in float32.
SINGLE_EPS = float(np.finfo(np.float32).eps)


def as_numbers(result: Any, kinds: str, demand: str) -> Array:
    """Give an array of one of these kinds, or raise the ``demand``. Objects become floats."""
    try:
        array = np.asarray(result)
        if result is None or array.dtype.kind not in kinds + "O":
            raise TypeError
        return array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError):
        raise TypeError(f"{demand}, but returned {brief(result)}") from None
