"""Linear maps on flat vectors: dense, sparse, or known by their products alone."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from zols._base.types import Array, Shape
from zols._base.user import call_user
from zols.prox._numerics import norm
from zols.prox._shapes import number_array

# The two sides of the adjoint's identity may differ by this much, as they do in single precision.
_ADJOINT_ERROR = 1e-4


def as_matrix(matrix: Any, name: str) -> Any:
    """Copy an argument into a finite matrix. A sparse one stays sparse."""
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix.reshape(1, -1) if matrix.ndim == 1 else matrix, copy=True)
        matrix.data = number_array(matrix.data, name)
    else:
        matrix = np.atleast_2d(number_array(matrix, name))
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must be a non-empty matrix, not of shape {matrix.shape}")
    return matrix


def as_map(K: Any, name: str) -> Any:
    """Check a matrix or a linear operator, and the operator's adjoint."""
    if not hasattr(K, "matvec"):
        if callable(K):
            raise TypeError(
                f"{name} needs its adjoint too: pass a scipy.sparse.linalg.LinearOperator with "
                "matvec and rmatvec"
            )
        return as_matrix(K, name)
    guarded, rng = _Guarded(K), np.random.default_rng(0)
    x, y = (rng.standard_normal(size) for size in guarded.shape[::-1])
    if guarded.dtype.kind == "c":
        x, y = x + 1j * rng.standard_normal(x.size), y + 1j * rng.standard_normal(y.size)
    try:
        image = guarded.matvec(x)
        # With y near the image, the products are too large for a mistake to hide in them.
        y = image + y * (norm(image) / norm(y) / 2 or 1.0)
        back = guarded.rmatvec(y)
    except (NotImplementedError, AttributeError):
        raise ValueError(f"{name} needs its adjoint: give the LinearOperator an rmatvec") from None
    except ValueError as error:
        raise ValueError(f"{name} does not have its stated shape {K.shape}: {error}") from error
    left, right = np.vdot(y, image), np.vdot(back, x)
    if not abs(left - right) <= _ADJOINT_ERROR * norm(y) * norm(image) / math.sqrt(y.size):
        raise ValueError(
            f"the rmatvec of {name} is not the adjoint of its matvec: for random x and y, "
            f"<y, K x> = {left:.6g} but <K.H y, x> = {right:.6g}"
        )
    return guarded


class _Guarded(LinearOperator):
    """The user's operator. It gets copies, and its results are copied."""

    def __init__(self, K: Any) -> None:
        super().__init__(np.result_type(getattr(K, "dtype", None) or float, float), K.shape)
        self.K = K

    def _matvec(self, x: Array) -> Array:
        return np.multiply(call_user(self.K.matvec, x.flatten()), np.ones(1))

    def _rmatvec(self, y: Array) -> Array:
        return np.multiply(call_user(self.K.rmatvec, y.flatten()), np.ones(1))


def product(outer: Any, inner: Any) -> Any:
    """Compose two maps. None is the identity."""
    if outer is None or inner is None:
        return inner if outer is None else outer
    if isinstance(outer, LinearOperator) or isinstance(inner, LinearOperator):
        return aslinearoperator(outer) @ aslinearoperator(inner)
    if sparse.issparse(outer) or sparse.issparse(inner):
        return sparse.csr_array(outer) @ sparse.csr_array(inner)
    return outer @ inner


def selection(index: Array, n: int) -> sparse.csr_array:
    """Give the map that picks some entries out of n."""
    rows = np.arange(index.size + 1)
    return sparse.csr_array((np.ones(index.size), index.ravel(), rows), shape=(index.size, n))


def by_columns(K: Any, count: int) -> Any:
    """Give the map that applies K to each of ``count`` columns of a flattened matrix."""
    if not isinstance(K, LinearOperator):
        return sparse.csr_array(sparse.kron(K, sparse.identity(count), format="csr"))
    return LinearOperator(
        (K.shape[0] * count, K.shape[1] * count),
        lambda x: K.matmat(x.reshape(-1, count)).ravel(),
        lambda y: K.H.matmat(y.reshape(-1, count)).ravel(),
        dtype=K.dtype,
    )


def forward_differences(shape: Shape) -> sparse.csr_array:
    """Give the differences along each axis in turn, with zero across the far edge."""
    n = math.prod(shape)
    places: Array = np.arange(n, dtype=np.int32 if 2 * n * len(shape) < 2**31 else np.int64)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    inside = np.array(
        [places // s % size < size - 1 for s, size in zip(strides, shape, strict=True)]
    )
    ahead = places + np.array(strides, places.dtype)[:, None]
    columns = np.stack([np.broadcast_to(places, ahead.shape)[inside], ahead[inside]], axis=1)
    edges = np.concatenate([[0], 2 * inside.ravel().cumsum()]).astype(places.dtype)
    entries = np.tile([-1.0, 1.0], len(columns))
    return sparse.csr_array((entries, columns.ravel(), edges), shape=(inside.size, n))
