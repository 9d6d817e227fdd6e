"""Reads and checks what the user's functions return, as `zols._api.reading` does the arguments."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from zols._base.assembly import own_csr
from zols._base.checks import brief
from zols._base.types import Array, Shape
from zols._base.user import call_user, unmasked
from zols._base.vectors import EPS, is_finite

_SINGLE_EPS = float(np.finfo(np.float32).eps)


def precision_of(result: Any) -> float:
    """Give the relative precision that the type of a result shows."""
    return _SINGLE_EPS if getattr(result, "dtype", None) in (np.float32, np.complex64) else EPS


def as_numbers(result: Any, kinds: str, demand: str) -> Array:
    """Give an array of one of these kinds, or raise the ``demand``. Objects become floats."""
    try:
        array = np.asarray(result)
        if result is None or array.dtype.kind not in kinds + "O":
            raise TypeError
        return array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError):
        raise TypeError(f"{demand}, but returned {brief(result)}") from None


def as_scalar(value: Any, name: str) -> float:
    """Unpack the one real number that a user's function returned."""
    try:
        array = np.asarray(unmasked(value))
    except ValueError:
        array = np.empty(len(value))
    if array.size != 1:
        raise ValueError(
            f"{name} must return a scalar, but returned {array.size} values. Sum the terms; or, "
            "if it returns (value, gradient), pass jac=True."
        )
    number = array.item()
    if isinstance(number, complex):
        # A real value computed in complex arithmetic keeps a rounding error's imaginary part.
        if abs(number.imag) > np.finfo(array.dtype).eps ** 0.5 * abs(number.real):
            raise ValueError(f"{name} must return a real scalar, but returned {number}")
        number = number.real
    if not hasattr(number, "__float__"):
        raise TypeError(f"{name} must return a real scalar, but returned {value!r}")
    return float(number)


def as_pair(result: Any) -> tuple[Any, Any]:
    """Unpack what ``fun`` returns with ``jac=True``. As in SciPy, a tuple may hold more."""
    try:
        if getattr(result, "shape", (2,)) == (2,):
            return result[0], result[1]
    except (TypeError, LookupError):
        pass
    raise ValueError("with jac=True, fun must return the pair (value, gradient)")


def as_gradient(result: Any, shape: Shape, is_complex: bool) -> Array:
    """Give what ``jac`` returns for an x of this shape and kind."""
    gradient = as_numbers(unmasked(result), "biufc", "jac must return one array of numbers")
    if gradient.dtype.kind == "c" and not is_complex:
        raise ValueError(
            "jac returned a complex gradient for a real x0. Pass a complex x0, or return the real "
            "part."
        )
    expected = tuple(length for length in shape if length != 1)
    if np.squeeze(gradient).shape not in (expected, (math.prod(expected),)):
        raise ValueError(f"jac must return the shape of x0, {shape}, but returned {gradient.shape}")
    return gradient


def check_first_residuals(r: Array, name: str) -> None:
    """Refuse residuals from which no fit can start."""
    if r.ndim > 1 or not r.size:
        raise ValueError(
            f"{name} must return at most 1-d array_like, with at least one residual, but returned "
            f"shape {r.shape}"
        )
    if not is_finite(np.abs(r).ravel()):
        bad = np.flatnonzero(~np.isfinite(r))
        raise ValueError(
            f"Residuals are not finite in the initial point: {bad.size} of {r.size}, the first at "
            f"index {bad[0]}. Check the data for NaN, and the start for the domain of {name}."
        )


def as_residuals(r: Array, name: str, size: int, is_complex: bool, stepped: bool) -> Array:
    """Copy residuals into a real vector, or a complex one after a complex step."""
    if r.size != size or r.ndim > 1:
        raise ValueError(f"{name} returned {size} residuals at first, but then shape {r.shape}")
    if is_complex:
        return np.array(r, complex, ndmin=1).view(float)
    if r.dtype.kind == "c" and not stepped:
        # A root or a power has left the domain in which it is real.
        r = np.where(r.imag == 0, r.real, np.nan)
    return np.array(r, complex if stepped else float, ndmin=1)


