"""The form of a result's ``hess_inv``."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from zols._base.types import Array

UNMEASURED = (
    "hess_inv is a guess in some directions, since the run did not measure the curvature there. "
    "For standard errors, use zols.covariance."
)


class InverseOperator(LinearOperator):
    """A symmetric operator, as L-BFGS-B gives, that can also be read like the array of BFGS."""

    def todense(self) -> Array:
        """Give the matrix as an array."""
        return self @ np.eye(self.shape[0])

    def diagonal(self) -> Array:
        """Give its diagonal."""
        return self.todense().diagonal()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.todense(), dtype)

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
        super().__init__(float, inverse.shape)
        self._inverse, self._factor = inverse, factor

    def _matmat(self, block: Array) -> Array:
        return self._factor * (self._inverse @ block)
