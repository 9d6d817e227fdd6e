"""Operators on matrices: on their singular values or eigenvalues, and their symmetry."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse

from zols._base.checks import scalar
from zols._base.types import Array, Shape
from zols.prox._base import Jacobian, Operator, indicator, require_real
from zols.prox._custom import as_operator
from zols.prox._numerics import norm
from zols.prox._sets import Box
from zols.prox._shapes import as_shape, seen_as

# A prox of symmetric matrices of these sizes must be symmetric within this share.
_SIZES, _ASYMMETRY = (1e-6, 1.0, 1e6), 1e-10


class _OnMatrix(Operator):
    """An operator on a matrix, which may arrive flattened."""

    def __init__(self, shape: Shape | None = None) -> None:
        self.shape = as_shape(shape)
        if self.shape is not None and len(self.shape) != 2:
            raise ValueError(f"shape must be (rows, columns), got {shape!r}")

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        if len(seen_as(self.shape, shape)) != 2:
            raise ValueError(
                f"prox={type(self).__name__} needs a matrix, but x has shape {shape}; if x is a "
                "flattened matrix, pass shape=(rows, columns)"
            )

    def _matrix(self, x: Array) -> Array:
        """Shape x, in a precision that LAPACK has."""
        kind = complex if x.dtype.kind == "c" else float
        return x.reshape(self.shape or x.shape).astype(kind, copy=False)


class Nuclear(_OnMatrix):
    """The penalty ``weight`` times the sum of the singular values, which favors low rank.

    Parameters
    ----------
    weight : float
        Non-negative.
    shape : (int, int), optional
        The shape in which to read a flat x.

    Examples
    --------
    >>> from zols.prox import Nuclear
    >>> Nuclear(1.0).prox([[2.0, 2.0], [2.0, 2.0]], 2.0)
    array([[1., 1.],
           [1., 1.]])
    """

    _weighted = ("weight",)

    def __init__(self, weight: float = 1.0, shape: Shape | None = None) -> None:
        self.weight = scalar(weight, "weight")
        super().__init__(shape)

    def _prox(self, v: Array, step: float) -> Array:
        if not np.isfinite(v).all():
            return np.full_like(v, np.nan)
        try:
            left, values, right = np.linalg.svd(self._matrix(v), full_matrices=False)
        except np.linalg.LinAlgError:
            # The fast driver fails to converge on a few finite matrices.
            left, values, right = scipy.linalg.svd(
                self._matrix(v), full_matrices=False, lapack_driver="gesvd"
            )
        values -= step * self.weight
        rank = np.count_nonzero(values > 0)
        return ((left[:, :rank] * values[:rank]) @ right[:rank]).reshape(v.shape)

    def _value(self, x: Array) -> float:
        if not np.isfinite(x).all():
            return np.nan
        return self.weight * float(np.linalg.svd(self._matrix(x), compute_uv=False).sum())


class PSDCone(_OnMatrix):
    """The set of symmetric (or Hermitian) positive semidefinite matrices.

    Parameters
    ----------
    shape : (int, int), optional
        The square shape in which to read a flat x.

    Examples
    --------
    >>> from zols.prox import PSDCone
    >>> PSDCone(shape=(2, 2)).prox([1.0, 3.0, 3.0, 1.0], 1.0)
    array([2., 2., 2., 2.])
    """

    _indicator = True

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        super()._validate(shape, dtype)
        rows, columns = self.shape or shape
        if rows != columns:
            raise ValueError(f"prox=PSDCone needs a square shape, not {(rows, columns)}")

    def _prox(self, v: Array, step: float) -> Array:
        if not np.isfinite(v).all():
            return np.full_like(v, np.nan)
        values, vectors = np.linalg.eigh(_hermitian(self._matrix(v)))
        factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
        return _hermitian(factor @ factor.conj().T).reshape(v.shape)

    def _value(self, x: Array) -> float:
        if not np.isfinite(x).all():
            return np.inf
        matrix = self._matrix(x)
        part = _hermitian(matrix)
        return indicator(max(norm(matrix - part), -np.linalg.eigvalsh(part)[0]), norm(matrix), x)


class Symmetric(_OnMatrix):
    """An operator on the symmetric matrices alone: x stays exactly symmetric.

    Use it where f is meant for symmetric matrices, as ``log det`` is. Otherwise rounding errors in
    the gradient can grow until x is not symmetric at all.

    Parameters
    ----------
    operator : operator, optional
        A convex one that does not change when x is transposed, such as `L1` with symmetric weights.
    shape : (int, int), optional
        The square shape in which to read a flat x.

    Examples
    --------
    >>> from zols.prox import L1, Symmetric
    >>> Symmetric(L1(1.0)).prox([[3.0, 1.0], [5.0, 0.5]], 1.0)
    array([[2., 2.],
           [2., 0.]])
    """

    _weighted = ("operator",)

    def __init__(self, operator: Any = None, shape: Shape | None = None) -> None:
        super().__init__(shape)
        self.operator = h = Box() if operator is None else as_operator(operator)
        if not (h._convex and h._whole):
            raise ValueError(
                f"operator must be convex and no sum or composition, unlike {h!r}. Pass a sum as "
                "[Symmetric(first), second]."
            )
        self._indicator, self._valued, self._trusted = h._indicator, h._valued, h._trusted

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        super()._validate(shape, dtype)
        require_real(self, dtype)
        rows, columns = self.shape or shape
        if rows != columns:
            raise ValueError(f"prox=Symmetric needs a square shape, not {(rows, columns)}")
        self.operator._validate(shape, dtype)
        v = self._mean(np.random.default_rng(0).standard_normal(shape))
        for size in _SIZES:
            y = self.operator._prox(size * v, 1.0)
            if norm(y - self._mean(y)) > _ASYMMETRY * (norm(y) + size):
                raise ValueError(
                    f"prox=Symmetric needs an operator that treats x and its transpose "
                    f"alike, unlike {self.operator!r}"
                )

    def _mean(self, x: Array) -> Array:
        return _hermitian(self._matrix(x)).reshape(x.shape).astype(x.dtype, copy=False)

    def _prox(self, v: Array, step: float) -> Array:
        return self._mean(self.operator._prox(self._mean(v), step))

    def _value(self, x: Array) -> float:
        return indicator(norm(x - self._mean(x)), norm(x), x) or self.operator._value(x)

    def _hides_limits(self) -> bool:
        return self.operator._hides_limits()

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        inner = self.operator._jacobian(self._mean(v), y, step)
        if inner is None or inner.rows is not None:
            return None
        # Take out the difference of each pair of entries that can move.
        n = len(self._matrix(v))
        i, j = np.nonzero(np.triu(inner.diagonal.reshape(n, n), 1))
        places = np.arange(i.size).repeat(2), np.c_[i * n + j, j * n + i].ravel()
        rows = sparse.csr_array((np.tile([1.0, -1.0], i.size), places), shape=(i.size, v.size))
        return Jacobian(inner.diagonal, rows, inner.diagonal[i * n + j] / -2.0)

    def _within(self, lower: Array, upper: Array) -> Operator:
        # An entry must obey the bounds of its mirror image too.
        low, high = (np.reshape(side, self.shape or side.shape) for side in (lower, upper))
        low, high = np.maximum(low, low.T), np.minimum(high, high.T)
        if (low > high).any():
            raise ValueError("bounds hold no symmetric matrix, which prox=Symmetric needs")
        inner = self.operator._within(low.reshape(lower.shape), high.reshape(upper.shape))
        return Symmetric(inner, self.shape)


def _hermitian(matrix: Array) -> Array:
    half = matrix / 2
    return half + half.conj().T