def as_matrix(result: Any, kinds: str, demand: str) -> Any:
    """Give an array, a sparse matrix by rows, or an operator whose products are the user's code."""
    if type(result) is np.ndarray and result.dtype == np.float64:
        return result
    if sparse.issparse(result):
        return (result.reshape(1, -1) if result.ndim == 1 else result).tocsr()
    if not isinstance(result, LinearOperator):
        return as_numbers(result, kinds, demand)

    def forward(d: Array) -> Array:
        return np.array(call_user(result.matvec, d.copy()))

    def back(r: Array) -> Array:
        return np.array(call_user(result.rmatvec, r.copy()))

    return LinearOperator(result.shape, forward, back, dtype=np.result_type(result.dtype, float))


def own_matrix(matrix: Any) -> Any:
    """Copy such a matrix into one of floats, since the user's function may fill it again."""
    if isinstance(matrix, np.ndarray):
        return matrix.astype(float, order="C")
    return own_csr(matrix) if sparse.issparse(matrix) else matrix


def as_jacobian_of_rows(J: Any, name: str, shape: Shape, is_complex: bool) -> Any:
    """Check the matrix of a constraint. For a complex x, it has a column for each part."""
    if isinstance(J, np.ndarray):
        J = np.array(J, complex, order="C", ndmin=1).view(float) if is_complex else np.atleast_1d(J)
        if J.size == shape[0] * shape[1] and (J.shape[0] == shape[0] or 1 in shape):
            J = J.reshape(shape)
    if J.shape != shape:
        raise ValueError(
            f"the jac of {name} must return shape {shape}, a row for each value and a column for "
            f"each variable, but returned {J.shape}"
        )
    return J


def as_jacobian_of_residuals(J: Any, shape: Shape, is_complex: bool) -> Any:
    """Check the matrix of residuals, which may be complex."""
    if isinstance(J, np.ndarray):
        # One variable's column may be flat.
        J = J.T if (J := np.atleast_2d(J)).shape[::-1] == shape and shape[1] == 1 else J
    if J.shape != shape:
        raise ValueError(
            f"The return value of `jac` has wrong shape: expected {shape}, a row for each residual "
            f"and a column for each variable, but got {J.shape}."
        )
    if J.dtype.kind == "c" and not is_complex:
        raise ValueError("jac returned complex numbers for real residuals")
    return J


def as_hessian(H: Any, name: str, shape: Shape, is_complex: bool) -> Any:
    """Check the matrix for an x of this shape and kind."""
    n = math.prod(shape) * (1 + is_complex)
    # An x with axes has a Hessian with those axes twice.
    if isinstance(H, np.ndarray) and not is_complex and (H.shape == 2 * shape or H.size == n == 1):
        H = H.reshape(n, n)
    if H.shape != (n, n) or H.dtype.kind == "c":
        parts = ", over the real and imaginary parts of x in turns" * is_complex
        raise ValueError(
            f"{name} must return a real matrix of shape {(n, n)}{parts}, but returned {H.dtype} of "
            f"shape {H.shape}"
        )
    return H


def as_product(result: Any, name: str, size: int, is_complex: bool) -> Array:
    """Give what ``hessp`` returns, for an x with so many real numbers."""
    image = as_numbers(result, "biufc", f"{name} must return numbers")
    if image.size * (1 + is_complex) != size or (image.dtype.kind == "c" and not is_complex):
        raise ValueError(
            f"a product by {name} must have the size and the type of x0, but is {image.dtype} of "
            f"shape {image.shape}"
        )
    return image


def in_parts(J: Any) -> Any:
    """Give the real and the imaginary part of each row, in turns."""
    m, n = J.shape
    if isinstance(J, LinearOperator):
        return LinearOperator(
            (2 * m, n),
            lambda d: np.array(J.matvec(d.ravel()), complex).view(float),
            lambda r: J.rmatvec(np.ascontiguousarray(r).ravel().view(complex)).real,
            dtype=float,
        )
    stack = sparse.vstack([J.real, J.imag], "csr") if sparse.issparse(J) else np.r_[J.real, J.imag]
    return stack[np.arange(2 * m).reshape(2, m).T.ravel()]
