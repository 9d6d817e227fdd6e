"""The matrix A, in the layout that makes its two products fastest.

With several classes, the coefficients are (features, classes) and their image is
(classes, samples), so that every later pass runs along the long axis.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from zols._base.types import Array
from zols._base.user import call_user
from zols._base.vectors import EPS
from zols.losses._checks import frame_as_sparse, numbers, require_finite, require_matrix
from zols.prox._interface import as_map

# BLAS is about twice as fast on a narrow matrix that is stored by columns. Up to this width and
# this many entries, that is worth a copy.
_NARROW, _SMALL = 32, 2**22
# A temporary of this many entries stays in the cache, and yet keeps BLAS busy.
_CHUNK = 2**18
# Each slice of compressed columns reads them all, so there are no more than this many.
_SPARSE_CHUNKS = 32
# From this share of non-zero entries, a dense Gram matrix is quicker to form than a sparse one.
FULL_ENOUGH = 0.05


class Matrix:
    """Multiplies by A and by its transpose. Each product is a new array."""

    # The relative precision of a product.
    eps = EPS
    # Whether the entries are at hand. If not, there are only the two products.
    explicit = True

    def __init__(self, A: Any, nbytes: int) -> None:
        self.A, self.shape, self.nbytes = A, A.shape, nbytes

    def forward(self, w: Array) -> Array:
        """Give ``(A @ w).T``."""
        raise NotImplementedError

    def backward(self, r: Array) -> Array:
        """Give ``A.T @ r.T``."""
        raise NotImplementedError

    def columns(self, index: Array) -> "Matrix":
        """Copy some columns, given in increasing order."""
        raise NotImplementedError

    @property
    def stored(self) -> int:
        """The number of entries that are held."""
        return int(self.A.size)

    def dense(self) -> Array:
        """Give the entries as an array. Do not change it."""
        return self.forward(np.eye(self.shape[1])).T

    def counts(self) -> Array:
        """Give the number of entries that each column stores."""
        return np.full(self.shape[1], float(self.shape[0]))

    def squares(self, weights: Array | None) -> Array:
        """Give the weighted sum of the squares in each column."""
        raise NotImplementedError

    def gram(self, weights: Array | None) -> Array:
        """Give ``A.T @ diag(weights) @ A`` as a new dense array."""
        total = np.zeros((self.shape[1],) * 2)
        for rows, chunk in self.chunks():
            part = chunk.toarray() if sparse.issparse(chunk) else chunk
            if weights is not None:
                part = part * np.sqrt(weights[rows, None])
            total += part.T @ part
        return total

    def bordered_gram(self, weights: Array, ones: bool) -> Array:
        """Give `gram`, with a last column of ones in A if asked."""
        if not ones:
            return self.gram(weights)
        gram = np.empty((self.shape[1] + 1,) * 2)
        gram[:-1, :-1], gram[-1, -1] = self.gram(weights), weights.sum()
        gram[-1, :-1] = gram[:-1, -1] = self.backward(weights)
        return gram

    def chunks(self, more: int = 0) -> Iterator[tuple[slice, Any]]:
        """Go through the rows of an array, some at a time, with room for more columns."""
        rows, columns = self.shape
        height = max(_CHUNK // (columns + more), columns // 4, 1)
        if sparse.issparse(self.A):
            height = max(height, rows // _SPARSE_CHUNKS)
        for start in range(0, rows, height):
            yield slice(start, start + height), self.A[start : start + height]


class Dense(Matrix):
    """A contiguous array of float64."""

    _squares: Array | None = None

    def __init__(self, A: Array) -> None:
        if A.shape[1] <= _NARROW and A.size <= _SMALL:
            A = np.asfortranarray(A)
        elif not A.flags.forc:
            A = np.ascontiguousarray(A)
        super().__init__(A, A.nbytes)

    def forward(self, w: Array) -> Array:
        return w.T.dot(self.A.T)

    def backward(self, r: Array) -> Array:
        return r.dot(self.A).T

    def columns(self, index: Array) -> Matrix:
        return Dense(self.A[:, index])

    def dense(self) -> Array:
        return self.A

    def squares(self, weights: Array | None) -> Array:
        if weights is not None:
            return np.einsum("ij,ij,i->j", self.A, self.A, weights)
        if self._squares is None:
            self._squares = np.einsum("ij,ij->j", self.A, self.A)
        return self._squares

    def gram(self, weights: Array | None) -> Array:
        return self.A.T @ self.A if weights is None else super().gram(weights)


class Sparse(Matrix):
    """Compressed rows or columns. The transpose is a view, and no slower than a second copy."""

    def __init__(self, A: Any) -> None:
        super().__init__(A, A.data.nbytes + A.indices.nbytes + A.indptr.nbytes)
        self.transposed = A.T

    def __reduce__(self) -> tuple[Any, ...]:
        return Sparse, (self.A,)

    def forward(self, w: Array) -> Array:
        return np.ascontiguousarray((self.A @ w).T)

    def backward(self, r: Array) -> Array:
        return self.transposed @ r.T

    def columns(self, index: Array) -> Matrix:
        return Sparse(self.A[:, index])

    def dense(self) -> Array:
        return self.A.toarray()

    def counts(self) -> Array:
        A = self.A
        if A.format == "csc":
            return np.diff(A.indptr).astype(float)
        return np.bincount(A.indices, minlength=A.shape[1]).astype(float)

    def squares(self, weights: Array | None) -> Array:
        A = self.transposed
        squared = type(A)((A.data * A.data, A.indices, A.indptr), A.shape)
        return squared @ (np.ones(self.shape[0]) if weights is None else weights)

    def gram(self, weights: Array | None) -> Array:
        if self.A.nnz >= FULL_ENOUGH * self.shape[0] * self.shape[1]:
            return super().gram(weights)
        weighted = self.A if weights is None else sparse.diags_array(weights) @ self.A
        return (self.transposed @ weighted).toarray()


class Implicit(Matrix):
    """The user's operator. It gets copies, and its results are copied."""

    explicit = False

    def __init__(self, A: Any) -> None:
        super().__init__(aslinearoperator(A), 0)
        rows, columns = self.shape
        try:
            probes = [self.A.matvec(np.ones(columns)), self.A.rmatvec(np.ones(rows))]
        except NotImplementedError:
            raise TypeError("A needs rmatvec, the product with its transpose") from None
        for probe in probes:
            require_finite(numbers(probe, "a product with A"), "A")
            if probe.dtype == np.float32:
                self.eps = float(np.finfo(np.float32).eps)
        as_map(self.A, "A")

    def require_matrix_products(self) -> None:
        """Test the products with several columns, which an operator may define apart."""
        A = self.A
        forward, backward = (
            lambda v, product=product: product(v[:, None]).ravel()
            for product in (A.matmat, A.rmatmat)
        )
        as_map(LinearOperator(A.shape, forward, backward, dtype=float), "A (as matmat and rmatmat)")

    def forward(self, w: Array) -> Array:
        return self._apply(self.A.matvec, self.A.matmat, w).T.copy()

    def backward(self, r: Array) -> Array:
        return self._apply(self.A.rmatvec, self.A.rmatmat, r.T).copy()

    def gram(self, weights: Array | None) -> Array:
        return Dense(self.dense()).gram(weights)

    @staticmethod
    def _apply(to_vector: Any, to_matrix: Any, v: Array) -> Array:
        return np.asarray(call_user(to_vector if v.ndim == 1 else to_matrix, v.copy()), float)


