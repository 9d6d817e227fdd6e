"""An estimator's checked settings, and the solver's calls that fit them to some rows."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult
from sklearn.utils import assert_all_finite

import zols
from zols.estimators._data import Array, Data
from zols.estimators._families import Family
from zols.estimators._limits import Restatement
from zols.prox import L1


class Fits(NamedTuple):
    """Fits in the units of X. The first axis of each array runs along the alphas."""

    coefficients: Array
    intercepts: Array
    alphas: Any
    results: list[OptimizeResult]
    # The solver's message if a fit failed, or else nothing.
    failure: str


@dataclass(frozen=True)
class Model:
    """Coefficients have a row for each column of X, and a column for each of several classes."""

    family: Family
    # The terms of the penalty.
    penalty: list[Any]
    ridge: float
    intercept: bool
    standardize: bool
    # The lower and the upper limits of the coefficients, stacked.
    bounds: Array | None
    constraints: list[Any]
    options: dict[str, Any]

    def top_alpha(self, data: Data) -> float:
        """Give the least alpha that holds all that is penalized at zero, constraints aside."""
        family, data = self.family.smooth(data, self.intercept)
        plain = replace(self, family=family, constraints=[], options={})
        try:
            return float(plain.fit(data, None, n_weights=1).alphas[0])
        except ValueError as error:
            if "give the weights" not in str(error):
                raise
            raise ValueError(
                "this penalty has no default grid, since no alpha was found at which it holds the "
                "coefficients at zero: give a list of alphas"
            ) from None

    def fit(
        self, data: Data, alphas: Any, start: tuple[Array, Array] | None = None, **grid: Any
    ) -> Fits:
        """Fit each alpha in turn, from given coefficients and intercepts or from zero."""
        features, scale = data.X.shape[1], None
        shape = features, *self.family.classes
        if self.standardize:
            assert_all_finite(data.X, input_name="X")
            scale = data.spreads()
            data = data._replace(X=_divided(data.X, scale))
        fun, jac, prox, origin = self.family.objective(
            data, self.penalty, self.ridge, self.intercept
        )
        units = 1.0 if scale is None else scale.reshape(-1, *[1] * (len(shape) - 1))
        x0 = np.zeros((features + self.intercept, *shape[1:]))
        level: Any = self.family.level(data) if self.intercept else 0.0
        if start is not None:
            x0[:features] = start[0] * units
            level = start[1] + (0.0 if origin is None else origin @ x0[:features])
        x0[features:] = level
        constraints = self.constraints
        if constraints:
            constraints = list(map(Restatement(shape, self.intercept, scale), constraints))
        limits: dict[str, Any] = {
            "bounds": self._bounds(x0.shape, units),
            "constraints": constraints,
        }
        if prox == [L1] and alphas is not None and len(alphas) == 1:
            # The commonest fit is spared the setting up of a path.
            whole = zols.minimize(fun, x0, jac, L1(alphas[0]), **limits, **self.options)
            x, results = whole.x[None], [whole]
        else:
            whole = _path(fun, x0, jac, prox, alphas, **limits, **grid, **self.options)
            x, results, alphas = whole.x, whole.results, whole.weights
        coefficients = x[:, :features]
        intercepts = x[:, -1] if self.intercept else np.zeros_like(x[:, -1])
        if self.family.classes:
            # What the classes have in common changes no probability.
            intercepts = intercepts - intercepts.mean(axis=1, keepdims=True)
        if origin is not None:
            intercepts = intercepts - coefficients @ origin
        failure = "" if whole.success else whole.message
        return Fits(self._unscaled(coefficients, units), intercepts, alphas, results, failure)

    def _bounds(self, shape: tuple[int, ...], units: Any) -> Bounds | None:
        if self.bounds is None:
            return None
        limits = np.empty((2, *shape))
        limits.T[...] = -np.inf, np.inf
        limits[:, : self.bounds.shape[1]] = self.bounds * units
        return Bounds(*limits.reshape(2, -1))

    def _unscaled(self, scaled: Array, units: Any) -> Array:
        coefficients = scaled / units
        if self.standardize and self.bounds is not None:
            # The division must not round a coefficient off its bound.
            for limit in self.bounds:
                coefficients = np.where(scaled == limit * units, limit, coefficients)
        return coefficients


def _path(fun: Any, x0: Array, jac: Any, prox: list[Any], *args: Any, **named: Any) -> Any:
    try:
        return zols.path(fun, x0, jac, prox, *args, **named)
    except ValueError as error:
        if "which has no weight" not in str(error):
            raise
    # A path demands a term that varies with its weight, which a penalty of sets lacks.
    return zols.path(fun, x0, jac, [*prox, lambda weight: None], *args, **named)


def _divided(X: Any, scale: Array) -> Any:
    return X @ sparse.diags_array(1 / scale) if sparse.issparse(X) else X / scale
