"""Operators that act on the singular values or the eigenvalues of a matrix."""

import numpy as np
import scipy.linalg

from zols._base.checks import scalar
from zols._base.types import Array, Shape
from zols.prox._base import Operator, indicator
from zols.prox._numerics import norm
from zols.prox._shapes import as_shape, seen_as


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


def _hermitian(matrix: Array) -> Array:
    half = matrix / 2
    return half + half.conj().T
