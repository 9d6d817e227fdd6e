"""What differs between the losses: the objective, a start, the link, and the held-out loss."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special
from sklearn.utils import assert_all_finite

from zols import losses
from zols.estimators._data import Array, Data


class Objective(NamedTuple):
    """The arguments of `zols.path` for a fit. x holds the coefficients, then any intercept."""

    fun: Any
    jac: Any
    prox: list[Any]
    # The row that was taken from each row of X, if any.
    origin: Array | None = None


class Family:
    """Least squares, and what the other losses keep of it."""

    # The axes of the coefficients after the first.
    classes: tuple[int, ...] = ()

    def objective(self, data: Data, penalty: list[Any], ridge: float, intercept: bool) -> Objective:
        """State the fit, for the terms of a penalty."""
        options = {"sample_weight": data.weights, "offset": data.offset}
        try:
            loss = self._loss(data.X, data.y, ridge=ridge, intercept=intercept, **options)
        except ValueError:
            # The loss would call it A.
            assert_all_finite(data.X, input_name="X")
            raise
        return Objective(loss, None, penalty)

    def smooth(self, data: Data, intercept: bool) -> tuple["Family", Data]:
        """Give a smooth model that pulls on coefficients at zero as this one does."""
        return self, data

    def level(self, data: Data) -> float:
        """Give an intercept to start from."""
        return 0.0

    def mean(self, z: Array) -> Array:
        """Give the predictions, from the linear part of the model."""
        return z

    def deviations(self, z: Array, y: Array) -> Array:
        """Give each row's loss less its least value. z has a first axis for several models."""
        z -= y
        return np.multiply(z, z, out=z) / 2

    def _loss(self, X: Any, y: Array, **options: Any) -> Any:
        return losses.LeastSquares(X, y, **options)


class Huber(Family):
    """Squares up to ``delta``, and linear beyond."""

    def __init__(self, delta: float) -> None:
        self.delta = delta

    def level(self, data: Data) -> float:
        return float(np.median(residuals(data)))

    def deviations(self, z: Array, y: Array) -> Array:
        return special.huber(self.delta, z - y)

    def _loss(self, X: Any, y: Array, **options: Any) -> Any:
        return losses.Huber(X, y, delta=self.delta, **options)


class Tweedie(Family):
    """A mean of ``exp(z)``. Power 1 is Poisson's model."""

    def __init__(self, power: float) -> None:
        self.power = power

    def level(self, data: Data) -> float:
        if not (mean := np.average(data.y, weights=data.weights)) > 0:
            raise ValueError(f"y has a mean of {mean:g}, but a log link needs a positive one")
        if data.offset is None:
            return float(np.log(mean))
        shares = None if data.weights is None else data.weights / data.weights.mean()
        return float(np.log(mean * data.y.size) - special.logsumexp(data.offset, b=shares))

    def mean(self, z: Array) -> Array:
        return np.exp(z)

    def deviations(self, z: Array, y: Array) -> Array:
        a, b = 2 - self.power, 1 - self.power
        if not b:
            return np.exp(z) - y * z + (special.xlogy(y, y) - y)
        if not a:
            return z + y * np.exp(-z) - (np.log(y) + 1)
        return np.exp(a * z) / a - y / b * np.exp(b * z) + y**a / (a * b)

    def _loss(self, X: Any, y: Array, **options: Any) -> Any:
        if self.power == 1:
            return losses.Poisson(X, y, **options)
        return losses.Tweedie(X, y, self.power, **options)


class Logistic(Family):
    """Two classes, of which z favours the second."""

    def mean(self, z: Array) -> Array:
        return special.expit(np.stack([-z, z], axis=1))

    def deviations(self, z: Array, y: Array) -> Array:
        z *= 1 - 2.0 * y
        return np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))

    def _loss(self, X: Any, y: Array, **options: Any) -> Any:
        return losses.Logistic(X, y, **options)


class Multinomial(Family):
    """Three or more classes, with a column of z for each."""

    def __init__(self, classes: int) -> None:
        self.classes = (classes,)

    def mean(self, z: Array) -> Array:
        return special.softmax(z, axis=1)

    def deviations(self, z: Array, y: Array) -> Array:
        z -= z.max(axis=-1, keepdims=True)
        return np.log(np.exp(z).sum(axis=-1)) - z[:, np.arange(y.size), y]

    def _loss(self, X: Any, y: Array, **options: Any) -> Any:
        return losses.Multinomial(X, y, **options)


def residuals(data: Data) -> Array:
    """Give what is left of real targets for the coefficients and the intercept to explain."""
    if data.offset is None:
        return data.y
    if data.offset.ndim != 1:
        raise ValueError(f"offset must have one column, but has {data.offset.shape[1]}")
    return data.y - data.offset


def linear_parts(X: Any, coefficients: Array, intercepts: Array, offset: Array | None) -> Array:
    """Give z for several models, which lie along the first axis of each result and argument."""
    columns = np.moveaxis(coefficients, 0, 1).reshape(X.shape[1], -1)
    if (used := np.flatnonzero(columns.any(axis=1))).size < len(columns) / 2:
        X, columns = X[:, used], columns[used]
    z = (X @ columns).T if sparse.issparse(X) else columns.T @ X.T
    z = np.moveaxis(z.reshape(*intercepts.shape, -1), -1, 1)
    z += intercepts[:, None]
    if offset is not None:
        if offset.shape != z.shape[1:]:
            raise ValueError(f"offset must have shape {z.shape[1:]}, not {offset.shape}")
        z += offset
    return z