def as_table(A: Any) -> Any:
    """Give A as something with a shape: a NumPy array, a sparse array or an operator."""
    A = frame_as_sparse(A)
    if not (_is_sparse(A) or hasattr(A, "matvec")):
        A = numbers(A, "A")
    require_matrix(A.shape)
    return A


def as_matrix(table: Any) -> Matrix:
    """Check the entries of a table, and choose its layout."""
    if _is_sparse(table):
        return Sparse(_compressed(table if sparse.issparse(table) else table.asformat("coo")))
    if hasattr(table, "matvec"):
        return Implicit(table)
    matrix = Dense(numbers(table, "A"))
    # The solver needs these sums anyway, and they are finite only if all entries are.
    if not np.isfinite(matrix.squares(None)).all():
        require_finite(matrix.A, "A")
    return matrix


def _is_sparse(A: Any) -> bool:
    """Recognise SciPy's sparse arrays, and those of the package "sparse", which Dask suggests."""
    return hasattr(type(A), "asformat")


def _compressed(A: Any) -> Any:
    """Give checked rows or columns in a new object: SciPy can sort the caller's own in place."""
    A, kind = (A, sparse.csc_array) if A.format == "csc" else (A.tocsr(), sparse.csr_array)
    index = np.int32 if max(A.nnz, *A.shape) < 2**31 else np.int64
    data = np.ascontiguousarray(numbers(A.data[: A.nnz], "A"))
    require_finite(data, "A")
    return kind((data, np.asarray(A.indices[: A.nnz], index), np.asarray(A.indptr, index)), A.shape)
