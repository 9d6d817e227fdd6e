"""The rows that an estimator is given, read by scikit-learn's rules."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import check_array
from sklearn.utils.validation import column_or_1d, validate_data

Array = NDArray[Any]

_TABLE: dict[str, Any] = {"accept_sparse": ("csr", "csc"), "dtype": np.float64}


class Data(NamedTuple):
    """X is an array or is compressed. For a classifier, y numbers the classes from zero."""

    X: Any
    y: Array
    # The weights in the loss, which include those of the classes; and the caller's own.
    weights: Array | None
    sample_weight: Array | None
    offset: Array | None

    def rows(self, index: Array) -> "Data":
        """Copy some rows."""
        rest = (part if part is None else part[index] for part in self[2:])
        return Data(self.X[index], self.y[index], *rest)

    def spreads(self) -> Array:
        """Give the weighted standard deviation of each column, or one if it is constant."""
        X, weights = self.X, np.ones(self.y.size) if self.weights is None else self.weights
        shares = weights / weights.sum()
        mean = shares @ X
        if sparse.issparse(X):
            X = X.tocoo(copy=True)
            X.sum_duplicates()
            stored, size = shares[X.row], mean.size
            variance = np.bincount(X.col, stored * (X.data - mean[X.col]) ** 2, size)
            # Where no zero has any weight, their share must be exactly zero.
            full = np.bincount(X.col, stored > 0, size) == np.count_nonzero(shares)
            variance += np.where(full, 0.0, 1 - np.bincount(X.col, stored, size)) * mean**2
        else:
            variance = shares @ np.square(X - mean)
        spread = np.sqrt(np.maximum(variance, 0.0))
        # The rounding of its mean gives a constant column a spread of up to this size.
        return np.where(spread > np.sqrt(shares.size) * 8 * np.spacing(np.abs(mean)), spread, 1.0)


def read(estimator: Any, X: Any, y: Any, sample_weight: Any, offset: Any) -> Data:
    """Check the arguments of ``fit``, which are in memory, and note the columns on the estimator.

    The entries of X are left to the loss, which has to read them all anyway.
    """
    given = X, y, sample_weight, offset
    if any(isinstance(part, np.ma.MaskedArray) and part.mask.any() for part in given):
        raise ValueError("an array has masked entries: drop those rows, or fill the entries")
    # On small data, scikit-learn's own checks would take a good part of the fit's time.
    if y is not None and _is_plain(X, 2):
        vars(estimator).pop("feature_names_in_", None)
    elif y is not None and _is_plain_frame(X):
        estimator.feature_names_in_, X = np.array(X.columns, object), X.to_numpy(float)
    else:
        validate_data(estimator, X, y, skip_check_array=True)
        X = check_array(X, **_TABLE, ensure_all_finite=False, estimator=estimator, input_name="X")
    rows, estimator.n_features_in_ = X.shape
    y = _one_for_each(_vector(y), rows, "y")
    if sample_weight is not None:
        sample_weight = _weights(sample_weight, rows)
    return Data(X, y, sample_weight, sample_weight, read_offset(offset, rows))


def read_table(estimator: Any, X: Any) -> Any:
    """Check an X to predict from against the one that was fitted."""
    return validate_data(estimator, X, reset=False, **_TABLE)


def read_offset(offset: Any, rows: int) -> Array | None:
    """Check offsets, of which a row has one, or one for each class."""
    if offset is None:
        return None
    array = _one_for_each(numbers(offset, "offset"), rows, "offset")
    return array[:, 0] if array.shape[1:] == (1,) else array


def numbers(value: Any, name: str) -> Array:
    """Give finite numbers as an array of float64."""
    if _is_plain(value, 1) and np.isfinite(value).all():
        return value
    if np.isscalar(value):
        raise ValueError(f"{name} must be an array with an entry for each row, not {value!r}")
    return check_array(value, dtype=np.float64, ensure_2d=False, input_name=name)


def _is_plain(value: Any, ndim: int) -> bool:
    return (
        type(value) is np.ndarray and value.ndim == ndim and value.dtype == float and value.size > 0
    )


def _is_plain_frame(X: Any) -> bool:
    """Recognise a pandas frame of NumPy's real numbers, whose names are distinct strings."""
    if not (hasattr(X, "iloc") and X.ndim == 2 and X.size and X.columns.is_unique):
        return False
    real = all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in set(X.dtypes.array))
    return real and all(type(name) is str for name in X.columns.tolist())


def _vector(y: Any) -> Array:
    if isinstance(getattr(y, "dtype", None), np.dtype) and y.ndim == 1 and not sparse.issparse(y):
        return np.asarray(y)
    if isinstance(y, list | tuple) and any(label != label for label in y if type(label) is float):
        # Among strings, NumPy would make a label of it.
        raise ValueError("y contains NaN: drop those rows")
    return column_or_1d(y, warn=True)


def _one_for_each(array: Array, rows: int, name: str) -> Array:
    if len(array) != rows:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: {rows} and {len(array)}"
        )
    return array


def _weights(value: Any, rows: int) -> Array:
    weights = numbers(np.full(rows, value) if np.isscalar(value) else value, "sample_weight")
    if weights.ndim != 1:
        raise ValueError(f"sample_weight must be a vector, but has shape {weights.shape}")
    if weights.min() < 0:
        raise ValueError(f"sample_weight must be non-negative, got {weights.min()}")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row")
    return _one_for_each(weights, rows, "sample_weight")
