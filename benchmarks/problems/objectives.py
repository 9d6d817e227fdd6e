"""The smooth parts f of the test problems.

A value and a gradient share no work, so that each is one honest call. The Hessians serve the
reference solutions alone, and the Lipschitz constants the baselines that take a fixed step.
"""

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.special import expit

from benchmarks.problems.arrays import Array


class Smooth(Protocol):
    """A twice differentiable function of a vector."""

    def fun(self, x: Array) -> float:
        """Return the value."""

    def jac(self, x: Array) -> Array:
        """Return the gradient."""

    def hess(self, x: Array) -> Array:
        """Return the Hessian."""

    def lipschitz(self, x0: Array) -> float:
        """Bound the Hessian's norm wherever the value is at most that at ``x0``."""


def dense(matrix: Any) -> Array:
    """Return a dense or sparse matrix as a dense one."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


class _LinearModel:
    """A function of ``matrix @ x`` and of one target for each row."""

    def __init__(self, matrix: Any, targets: Array) -> None:
        self.matrix, self.targets = matrix, targets
        self.transposed = matrix.T.tocsr() if sparse.issparse(matrix) else matrix.T

    def _gram(self, weights: Array) -> Array:
        return dense(self.transposed @ (sparse.diags_array(weights) @ self.matrix))


class Logistic(_LinearModel):
    """``mean(log(1 + exp(-b * (A @ x)))) + ridge / 2 * ||x||**2``; the labels b may be real."""

    def __init__(self, matrix: Any, targets: Array, ridge: float = 0.0) -> None:
        super().__init__(matrix, targets)
        self.ridge = ridge

    def fun(self, x: Array) -> float:
        losses = np.logaddexp(0.0, -self.targets * (self.matrix @ x))
        return float(losses.sum() / losses.size + 0.5 * self.ridge * (x @ x))

    def jac(self, x: Array) -> Array:
        slopes = self.targets * expit(-self.targets * (self.matrix @ x))
        return self.ridge * x - self.transposed @ slopes / slopes.size

    def hess(self, x: Array) -> Array:
        margins = self.targets * (self.matrix @ x)
        weights = self.targets**2 * expit(margins) * expit(-margins) / margins.size
        return self._gram(weights) + self.ridge * np.eye(x.size)

    def lipschitz(self, x0: Array) -> float:
        # Every row's curvature peaks at the origin.
        return _norm(self.hess(np.zeros_like(x0)))


class LeastSquares(_LinearModel):
    """``||A @ x - b||**2``."""

    def fun(self, x: Array) -> float:
        residual = self.matrix @ x - self.targets
        return float(residual @ residual)

    def jac(self, x: Array) -> Array:
        return 2.0 * (self.transposed @ (self.matrix @ x - self.targets))

    def hess(self, x: Array) -> Array:
        return self._gram(np.full(self.targets.size, 2.0))

    def lipschitz(self, x0: Array) -> float:
        return _norm(self.hess(x0))


class LogSumExp(_LinearModel):
    """``log(sum(exp(A @ x - b))) + ridge / 2 * ||x||**2``."""

    def __init__(self, matrix: Array, targets: Array, ridge: float) -> None:
        super().__init__(matrix, targets)
        self.ridge = ridge

    def fun(self, x: Array) -> float:
        return _soft_max(self.matrix @ x - self.targets) + 0.5 * self.ridge * float(x @ x)

    def jac(self, x: Array) -> Array:
        return self.transposed @ _shares(self.matrix @ x - self.targets) + self.ridge * x

    def hess(self, x: Array) -> Array:
        shares = _shares(self.matrix @ x - self.targets)
        mean = self.transposed @ shares
        return self._gram(shares) - np.outer(mean, mean) + self.ridge * np.eye(x.size)

    def lipschitz(self, x0: Array) -> float:
        return float((self.matrix**2).sum(axis=1).max()) + self.ridge


class Cubic:
    """``x @ H @ x / 2 + g @ x + M / 6 * ||x||**3``."""

    def __init__(self, hessian: Array, gradient: Array, weight: float) -> None:
        self.hessian, self.gradient, self.weight = hessian, gradient, weight

    def fun(self, x: Array) -> float:
        quadratic = x @ (0.5 * (self.hessian @ x) + self.gradient)
        return float(quadratic + self.weight / 6 * (x @ x) ** 1.5)

    def jac(self, x: Array) -> Array:
        return self.hessian @ x + self.gradient + 0.5 * self.weight * np.sqrt(x @ x) * x

    def hess(self, x: Array) -> Array:
        length = np.sqrt(x @ x)
        cubic = length * np.eye(x.size) + np.outer(x, x) / (length or 1.0)
        return self.hessian + 0.5 * self.weight * cubic

    def lipschitz(self, x0: Array) -> float:
        # Beyond the largest root of this polynomial in ||x||, the value exceeds that at x0.
        lowest = np.linalg.eigvalsh(self.hessian)[0]
        floor = [self.weight / 6, lowest / 2, -np.linalg.norm(self.gradient), -self.fun(x0)]
        return _norm(self.hessian) + self.weight * float(np.roots(np.array(floor)).real.max())


class Quadratic:
    """``x @ B @ x / 2 + b @ x``."""

    def __init__(self, hessian: Array, gradient: Array) -> None:
        self.hessian, self.gradient = hessian, gradient

    def fun(self, x: Array) -> float:
        return float(x @ (0.5 * (self.hessian @ x) + self.gradient))

    def jac(self, x: Array) -> Array:
        return self.hessian @ x + self.gradient

    def hess(self, x: Array) -> Array:
        return self.hessian

    def lipschitz(self, x0: Array) -> float:
        return _norm(self.hessian)


class MaxCut:
    """The smoothed largest eigenvalue of ``C + diag(x)``, plus ``eta * x @ x - sum(x)``."""

    def __init__(self, cost: Array, eta: float, smoothing: float = 1e-5) -> None:
        self.cost, self.eta, self.smoothing = cost, eta, smoothing

    def fun(self, x: Array) -> float:
        values = np.linalg.eigvalsh(self.cost + np.diag(x))
        largest = self.smoothing * _soft_max(values / self.smoothing)
        return float(largest - x.sum() + self.eta * (x @ x))

    def jac(self, x: Array) -> Array:
        _, vectors, shares = self._spectrum(x)
        return vectors**2 @ shares - 1.0 + 2 * self.eta * x

    def hess(self, x: Array) -> Array:
        values, vectors, shares = self._spectrum(x)
        mean = vectors**2 @ shares
        total = 2 * self.eta * np.eye(x.size) - np.outer(mean, mean) / self.smoothing
        for i in np.flatnonzero(shares > 1e-30):
            # Divided differences of the shares, between eigenvalue i and those not above it.
            gaps = np.maximum(values[i] - values[: i + 1], 1e-100)
            slopes = -2 * shares[i] * np.expm1(-gaps / self.smoothing) / gaps
            slopes[i] /= 2
            products = vectors[:, : i + 1] * vectors[:, [i]]
            total += (products * slopes) @ products.T
        return total

    def lipschitz(self, x0: Array) -> float:
        return 1 / self.smoothing + 2 * self.eta

    def _spectrum(self, x: Array) -> tuple[Array, Array, Array]:
        values, vectors = np.linalg.eigh(self.cost + np.diag(x))
        return values, vectors, _shares(values / self.smoothing)


def _soft_max(values: Array) -> float:
    top = values.max()
    return float(top + np.log(np.exp(values - top).sum()))


def _shares(values: Array) -> Array:
    weights = np.exp(values - values.max())
    return weights / weights.sum()


def _norm(symmetric: Array) -> float:
    return float(np.abs(np.linalg.eigvalsh(symmetric)).max())
