"""Sets given by linear equations, or by one linear inequality."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from zols._base.checks import real_array
from zols._base.types import Array, Shape
from zols._base.vectors import EPS
from zols.prox._base import Jacobian, Operator, Part, indicator
from zols.prox._equations import SparseEquations
from zols.prox._knapsack import Knapsack
from zols.prox._maps import as_matrix
from zols.prox._numerics import norm
from zols.prox._sets import Box
from zols.prox._shapes import number_array, require_kind

# Up to this many entries, a sparse A is factored like a dense one, which is then faster.
_SMALL = 100_000


class _Linear(Operator):
    """A set that compares ``_rows @ x`` with ``_levels``, where the rows are orthonormal."""

    _indicator = True
    _rows: Any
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
            move = self._shortest(-excess)
            move = move.astype(np.result_type(move, y), copy=False)
            y = np.add(move, y, out=move)
            if not distance > 16 * norm(y):
                break
        return v if y is flat else y.reshape(v.shape)

    def _shortest(self, change: Array) -> Array:
        """Give the shortest move that changes ``_rows @ x`` by this much."""
        factors = change.conj()
        return (factors[0] * self._rows[0] if factors.size == 1 else factors @ self._rows).conj()

    def _within(self, lower: Array, upper: Array) -> Operator:
        if self._rows.shape[0] != 1:
            return super()._within(lower, upper)
        row = self._rows.toarray()[0] if sparse.issparse(self._rows) else self._rows[0]
        return Knapsack(self, lower, upper, row, self._levels[0], isinstance(self, Affine))

    def _value(self, x: Array) -> float:
        return indicator(norm(self._excess(x.ravel())), norm(x), x)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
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

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        if self._excess(v.ravel())[0] == 0:
            return Jacobian(np.ones(v.size, bool))
        return super()._jacobian(v, y, step)


class Affine(_Linear):
    """The set ``A @ x.ravel() == b``.

    A dense A is factored once, and each projection then costs two products. A large sparse A
    stays sparse: it gets a sparse factorization, or an iterative solver where that would fill in.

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

    # For a large sparse A, whose rows have length 1 but are not orthogonal.
    _equations: SparseEquations | None = None

    def __init__(self, A: Any, b: ArrayLike) -> None:
        self.A, self.b = as_matrix(A, "A"), number_array(b, "b")
        if self.b.shape not in ((), self.A.shape[:1]):
            raise ValueError(f"b has shape {self.b.shape}, but A has {self.A.shape[0]} rows")
        with np.errstate(all="ignore"):
            if not sparse.issparse(self.A):
                miss, size = self._factor(self.A)
            elif math.prod(self.A.shape) <= _SMALL:
                miss, size = self._factor(self.A.toarray())
            else:
                self._equations = SparseEquations(self.A, self.b)
                self._rows, self._levels = self._equations.rows, self._equations.levels
                miss, size = norm(self._excess(self._shortest(self._levels))), norm(self._levels)
        if not miss <= EPS**0.5 * size:
            raise ValueError("the set is empty: A @ x == b has no solution")

    def _factor(self, A: Array) -> tuple[float, float]:
        """Find orthonormal rows. Give the part of b that A cannot reach, and the size of b."""
        # Equal scales keep an equation in small units from passing for a dependent one.
        scales = np.abs(A).max(axis=1)
        contradictory = np.any((scales == 0) & (self.b != 0))
        scales[scales == 0] = 1
        # LAPACK is much faster on the tall transpose of a wide matrix.
        right, values, left = np.linalg.svd(A.T / scales, full_matrices=False)
        rank = np.count_nonzero(values > values[0] * EPS * max(A.shape))
        left, target = left[:rank], self.b / scales
        reached = left.conj() @ target
        self._rows = np.ascontiguousarray(right.T[:rank])
        self._levels = reached / values[:rank]
        return math.inf if contradictory else norm(reached @ left - target), norm(target)

    def _as_term(self, shape: Shape) -> Part:
        if self._equations is None or np.iscomplexobj(self._levels) or np.iscomplexobj(self.A):
            return super()._as_term(shape)
        return Part(Box(self.b, self.b), self.A, self.A.shape[:1])

    def _shortest(self, change: Array) -> Array:
        return self._equations.shortest(change) if self._equations else super()._shortest(change)

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        return None if self._equations else super()._jacobian(v, y, step)

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        require_kind(self.A, dtype, "A")
        require_kind(self.b, dtype, "b")
        if self.A.shape[1] != math.prod(shape):
            raise ValueError(
                f"A has {self.A.shape[1]} columns, but x has {math.prod(shape)} entries"
            )
