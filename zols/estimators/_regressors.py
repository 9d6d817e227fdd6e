"""The estimators for real targets, counts and amounts."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from zols.estimators._base import LinearModel, non_negative
from zols.estimators._data import Array, Data, numbers, read
from zols.estimators._families import Family, Huber, Tweedie
from zols.estimators._quantiles import Quantile
from zols.estimators._selection import CrossValidated
from zols.losses._interface import computed

_FAMILIES: dict[str, Any] = {
    "squared": lambda model: Family(),
    "huber": lambda model: Huber(model.delta),
    "poisson": lambda model: Tweedie(1),
    "tweedie": lambda model: Tweedie(non_negative(model.power, "power")),
    "quantile": lambda model: Quantile(model.quantile),
}


class _Regression(RegressorMixin, LinearModel):
    def predict(self, X: Any, offset: Any = None) -> Array:
        """Give ``z = X @ coef_ + intercept_ + offset``; for Poisson and Tweedie, ``exp(z)``."""
        z = self._linear_part(X, offset)
        return self._family.mean(z)

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """Give the R² of the predictions, whatever the loss."""
        X, y, sample_weight, offset = computed(X, y, sample_weight, offset)
        return float(r2_score(y, self.predict(X, offset), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss in ("poisson", "tweedie")
        return tags

    def _read(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> tuple[Data, Family]:
        if not (isinstance(self.loss, str) and self.loss in _FAMILIES):
            names = ", ".join(map(repr, _FAMILIES))
            raise ValueError(f"loss must be one of {names}, not {self.loss!r}")
        family, data = _FAMILIES[self.loss](self), read(self, X, y, sample_weight, offset)
        return data._replace(y=numbers(data.y, "y")), family

    def _set_fit(self, coefficients: Array, intercept: Array) -> None:
        self.coef_, self.intercept_ = coefficients, float(intercept)

    def _get_fit(self) -> tuple[Array, Array]:
        return self.coef_, np.asarray(self.intercept_)


class Regressor(_Regression):
    """A linear model that minimizes ``mean loss + alpha * penalty(w)``. By default, the lasso.

    Parameters
    ----------
    penalty : operator or list of operators, optional
        From `zols.prox`, or anything else that `zols.path` takes. None and 'l1' are ``L1()``.
    alpha : float
        Multiplies the penalty's own weights. Sets stay as they are.
    loss : {'squared', 'huber', 'poisson', 'tweedie', 'quantile'}
        The first four are those of `zols.losses`, and the last is the pinball loss.
    delta, power, quantile : float
        The parameters of 'huber', of 'tweedie' and of 'quantile'.
    ridge : float
        Adds ``ridge / 2 * ||w||**2``, which alpha does not multiply.
    fit_intercept : bool
        Whether to fit an intercept. No penalty, bound or constraint touches it.
    standardize : bool
        If True, the penalty and the ridge see each coefficient times the standard deviation of
        its column. ``coef_``, the bounds and the constraints keep the units of X.
    bounds : (min, max), list or dict of such pairs, or scipy.optimize.Bounds, optional
        For all columns, for each, or for some by name or position. None in a pair is no limit.
    constraints : dict, LinearConstraint, NonlinearConstraint or a list of them, optional
        As for `zols.minimize`, on w.
    warm_start : bool
        Whether a fit starts from the last one, if their shapes agree.
    tol, max_iter : float, optional
        ``tol`` and ``maxiter`` of `zols.minimize`. The default test needs no tolerance.
    options : dict, optional
        Its other options, and ``method``.

    Attributes
    ----------
    coef_ : ndarray
        w, with an entry for each column of X.
    intercept_ : float
        Zero without ``fit_intercept``.
    result_ : scipy.optimize.OptimizeResult
        The solver's result, also after a failure.
    n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from zols.estimators import Regressor
    >>> X, y = [[0, 1], [1, 1], [2, 0], [3, 0]], [0, 2, 5, 7]
    >>> Regressor(alpha=0.25, bounds=(0, None)).fit(X, y).coef_.round(6).tolist()
    [2.2, 0.0]
    """

    def __init__(
        self,
        penalty: Any = "l1",
        alpha: float = 1.0,
        *,
        loss: str = "squared",
        delta: float = 1.0,
        power: float = 1.5,
        quantile: float = 0.5,
        ridge: float = 0.0,
        fit_intercept: bool = True,
        standardize: bool = False,
        bounds: Any = None,
        constraints: Any = (),
        warm_start: bool = False,
        tol: float | None = None,
        max_iter: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit the model. If the solver fails, warn, and keep its best point.

        Parameters
        ----------
        X : array_like, sparse array or DataFrame
            One row for each sample.
        y : array_like
            The targets.
        sample_weight : array_like, optional
            Non-negative weights. The mean loss becomes a weighted mean.
        offset : array_like, optional
            Known numbers that are added to the linear part, such as logarithms of exposures.

        Returns
        -------
        self
        """
        return self._fit_alone(X, y, sample_weight, offset)


class RegressorCV(_Regression, CrossValidated):
    """A `Regressor` that chooses alpha by cross-validation. By default, ``LassoCV``.

    Parameters
    ----------
    alphas : int or array_like
        The alphas to try, or their number. They then fall geometrically from the least alpha
        that holds all that is penalized at zero.
    ratio : float
        The last of those alphas divided by the first.
    cv : int, splitter or list of (train, test), optional
        As in scikit-learn: five folds by default.
    scoring : str or callable, optional
        As in scikit-learn. By default, minus the mean loss on the rows held out.
    n_jobs : int, optional
        The number of folds that joblib runs at once.
    verbose : bool
        Prints a line as each fold ends.
    penalty, loss, delta, power, quantile, ridge, fit_intercept, standardize, bounds, constraints
        As for `Regressor`.
    tol, max_iter, options
        As for `Regressor`, at each alpha.

    Attributes
    ----------
    alpha_ : float
        The alpha with the best mean score, at which all rows were fitted.
    alphas_ : ndarray
        The alphas that were tried, from the largest.
    scores_ : ndarray
        A row for each of them, and a column for each fold. Higher is better.
    coef_, intercept_, result_, n_iter_, n_features_in_, feature_names_in_
        As for `Regressor`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from zols.estimators import RegressorCV
    >>> model = RegressorCV().fit(*load_diabetes(return_X_y=True))
    >>> round(model.alpha_, 4), model.scores_.shape
    (0.0038, (100, 5))
    """

    def __init__(
        self,
        penalty: Any = "l1",
        alphas: Any = 100,
        *,
        ratio: float = 1e-3,
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        loss: str = "squared",
        delta: float = 1.0,
        power: float = 1.5,
        quantile: float = 0.5,
        ridge: float = 0.0,
        fit_intercept: bool = True,
        standardize: bool = False,
        bounds: Any = None,
        constraints: Any = (),
        tol: float | None = None,
        max_iter: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self._keep(locals())
