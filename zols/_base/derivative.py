"""One interface to a Jacobian, whether that is an array, a sparse matrix or an operator."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from zols._base.assembly import entrywise
from zols._base.lazy import lazy
from zols._base.types import Array
from zols._base.vectors import how_many, is_finite, norm

# A sparse matrix is slower than an array that is at most this many times larger, or is tiny.
_FULL, _TINY = 12, 2000
# From this many entries, products take longer than the calls that make them.
_STENCIL = 50_000


class Derivative:
    """The Jacobian of one c: dense, sparse, or a linear operator."""

    def __init__(self, matrix: Any, constant: bool = False) -> None:
        self.explicit, self._constant = not isinstance(matrix, LinearOperator), constant
        if not isinstance(matrix, np.ndarray) and sparse.issparse(matrix):
            tiny = math.prod(matrix.shape) <= _FULL * matrix.nnz * constant + _TINY
            matrix = matrix.toarray() if tiny else matrix
        self.matrix = matrix
        if isinstance(matrix, np.ndarray):
            self._forward, self._transposed = matrix, matrix.T

    @lazy
    def _forward(self) -> Any:
        return _by_diagonals(self.matrix) if self._constant else self.matrix

    @lazy
    def _transposed(self) -> Any:
        if sparse.issparse(self._forward) and self._forward.format == "dia":
            return _Transposed(self._forward)
        return adjoint(self.matrix)

    def entries(self, most: float = math.inf) -> Any:
        """Give the matrix. An operator is read by columns, and stays if it has too many entries."""
        K, columns = self.matrix, []
        for j in range(0 if self.explicit else K.shape[1]):
            column = K @ np.eye(1, K.shape[1], j)[0]
            rows = np.flatnonzero(column)
            if (most := most - rows.size) < 0:
                return K
            columns.append((column[rows], rows, np.full(rows.size, j)))
        if columns:
            values, *places = map(np.concatenate, zip(*columns, strict=True))
            self.matrix, self.explicit = sparse.csr_array((values, tuple(places)), K.shape), True
        return self.matrix

    def dot(self, d: Array) -> Array:
        """Give ``J @ d``."""
        return self._forward.dot(d)

    def pull(self, y: Array) -> Array:
        """Give ``J.T @ y``."""
        return self._transposed.dot(y)

    def count(self) -> int:
        """Count the entries that an explicit matrix stores."""
        K = self.matrix
        return K.nnz if sparse.issparse(K) else how_many(K)

    def is_wide(self) -> bool:
        """Tell whether it has fewer rows than columns, or no matrix at all."""
        return self.matrix is None or self.matrix.shape[0] < self.matrix.shape[1]

    def is_finite(self) -> bool:
        """Tell whether its entries are. A constant matrix has been checked."""
        return self._constant or is_finite(self.pull(np.ones(self.matrix.shape[0])))

    def sizes(self, d: Array) -> Array:
        """Give ``abs(J) @ d``, or an estimate of it from an operator."""
        if not self.explicit:
            return np.full(self.matrix.shape[0], math.sqrt(self.row_squares(d * d)[0]))
        return self._magnitudes.dot(d)

    def pulled_sizes(self, y: Array) -> Array:
        """Give ``abs(J).T @ y``, or an estimate of it from an operator."""
        return y @ self._magnitudes if self.explicit else np.sqrt(self.column_squares(y * y))

    def row_squares(self, weights: Array) -> Array:
        """Give ``J**2 @ weights``. An operator gives an estimate of their mean for each row."""
        if not self.explicit:
            return np.full(self.matrix.shape[0], self._mean_square * weights.mean())
        return self._squares.dot(weights)

    def column_squares(self, weights: Array) -> Array:
        """Give ``weights @ J**2``. An operator gives an estimate of their mean for each column."""
        if not self.explicit:
            columns = self.matrix.shape[1]
            return np.full(columns, self._mean_square * weights.sum() / columns)
        return self._squares.T @ weights

    @lazy
    def _magnitudes(self) -> Any:
        return self._with_entries(np.abs)

    @property
    def _squares(self) -> Any:
        return self._with_entries(np.square)

    def _with_entries(self, function: np.ufunc) -> Any:
        """Apply a function to each entry. A sparse result shares the indices."""
        K = self.matrix
        if not isinstance(K, np.ndarray):
            K = K.tocsr()
            K.sum_duplicates()
        return entrywise(function, K)

    @lazy
    def _mean_square(self) -> float:
        rows, columns = self.matrix.shape
        return norm(self.dot(np.random.default_rng(0).choice([-1.0, 1.0], columns))) ** 2 / rows


class Identity(Derivative):
    """The Jacobian of x itself. It has no matrix, and each product is the vector."""

    def __init__(self) -> None:
        super().__init__(None, constant=True)

    def dot(self, d: Array) -> Array:
        return d

    pull = sizes = pulled_sizes = row_squares = column_squares = dot  # type: ignore[assignment]


class _Transposed:
    """The transpose of a matrix that is stored by its diagonals, without a copy of them."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def dot(self, y: Array) -> Array:
        product = np.zeros(self.matrix.shape[1])
        for offset, diagonal in zip(self.matrix.offsets.tolist(), self.matrix.data, strict=True):
            first, last = max(offset, 0), min(y.size + offset, diagonal.size, product.size)
            product[first:last] += diagonal[first:last] * y[first - offset : last - offset]
        return product


def _by_diagonals(matrix: Any) -> Any:
    """Store a large stencil by its diagonals, whose products read no indices."""
    if not sparse.issparse(matrix) or matrix.nnz < _STENCIL:
        return matrix
    entries = matrix.tocoo()
    count = np.count_nonzero(np.bincount(entries.col - entries.row + matrix.shape[0]))
    return entries.todia() if count <= min(_FULL, 2 * matrix.nnz / min(matrix.shape)) else matrix


def adjoint(K: Any) -> Any:
    """Give the conjugate transpose."""
    if isinstance(K, LinearOperator):
        return K.H
    return K.conj().T if K.dtype.kind == "c" else K.T


def stacked(blocks: list[Any]) -> Any:
    """Put Jacobians on top of each other, in the sparsest of their forms."""
    if len(blocks) == 1:
        return blocks[0]
    kinds = set(map(type, blocks))
    if kinds == {np.ndarray}:
        return np.concatenate(blocks)
    if any(issubclass(kind, LinearOperator) for kind in kinds):
        maps, ends = list(map(aslinearoperator, blocks)), np.cumsum([b.shape[0] for b in blocks])
        return LinearOperator(
            (ends[-1], blocks[0].shape[1]),
            lambda d: np.concatenate([K.matvec(d) for K in maps]),
            lambda y: sum(map(LinearOperator.rmatvec, maps, np.split(y, ends[:-1]))),
            dtype=float,
        )
    return sparse.csr_array(sparse.vstack(list(map(sparse.csr_array, blocks))))


def on_real_parts(K: Any, source: np.dtype, size: int) -> LinearOperator:
    """Give a map into complex vectors as one between real ones. Its own argument has this type."""
    back = adjoint(K)

    def pull(y: Array) -> Array:
        pulled = back @ np.ascontiguousarray(y).view(complex)
        return pulled.view(float) if source.kind == "c" else pulled.real

    return LinearOperator(
        (2 * K.shape[0], size),
        lambda x: (K @ np.ascontiguousarray(x).view(source)).view(float),
        pull,
        dtype=float,
    )
