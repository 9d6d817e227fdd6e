"""The observations of a fit, which turn a model's values into residuals."""

from dataclasses import dataclass
from typing import Any

from scipy import linalg

from zols._base.assembly import dense
from zols._base.normal import scaled_rows
from zols._base.types import Array


@dataclass(frozen=True)
class Data:
    """What a model's values are compared with."""

    y: Array
    # The errors of y; or the lower Cholesky factor of their covariance, in two dimensions.
    sigma: Array | None

    def whitened(self, rows: Any) -> Any:
        """Divide deviations, or the rows of their Jacobian, by the errors."""
        if self.sigma is None:
            return rows
        if self.sigma.ndim == 2:
            return linalg.solve_triangular(self.sigma, dense(rows), lower=True, check_finite=False)
        return rows / self.sigma if rows.ndim == 1 else scaled_rows(rows, 1 / self.sigma)

    def residuals(self, values: Array, name: str) -> Array:
        """Give them for the values of the model of this name."""
        y = self.y
        if values.shape != y.shape and values.size != 1 and y.size != 1:
            raise ValueError(
                f"{name} must return the shape of ydata, {y.shape}, not {values.shape}"
            )
        return self.whitened((values - y).ravel())
