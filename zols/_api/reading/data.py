"""Reads the data of `zols.curve_fit`: ``xdata``, ``ydata`` and ``sigma``."""

from typing import Any

import numpy as np
from scipy import linalg

from zols._base.checks import brief, real_array
from zols._base.data import Data
from zols._base.types import Array


def read_data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: Any
) -> tuple[Any, Data]:
    """Give what the model gets, and what its values are compared with."""
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {nan_policy!r}")
    y, is_array = _numbers(ydata, "ydata"), isinstance(xdata, list | tuple | np.ndarray)
    xdata = _numbers(xdata, "xdata") if is_array else xdata
    if not y.size:
        raise ValueError("`ydata` must not be empty!")
    if nan_policy is None if check_finite is None else check_finite:
        for name, array in ("xdata", xdata if is_array else 0), ("ydata", y):
            if not np.isfinite(array).all():
                raise ValueError(
                    f"{name}: array must not contain infs or NaNs. To leave out the points with "
                    "NaN, pass nan_policy='omit'."
                )
    errors = None if sigma is None else _shaped_sigma(sigma, y)
    if nan_policy is not None and (missing := _missing(xdata, y)).any():
        if nan_policy == "raise" or missing.all():
            raise ValueError(
                f"The input contains nan values: xdata or ydata, at {missing.sum()} of its "
                f"{missing.size} points."
            )
        kept = ~missing
        xdata, y = xdata[..., kept] if is_array else xdata[kept], y[kept]
        errors = None if errors is None else errors[np.ix_(*[kept.ravel()] * errors.ndim)]
    return xdata, Data(y, None if errors is None else _root(errors))


def _numbers(given: Any, name: str) -> Array:
    """Give an array in double precision, which may be the caller's own."""
    given = given.detach().cpu() if hasattr(given, "detach") else given
    try:
        return np.asarray(given, complex if np.iscomplexobj(given) else float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, not {brief(given)}") from None


def _missing(xdata: Any, y: Array) -> Array:
    """Mark the points with NaN, along the last axis of an array or the first of a DataFrame."""
    if hasattr(xdata, "isna"):
        absent = np.asarray(xdata.isna()).T
    else:
        absent = np.isnan(xdata) if isinstance(xdata, np.ndarray) else np.zeros(y.shape, bool)
    if absent.shape[absent.ndim - y.ndim :] != y.shape and (absent.any() or np.isnan(y).any()):
        raise ValueError(
            f"nan_policy needs the points of ydata, {y.shape}, along the last axis of xdata, but "
            f"that has shape {absent.shape}"
        )
    return np.isnan(y) | (absent.reshape(-1, *y.shape).any(axis=0) if absent.any() else False)


def _shaped_sigma(sigma: Any, y: Array) -> Array:
    """Give a vector of errors, or a covariance matrix."""
    if np.iscomplexobj(errors := _numbers(sigma, "sigma")):
        real_array(sigma, "sigma")
    if errors.size == 1 or errors.shape in (y.shape, (y.size,)):
        return np.zeros(y.size) + errors.ravel()
    if errors.shape != (y.size, y.size):
        raise ValueError(
            f"`sigma` has incorrect shape {errors.shape}: it must be a number, or have shape "
            f"{(y.size,)} or {(y.size, y.size)}."
        )
    return errors


def _root(errors: Array) -> Array:
    if errors.ndim == 1:
        if (useless := np.isnan(errors) | (errors == 0)).any():
            i = useless.argmax()
            raise ValueError(f"sigma must not be zero or NaN, but sigma[{i}] is {errors[i]}")
        return errors
    try:
        return linalg.cholesky(errors, lower=True)
    except (linalg.LinAlgError, ValueError):
        raise ValueError("`sigma` must be positive definite.") from None
