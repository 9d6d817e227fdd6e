"""Checks on the user's data, which also bring it into the forms that the losses compute with."""

from typing import Any

import numpy as np
from scipy import sparse

from zols._base.types import Array, Shape
from zols._base.vectors import is_finite


def numbers(value: Any, name: str) -> Array:
    """Give an array of float64, without a copy if it is one. A missing entry becomes NaN."""
    try:
        array = _plain(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        try:
            return array.astype(float, copy=False)
        except TypeError:
            return np.where(np.vectorize(_is_missing)(array), np.nan, array).astype(float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be an array of real numbers, which this {type(value).__name__} is not"
        ) from None


def require_finite(array: Array, name: str) -> None:
    """Refuse NaN and infinity, without a temporary the size of the data."""
    if not is_finite(array.ravel(order="K")):
        raise ValueError(f"{name} contains NaN or infinity: drop or fill the missing entries")


def require_matrix(shape: Shape) -> None:
    """Refuse an A that has no rows and columns."""
    if len(shape) != 2:
        raise ValueError(
            f"A must have one row per sample and one column per feature, but has shape {shape}. "
            "For a single feature, pass A.reshape(-1, 1)."
        )
    if 0 in shape:
        raise ValueError(f"A is empty: it has shape {shape}")


def column(array: Any, rows: int, name: str) -> Any:
    """Flatten a NumPy or Dask array that must have one entry for each row of A."""
    if array.shape not in ((rows,), (rows, 1)):
        raise ValueError(
            f"{name} must have one entry for each of the {rows} rows of A, but has shape "
            f"{array.shape}"
        )
    return array.reshape(rows)


def column_or_table(array: Any, rows: int, name: str) -> Any:
    """Do as `column` does, but let an array with several entries for each row pass."""
    several = array.ndim == 2 and array.shape[0] == rows and array.shape[1] > 1
    return array if several else column(array, rows, name)


def targets(value: Any, name: str) -> Array:
    """Copy finite numbers."""
    array = numbers(value, name).copy()
    require_finite(array, name)
    return array


def non_negative(value: Any, name: str) -> Array:
    """Copy finite numbers, none of which is below zero."""
    array = targets(value, name)
    if (array < 0).any():
        raise ValueError(f"{name} must be non-negative, got {array.min()}")
    return array


def positive(value: Any, name: str) -> Array:
    """Copy finite numbers, all of which are above zero."""
    array = targets(value, name)
    if (array <= 0).any():
        raise ValueError(f"{name} must be positive, got {array.min()}")
    return array


def labels(value: Any, name: str) -> Array:
    """Give labels of any type, none of which is missing."""
    array = _plain(value)
    if array.dtype.kind == "f":
        require_finite(array, name)
    elif _has_missing(value, array):
        raise ValueError(f"{name} has missing labels (None, NaN, NA or NaT): drop those rows")
    return array


def distinct(array: Array) -> Array:
    """Give the sorted labels, each once."""
    try:
        # Sorting Python objects is slow, so each is sorted once only.
        return np.unique(np.fromiter(set(array), object) if array.dtype == object else array)
    except TypeError:
        raise TypeError("y mixes labels that cannot be sorted: give them all one type") from None


def frame_as_sparse(frame: Any) -> Any:
    """Turn a pandas frame with sparse columns into a sparse array; pass anything else through."""
    if not (hasattr(frame, "columns") and hasattr(frame, "iloc")):
        return frame
    if not any(map(_omits_zeros, frame.dtypes)):
        return frame
    values, rows = zip(*(_nonzeros(series) for _, series in frame.items()), strict=True)
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), starts), frame.shape)


def _omits_zeros(dtype: Any) -> bool:
    fill = getattr(dtype, "fill_value", None)
    return isinstance(fill, int | float | np.generic) and bool(fill == 0)


def _nonzeros(series: Any) -> tuple[Array, Array]:
    if _omits_zeros(series.dtype):
        return numbers(series.array.sp_values, "A"), series.array.sp_index.to_int_index().indices
    values = numbers(series, "A")
    rows = np.flatnonzero(values)
    return values[rows], rows


def _plain(value: Any) -> Array:
    if np.ma.is_masked(value):
        return np.where(value.mask, np.nan, value.data.astype(object))
    return np.asarray(value)


def _has_missing(value: Any, array: Array) -> bool:
    kind = array.dtype.kind
    if kind in "mM":
        return bool(np.isnat(array).any())
    # In a list of strings, NumPy turns NaN into the string "nan".
    if kind in "OT" or (kind in "US" and not isinstance(value, np.ndarray)):
        objects = array if kind == "O" else np.array(value, object)
        return any(map(_is_missing, set(objects.flat)))
    return False


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:
        # pandas.NA is neither equal nor unequal to anything.
        return True
