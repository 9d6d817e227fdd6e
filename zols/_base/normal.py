"""The damped least-squares problem ``|r + J @ d|**2 + damping * |d / unit|**2``.

An array is decomposed by its singular values, which keeps the digits that ``J.T @ J`` would lose. A
sparse matrix has that product factored. If the factors would fill in, or J is an operator,
conjugate gradients use its products.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from zols._base.assembly import with_values
from zols._base.bordered import FillIn
from zols._base.krylov import Solver, conjugate_gradients
from zols._base.sparsity import factor_definite, work_of_products
from zols._base.types import Array
from zols._base.vectors import EPS, norm, scattered

# The least damping of ``J.T @ J``, whose diagonal is at most 1: a little above its rounding.
_LEAST_DAMPING = 50 * EPS
# Conjugate gradients may leave this share of the gradient.
_FORCING = 1e-4
# So many random products estimate the columns of an operator, each within a factor of about two.
_SAMPLES = 4
# A move may exceed its radius by the first of these factors, and fall short by the second.
_LONGER, _SHORTER = 1.1, 0.5
# The search for a damping takes two or three steps, and ends after this many.
_DAMPINGS = 10


def column_norms(J: Any) -> Array:
    """Give the length of each column; of an operator, an estimate."""
    if isinstance(J, np.ndarray):
        return np.sqrt(np.ones(len(J)).dot(J * J))
    if isinstance(J, LinearOperator):
        pulls = [J.rmatvec(np.sign(scattered(J.shape[0], seed))) for seed in range(_SAMPLES)]
        return np.sqrt(np.mean(np.square(pulls), axis=0))
    return np.sqrt(np.bincount(J.indices, J.data**2, J.shape[1]))


def scaled_rows(J: Any, weights: Array) -> Any:
    """Multiply each row of an array, a CSR matrix or an operator."""
    if isinstance(J, np.ndarray):
        return J * weights[:, None]
    if isinstance(J, LinearOperator):
        return aslinearoperator(sparse.diags_array(weights)) @ J
    return with_values(J, J.data * weights.repeat(np.diff(J.indptr)))


class NormalEquations:
    """Solves that problem for one J. A unit of 0 holds its variable still."""

    unit: Array

    def move(self, r: Array, damping: float) -> Array:
        """Give its solution, in units."""
        raise NotImplementedError

    def solve(self, v: Array, damping: float) -> Array:
        """Multiply by the inverse of its Hessian, in units."""
        raise NotImplementedError

    def inverse(self, v: Array, damping: float) -> Array:
        """Do the same, but go furthest in the directions that J does not show, and not nowhere."""
        return self.solve(v, damping)

    def within(self, r: Array, radius: float, damping: float) -> tuple[Array, float]:
        """Give the solution within about a radius, and its damping, from a guess of that.

        This is Moré and Sorensen's iteration.
        """
        for _ in range(_DAMPINGS):
            length = norm(u := self.move(r, damping))
            if not (length > _LONGER * radius or (damping and 0 < length < _SHORTER * radius)):
                return u, damping
            bend = (u / length).dot(self.solve(u / length, damping))
            damping = max(damping + (length / radius - 1) / bend, 0.0)
        return u * min(radius / length, 1.0), damping


def normal_equations(J: Any, unit: Array, blur: Array, fill_in: FillIn) -> NormalEquations:
    """Choose by the form of J. ``blur`` is the error of each of its columns."""
    return _Decomposed(J, unit, blur) if isinstance(J, np.ndarray) else _Squared(J, unit, fill_in)


def singular_values(matrix: Array) -> tuple[Array, Array, Array]:
    """Give the thin decomposition U, s and V.T of a finite array."""
    U, s, VT, failed = lapack.dgesdd(matrix, full_matrices=False)
    return linalg.svd(matrix, False, lapack_driver="gesvd") if failed else (U, s, VT)


class _Decomposed(NormalEquations):
    def __init__(self, J: Array, unit: Array, blur: Array) -> None:
        self.unit, (self._U, s, self._VT) = unit, singular_values(J * unit)
        # A direction whose singular value is all error says nothing of where to go.
        error = np.sqrt((self._VT * self._VT).dot((blur * unit) ** 2))
        self._s, self._error = -s, error
        self._squares = np.where((s > error) & (error > EPS * s), s * s, np.inf)

    def move(self, r: Array, damping: float) -> Array:
        return (r.dot(self._U) * self._s / (self._squares + damping)).dot(self._VT) * (
            self.unit > 0
        )

    def solve(self, v: Array, damping: float) -> Array:
        return (self._VT.dot(v) / (self._squares + damping)).dot(self._VT) * (self.unit > 0)

    def inverse(self, v: Array, damping: float) -> Array:
        squares = self._s**2 + self._error**2 + _LEAST_DAMPING**2
        along = self._VT.dot(v)
        # With fewer rows than columns, the other directions have no singular value at all.
        rest = (v - along.dot(self._VT)) / _LEAST_DAMPING if along.size < v.size else 0.0
        return (along / squares).dot(self._VT) + rest

    def within(self, r: Array, radius: float, damping: float) -> tuple[Array, float]:
        # Another damping costs nothing here, so the whole move is tried first.
        return super().within(r, radius, 0.0)


class _Squared(NormalEquations):
    def __init__(self, J: Any, unit: Array, fill_in: FillIn) -> None:
        self.unit, self._J, self._transposed, self._square = unit, J, J.T, None
        self._solver: tuple[float, Solver] = math.nan, np.zeros_like
        if sparse.issparse(J):
            counts = np.diff(J.indptr).astype(float)
            # One dense row would make the whole product dense.
            if counts.dot(counts) <= work_of_products(1, J.nnz):
                scaled = with_values(J, J.data * unit[J.indices])
                square = sparse.csc_array(scaled.T @ scaled)
                self._square = None if fill_in.is_costly(square) else square

    def move(self, r: Array, damping: float) -> Array:
        return self.solve((self._transposed @ r) * -self.unit, damping)

    def solve(self, v: Array, damping: float) -> Array:
        if damping != self._solver[0]:
            # The last factors go first, since they are most of the memory.
            self._solver = math.nan, np.zeros_like
            self._solver = damping, self._inverse(damping + _LEAST_DAMPING)
        return self._solver[1](v * (self.unit > 0))

    def _inverse(self, damping: float) -> Solver:
        if self._square is not None:
            return factor_definite(self._square + damping * sparse.eye_array(self.unit.size))
        J, transposed, unit = self._J, self._transposed, self.unit

        def product(u: Array) -> Array:
            return unit * (transposed @ (J @ (unit * u))) + damping * u

        return partial(conjugate_gradients, product, np.copy, forcing=_FORCING)
