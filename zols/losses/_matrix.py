"""The matrix A, in the layout that makes its two products fastest.

With several classes, the coefficients are (features, classes) and their image is
(classes, samples), so that every later pass runs along the long axis.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from zols._base.types import Array
from zols._base.user import call_user
from zols._base.vectors import EPS
from zols.losses._checks import frame_as_sparse, numbers, require_finite, require_matrix

# BLAS is about twice as fast on a narrow matrix that is stored by columns. Up to this width and
# this many entries, that is worth a copy.
_NARROW, _SMALL = 32, 2**22


class Matrix:
    """Multiplies by A and by its transpose. Each product is a new array."""

    # The relative precision of a product.
    eps = EPS

    def __init__(self, A: Any, nbytes: int) -> None:
        self.A, self.shape, self.nbytes = A, A.shape, nbytes

    def forward(self, w: Array) -> Array:
        """Give ``(A @ w).T``."""
        raise NotImplementedError

    def backward(self, r: Array) -> Array:
        """Give ``A.T @ r.T``."""
        raise NotImplementedError


class Dense(Matrix):
    """A contiguous array of float64."""

    def __init__(self, A: Array) -> None:
        if A.shape[1] <= _NARROW and A.size <= _SMALL:
            A = np.asfortranarray(A)
        elif not A.flags.forc:
            A = np.ascontiguousarray(A)
        require_finite(A, "A")
        super().__init__(A, A.nbytes)

    def forward(self, w: Array) -> Array:
        return w.T.dot(self.A.T)

    def backward(self, r: Array) -> Array:
        return r.dot(self.A).T


class Sparse(Matrix):
    """Compressed rows. Their transpose is a view, and no slower than a second copy would be."""

    def __init__(self, A: Any) -> None:
        # SciPy's own conversions can sort the caller's arrays in place.
        A = A.tocsr()
        index = np.int32 if max(A.nnz, *A.shape) < 2**31 else np.int64
        data = np.ascontiguousarray(numbers(A.data[: A.nnz], "A"))
        require_finite(data, "A")
        parts = data, np.asarray(A.indices[: A.nnz], index), np.asarray(A.indptr, index)
        super().__init__(sparse.csr_array(parts, A.shape), sum(part.nbytes for part in parts))
        self.transposed = self.A.T

    def __reduce__(self) -> tuple[Any, ...]:
        return Sparse, (self.A,)

    def forward(self, w: Array) -> Array:
        return np.ascontiguousarray((self.A @ w).T)

    def backward(self, r: Array) -> Array:
        return self.transposed @ r.T


class Implicit(Matrix):
    """The user's operator. It gets copies, and its results are copied."""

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

    def forward(self, w: Array) -> Array:
        return self._apply(self.A.matvec, self.A.matmat, w).T.copy()

    def backward(self, r: Array) -> Array:
        return self._apply(self.A.rmatvec, self.A.rmatmat, r.T).copy()

    @staticmethod
    def _apply(to_vector: Any, to_matrix: Any, v: Array) -> Array:
        return np.asarray(call_user(to_vector if v.ndim == 1 else to_matrix, v.copy()), float)


def as_table(A: Any) -> Any:
    """Give A as something with a shape: a NumPy array, a sparse array or an operator."""
    A = frame_as_sparse(A)
    if not (sparse.issparse(A) or hasattr(A, "matvec")):
        A = numbers(A, "A")
    require_matrix(A.shape)
    return A


def as_matrix(table: Any) -> Matrix:
    """Check the entries of a table, and choose its layout."""
    if sparse.issparse(table):
        return Sparse(table)
    return Implicit(table) if hasattr(table, "matvec") else Dense(numbers(table, "A"))
