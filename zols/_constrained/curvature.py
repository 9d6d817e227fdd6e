"""The curvature of the model: quasi-Newton for the Lagrangian, and exact for the terms."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.linalg import splu

from zols._base.sparsity import factor_definite, gram_is_cheap
from zols._base.types import Array
from zols._base.vectors import EPS
from zols._constrained.terms import Derivative

# Up to this many variables a full matrix costs less than the overhead of anything else.
FULL = 150
_PAIRS = 20
# The first pair scales the whole matrix, though its multipliers are poor: not below this share.
_FIRST_CUT = 1e-2
# A row is kept out of a sparse matrix if its square would hold this many times n entries.
_LONG_ROW = 10
# So are all rows if there are this few: like the pairs, they are a term of low rank.
_FEW_ROWS = 100
# A matrix is treated as dense if it has at most this many places for each entry.
_FILLED = 10
# The operations that one dense factorization may take.
_DENSE_WORK = 2e10
# Beside a Gram matrix this many times larger, a diagonal begins to be lost to rounding.
_SQUARABLE = 1e12

Solver = Callable[[Array], Array]
# The matrix ``rows.T @ diag(weights) @ rows``.
Gram = tuple[Any, Array]


class Hessian:
    """BFGS updates of a diagonal matrix. Large problems keep only the last pairs."""

    def __init__(self, diagonal: Array, pairs: float | None) -> None:
        self._shape, self._base = diagonal, diagonal
        self._capacity = int(pairs or _PAIRS)
        self._pairs: list[tuple[Array, Array]] = []
        self._full = np.diag(diagonal) if diagonal.size <= FULL else None
        self._rows, self._weights = np.empty((0, diagonal.size)), np.empty(0)
        self.updates = 0

    def dot(self, d: Array) -> Array:
        """Multiply a vector."""
        if self._full is not None:
            return self._full.dot(d)
        return self._base * d + (self._weights * self._rows.dot(d)).dot(self._rows)

    def diagonal(self) -> Array:
        """Give the scale of each variable."""
        return self._base if self._full is None else self._full.diagonal()

    def update(self, s: Array, y: Array, least: float) -> None:
        """Take in a pair. Powell's damping keeps the share ``least`` of the curvature along s."""
        sy = float(s.dot(y))
        if self._full is not None and not self.updates and 0 < sy < math.inf:
            self._full *= max(sy / s.dot(self.dot(s)), _FIRST_CUT)
        b = self.dot(s)
        sb = float(s.dot(b))
        if not (0 < sb < math.inf and math.isfinite(sy)):
            return
        if sy < least * sb:
            share = (1 - least) * sb / (sb - sy)
            y, sy = share * y + (1 - share) * b, least * sb
        self.updates += 1
        s, y, b = s / math.sqrt(sy), y / math.sqrt(sy), b / math.sqrt(sb)
        if self._full is None:
            self._pairs = [*self._pairs, (s, y)][-self._capacity :]
            self._unroll()
        else:
            # The last term outweighs the rounding of the others, and keeps the matrix definite.
            self._full += np.outer(y, y) - np.outer(b, b) + np.diag(4 * EPS * self.diagonal())

    def replace(self, measured: Array) -> None:
        """Take a measured matrix, made definite; or a measured diagonal, under the same pairs."""
        if measured.ndim == 1:
            self._shape = measured
            if self._pairs:
                self._unroll()
            return
        root = np.sqrt(np.abs(measured).diagonal())
        values, vectors = np.linalg.eigh((measured + measured.T) / 2 / np.outer(root, root))
        vectors *= root[:, None] * np.sqrt(np.maximum(np.abs(values), EPS**0.75))
        self._full, self.updates = vectors.dot(vectors.T), self.updates + 1

    def stiffen(self, diagonal: Array) -> None:
        """Add a diagonal, which a limited memory keeps until its next pair."""
        if self._full is None:
            self._base = self._base + diagonal
        else:
            self._full += np.diag(diagonal)

    def _unroll(self) -> None:
        """Write the matrix as a diagonal plus as few weighted rows as it needs."""
        root = np.sqrt(self._shape)
        s, y = self._pairs[-1]
        theta = float(np.linalg.norm(y / root) / np.linalg.norm(s * root))
        vectors = np.array([v for s, y in self._pairs for v in (s * root, y / root)])
        basis, coordinates = linalg.qr(vectors.T, mode="economic", check_finite=False)
        small = theta * np.eye(len(coordinates))
        for s, y in zip(coordinates.T[::2], coordinates.T[1::2], strict=True):
            b = small.dot(s)
            small += np.outer(y, y) - np.outer(b, b / s.dot(b))
        values, directions = np.linalg.eigh(small)
        values = np.maximum(values, EPS**0.75 * max(theta, values[-1])) - theta
        kept = np.abs(values) > EPS**0.4 * theta
        self._base = theta * self._shape
        self._rows, self._weights = directions[:, kept].T.dot(basis.T) * root, values[kept]

    def solver(self, diagonal: Array, grams: list[Gram]) -> Solver:
        """Factor the sum of this matrix, a diagonal and some Gram matrices."""
        if self._full is not None:
            return _dense(self._full + np.diag(diagonal), grams)
        diagonal, n = diagonal + self._base, diagonal.size
        short: list[Gram] = []
        long: list[Gram] = [(self._rows, self._weights)]
        for rows, weights in grams:
            if not sparse.issparse(rows):
                long.append((rows, weights))
            elif (is_long := _long_rows(rows)).any():
                long.append((rows[is_long], weights[is_long]))
                short += [] if is_long.all() else [(rows[~is_long], weights[~is_long])]
            else:
                short.append((rows, weights))
        if 2 * sum(weights.size for _, weights in long) > n:
            return _dense(np.diag(diagonal), short + long)
        solve: Solver = lambda r: (r.T / diagonal).T  # noqa: E731
        if short:
            solve = _sparse(diagonal, short)
        U = np.vstack([rows.toarray() if sparse.issparse(rows) else rows for rows, _ in long])
        return _woodbury(solve, U, np.concatenate([w for _, w in long])) if len(U) else solve


