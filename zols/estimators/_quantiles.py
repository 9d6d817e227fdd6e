"""Quantile regression, whose loss has kinks and so is a term of h."""

import inspect
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import assert_all_finite

from zols.estimators._data import Array, Data
from zols.estimators._families import Family, Objective, residuals
from zols.prox import Blocks, Composed, Pinball, Shift


class Quantile(Family):
    """The pinball loss of ``y - z``."""

    def __init__(self, quantile: float) -> None:
        if not (isinstance(quantile, Real) and 0 < quantile < 1):
            raise ValueError(f"quantile must lie strictly between 0 and 1, got {quantile!r}")
        self.quantile: float = float(quantile)

    def objective(self, data: Data, penalty: list[Any], ridge: float, intercept: bool) -> Objective:
        X, origin, (rows, features) = data.X, None, data.X.shape
        assert_all_finite(X, input_name="X")
        if intercept:
            penalty = [_on_coefficients(features, term) for term in penalty]
            if sparse.issparse(X):
                X = sparse.hstack([X, np.ones((rows, 1))], "csr")
            else:
                X = np.c_[X - (origin := X.mean(axis=0)), np.ones(rows)]
        shares = 1 / rows if data.weights is None else data.weights / data.weights.sum()
        loss = Composed(Shift(Pinball(shares, 1 - self.quantile), residuals(data)), X)
        # As a function of the path's weight that ignores it, the loss is not multiplied.
        prox = [*penalty, lambda weight: loss]
        if not ridge:
            return Objective(None, None, prox, origin)
        ridges = np.r_[np.full(features, ridge), np.zeros(int(intercept))]
        return Objective(lambda x: x @ (ridges * x) / 2, lambda x: ridges * x, prox, origin)

    def smooth(self, data: Data, intercept: bool) -> tuple[Family, Data]:
        excess = residuals(data) - (self.level(data) if intercept else 0.0)
        slopes, tied = self.quantile - (excess < 0), excess == 0
        weights = np.ones(excess.size) if data.weights is None else data.weights
        if intercept:
            # The rows on the kink take up what the others leave of the intercept's gradient.
            slopes[tied] -= weights @ slopes / weights[tied].sum()
        return Family(), data._replace(y=slopes, offset=None)

    def level(self, data: Data) -> float:
        y = residuals(data)
        order = np.argsort(y)
        below = (np.ones(y.size) if data.weights is None else data.weights[order]).cumsum()
        return float(y[order[below.searchsorted(self.quantile * below[-1])]])

    def deviations(self, z: Array, y: Array) -> Array:
        excess = y - z
        return excess * (self.quantile - (excess < 0))


def _on_coefficients(features: int, term: Any) -> Any:
    """Keep a term of the penalty off the intercept: an operator, or a function of the weight."""
    if isinstance(term, list | tuple):
        return [_on_coefficients(features, part) for part in term]
    if isinstance(term, type) or _takes_one_argument(term):
        return partial(_made_on_coefficients, features, term)
    return term and Blocks([(slice(features), term)])


def _made_on_coefficients(features: int, make: Any, weight: float) -> Any:
    return _on_coefficients(features, make(weight))


def _takes_one_argument(term: Any) -> bool:
    try:
        return not hasattr(term, "prox") and bool(inspect.signature(term).bind(1.0))
    except (TypeError, ValueError):
        return False
