"""Sets given by linear equations, or by one linear inequality."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from zols._base.checks import real_array
from zols._base.types import Array, Shape
from zols.prox._base import Jacobian, Operator, indicator
from zols.prox._numerics import norm
from zols.prox._shapes import number_array, require_kind


class _Linear(Operator):
    """A set that compares ``_rows @ x`` with ``_levels``, where the rows are orthonormal."""

    _indicator = True
    _rows: Array
    _levels: Array

    def _excess(self, flat: Array) -> Array:
        return self._rows @ flat - self._levels

    def _prox(self, v: Array, step: float) -> Array:
        y = flat = v.ravel()
        # A long move leaves a rounding error that is large beside the point reached. Each
        # repeat gains some 15 digits, so these span the whole range of floats.
        for _ in range(48):
            excess = self._excess(y)
            distance = norm(excess)
            if distance == 0:
                break
            move = self._combine(-excess.conj()).conj()
            move = move.astype(np.result_type(move, y), copy=False)
            y = np.add(move, y, out=move)
            if not distance > 16 * norm(y):
                break
        return v if y is flat else y.reshape(v.shape)

    def _combine(self, factors: Array) -> Array:
        return factors[0] * self._rows[0] if factors.size == 1 else factors @ self._rows

    def _value(self, x: Array) -> float:
        return indicator(norm(self._excess(x.ravel())), norm(x), x)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        return Jacobian(np.ones(v.size, bool), self._rows, np.full(len(self._rows), -1.0))


class HalfSpace(_Linear):
    """The set ``vdot(a, x).real <= b``; for real vectors, ``a @ x <= b``.

    Parameters
    ----------
    a : array_like
        The outward normal, not zero, with one entry for each of x.
    b : float
        The limit.

    Examples
    --------
    >>> from zols.prox import HalfSpace
    >>> HalfSpace([1.0, 1.0], 1.0).prox([2.0, 1.5], 1.0)
    array([0.75, 0.25])
    """

    def __init__(self, a: ArrayLike, b: float) -> None:
        self.a, limit = number_array(a, "a"), real_array(b, "b")
        if limit.ndim:
            raise ValueError(f"b must be one number, not an array of shape {limit.shape}")
        self.b = float(limit)
        with np.errstate(all="ignore"):
            length = norm(self.a)
            if length == 0:
                raise ValueError("a must not be zero")
            self._rows = self.a.conj().reshape(1, -1) / length
        self._levels = np.array([self.b / length])

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        require_kind(self.a, dtype, "a")
        if self.a.size != math.prod(shape) or (
            min(self.a.ndim, len(shape)) > 1 and self.a.shape != shape
        ):
            raise ValueError(f"a has shape {self.a.shape}, which does not fit x of shape {shape}")

    def _excess(self, flat: Array) -> Array:
        return np.maximum(super()._excess(flat).real, 0)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian:
        if self._excess(v.ravel())[0] == 0:
            return Jacobian(np.ones(v.size, bool))
        return super()._jacobian(v, y, step)


class Affine(_Linear):
    """The set ``A @ x.ravel() == b``.

    A is factored once, as a dense matrix. Each projection then costs two products.

    Parameters
    ----------
    A : array_like or sparse array
        Of shape (m, n), or a vector for one equation. Rows may depend on each other, as long
        as the equations have a solution.
    b : float or array_like
        The right-hand side, for all equations or for each.

    Examples
    --------
    >>> from zols.prox import Affine
    >>> Affine([[1.0, 1.0], [2.0, 2.0]], [1.0, 2.0]).prox([0.0, 0.0], 1.0)
    array([0.5, 0.5])
    """

    def __init__(self, A: Any, b: ArrayLike) -> None:
        self.A = np.atleast_2d(number_array(A.toarray() if sparse.issparse(A) else A, "A"))
        self.b = number_array(b, "b")
        if self.A.ndim != 2 or self.A.size == 0:
            raise ValueError(f"A must be a non-empty matrix, not of shape {self.A.shape}")
        if self.b.shape not in ((), self.A.shape[:1]):
            raise ValueError(f"b has shape {self.b.shape}, but A has {len(self.A)} rows")
        with np.errstate(all="ignore"):
            # Equal scales keep an equation in small units from passing for a dependent one.
            scales = np.abs(self.A).max(axis=1)
            contradictory = np.any((scales == 0) & (self.b != 0))
            scales[scales == 0] = 1
            # LAPACK is much faster on the tall transpose of a wide matrix.
            right, values, left = np.linalg.svd(self.A.T / scales, full_matrices=False)
            eps = np.finfo(float).eps
            rank = np.count_nonzero(values > values[0] * eps * max(self.A.shape))
            left, target = left[:rank], self.b / scales
            reached = left.conj() @ target
            if contradictory or not norm(reached @ left - target) <= eps**0.5 * norm(target):
                raise ValueError("the set is empty: A @ x == b has no solution")
            self._rows = np.ascontiguousarray(right.T[:rank])
            self._levels = reached / values[:rank]

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        require_kind(self.A, dtype, "A")
        require_kind(self.b, dtype, "b")
        if self.A.shape[1] != math.prod(shape):
            raise ValueError(
                f"A has {self.A.shape[1]} columns, but x has {math.prod(shape)} entries"
            )