def can_factor(J: list[Derivative], n: int, work: float) -> bool:
    """Tell whether the terms' curvature factors at this work per entry, in memory like J's."""
    if not all(block.explicit for block in J):
        return False
    short, long, entries = [], 0, 0
    for matrix in (block.matrix for block in J if block.matrix is not None):
        entries += matrix.size
        if sparse.issparse(matrix):
            is_long = _long_rows(matrix)
            short.append(matrix[~is_long])
            long += int(is_long.sum())
        else:
            long += len(matrix)
    side = min(long, n)
    fits = side * n <= _FILLED * entries + FULL * n and side * long * n <= _DENSE_WORK
    cheap = not short or gram_is_cheap(sparse.vstack(short, format="csr"), work)
    return n <= FULL or (fits and cheap) or (n * n <= _FILLED * entries and n**3 <= _DENSE_WORK)


def _long_rows(rows: Any) -> Array:
    long = np.diff(rows.indptr) > math.sqrt(_LONG_ROW * rows.shape[1])
    return long | (rows.shape[0] <= _FEW_ROWS)


def _product(gram: Gram) -> Any:
    rows, weights = gram
    if not sparse.issparse(rows):
        return (rows.T * weights).dot(rows)
    weighted = rows.copy()
    weighted.data *= np.repeat(weights, np.diff(rows.indptr))
    return rows.T @ weighted


def _dense(matrix: Array, grams: list[Gram]) -> Solver:
    for product in map(_product, grams):
        matrix += product.toarray() if sparse.issparse(product) else product
    # Rounding can leave the sum short of definite, by a few roundings of its diagonal.
    for shift in (0, 1e-15, 1e-13, 1e-10, 1e-5):
        factor, failed = dpotrf(matrix + np.diag(shift * matrix.diagonal()) if shift else matrix)
        if not failed:
            return lambda r: dpotrs(factor, r)[0]
    raise np.linalg.LinAlgError


def _sparse(diagonal: Array, grams: list[Gram]) -> Solver:
    matrix = sum(map(_product, grams), sparse.diags(diagonal, format="csr"))
    if diagonal.size**2 <= _FILLED * matrix.nnz:
        return _dense(matrix.toarray(), [])
    if (matrix.diagonal() < _SQUARABLE * diagonal).all():
        return factor_definite(matrix)
    # The augmented system has only the root of the sum's condition number.
    root, weights = np.sqrt(diagonal), np.concatenate([weights for _, weights in grams])
    rows = sparse.vstack([rows for rows, _ in grams], format="csr")
    rows = sparse.diags(np.sqrt(np.abs(weights))) @ rows @ sparse.diags(1 / root)
    blocks = [
        [sparse.identity(root.size), rows.T],
        [rows, sparse.diags(np.where(weights < 0, 1.0, -1.0))],
    ]
    factor = splu(sparse.bmat(blocks, format="csc"))

    def solve(r: Array) -> Array:
        padded = np.concatenate([(r.T / root).T, np.zeros((weights.size, *r.shape[1:]))])
        return (factor.solve(padded)[: root.size].T / root).T

    return solve


def _woodbury(solve: Solver, U: Array, weights: Array) -> Solver:
    U = U * np.sqrt(np.abs(weights))[:, None]
    solved = solve(U.T)
    capacitance = U.dot(solved) + np.diag(np.sign(weights))
    # Rows of very different weights would mislead the pivoting.
    scale = 1 / np.sqrt(np.abs(capacitance.diagonal()) + 1)
    capacitance *= np.outer(scale, scale)

    def corrected(r: Array) -> Array:
        first = solve(r)
        return first - solved.dot(scale * np.linalg.solve(capacitance, scale * U.dot(first)))

    return corrected
