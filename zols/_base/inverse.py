"""The form of a result's ``hess_inv``."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from zols._base.types import Array
from zols._base.user import quietly, warn

# Gives conjugate pairs (s, y), when they are first needed.
Pairs = Callable[[], Sequence[tuple[Array, Array]]]

UNMEASURED = (
    "hess_inv is a guess in some directions, since the run did not measure the curvature there. "
    "For standard errors, use zols.covariance."
)
# Up to this size NumPy reads one as an array. Beyond it, to save a result would fill the memory.
_MOST_IMPLICIT = 1000


class InverseOperator(LinearOperator):
    """A symmetric operator, as L-BFGS-B gives, that can also be read like the array of BFGS."""

    def todense(self) -> Array:
        """Give the matrix as an array."""
        return self @ np.eye(self.shape[0])

    def diagonal(self) -> Array:
        """Give its diagonal."""
        return self.todense().diagonal()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if self.shape[0] <= _MOST_IMPLICIT:
            return np.asarray(self.todense(), dtype)
        whole = np.empty((), object)
        whole[()] = self
        return whole

    def __getitem__(self, index: Any) -> Any:
        return self.todense()[index]

    def __mul__(self, other: Any) -> Any:
        return _Multiple(self, other) if np.isscalar(other) else super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return self * other if np.isscalar(other) else super().__rmul__(other)

    def __truediv__(self, other: Any) -> Any:
        return self * np.divide(1, other) if np.ndim(other) == 0 else super().__truediv__(other)

    def _adjoint(self) -> "InverseOperator":
        return self


class _Multiple(InverseOperator):
    """One times a number, such as the variance of the residuals."""

    def __init__(self, inverse: InverseOperator, factor: Any) -> None:
        super().__init__(np.result_type(float, factor), inverse.shape)
        self._inverse, self._factor = inverse, factor

    def _matmat(self, block: Array) -> Array:
        return self._factor * (self._inverse @ block)

    def _adjoint(self) -> InverseOperator:
        return _Multiple(self._inverse, np.conj(self._factor))


class InverseHessian(InverseOperator):
    """The inverse of the matrix that an L-BFGS memory holds, made right along measured pairs."""

    # The units of the pairs, and whether the measured ones span x. Stored results of an earlier
    # format have no units, and nothing is known of their pairs.
    _scale: Array | None = None
    complete = False
    _measured: Pairs | None = None

    def __init__(self, memory: Any, scale: Array, measured: Pairs) -> None:
        super().__init__(float, (memory.rows.shape[1],) * 2)
        self._rows, self._theta, self.n_corrs = memory.rows, memory.theta, memory.count
        self._scale, self._measured = scale, measured
        self._order = 2 * np.roll(np.arange(memory.count), -memory.newest - 1)

    def __getstate__(self) -> dict[str, Any]:
        self._take_measured()
        return dict(vars(self))

    def _take_measured(self) -> None:
        if self._measured is None or self._scale is None:
            return
        pairs, count = quietly(self._measured), len(self._rows)
        units = np.array([1 / self._scale, self._scale])
        # They are conjugate, so as the last updates they all hold.
        self._rows = np.vstack([self._rows, *(np.array(pair) * units for pair in pairs)])
        self._order = np.r_[self._order, count : len(self._rows) : 2]
        self.complete, self._measured = len(pairs) == self.shape[0], None

    def _matmat(self, block: Array) -> Array:
        self._take_measured()
        if not self.complete:
            warn(UNMEASURED)
        if self._scale is None:
            return self._two_loops(block)
        return self._scale[:, None] * self._two_loops(self._scale[:, None] * block)

    def _two_loops(self, block: Array) -> Array:
        rows, shares = self._rows, {}
        for i in self._order[::-1]:
            shares[i] = rows[i] @ block
            block = block - np.outer(rows[i + 1], shares[i])
        block = block / self._theta
        for i in self._order:
            block += np.outer(rows[i], shares[i] - rows[i + 1] @ block)
        return block
