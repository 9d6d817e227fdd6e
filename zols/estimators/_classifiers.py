"""The estimators for labels."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets

from zols.estimators._base import LinearModel, non_negative
from zols.estimators._data import Array, Data, numbers, read
from zols.estimators._families import Family, Logistic, Multinomial
from zols.estimators._selection import CrossValidated
from zols.losses._interface import computed


class _Classification(ClassifierMixin, LinearModel):
    def decision_function(self, X: Any, offset: Any = None) -> Array:
        """Give the log-odds of ``classes_[1]``; for more classes, a column of scores for each."""
        return self._linear_part(X, offset)

    def predict(self, X: Any, offset: Any = None) -> Array:
        """Give the likeliest label of each row."""
        z = self._linear_part(X, offset)
        return self.classes_[(z > 0).astype(int) if z.ndim == 1 else z.argmax(axis=1)]

    def predict_proba(self, X: Any, offset: Any = None) -> Array:
        """Give a column of probabilities for each of ``classes_``."""
        z = self._linear_part(X, offset)
        return self._family.mean(z)

    def predict_log_proba(self, X: Any, offset: Any = None) -> Array:
        """Give the logarithms of `predict_proba`, also where that rounds to zero."""
        z = self._linear_part(X, offset)
        return log_expit(np.c_[-z, z]) if z.ndim == 1 else log_softmax(z, axis=1)

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """Give the share of labels that are predicted correctly."""
        X, y, sample_weight, offset = computed(X, y, sample_weight, offset)
        return float(accuracy_score(y, self.predict(X, offset), sample_weight=sample_weight))

    def _read(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> tuple[Data, Family]:
        data = read(self, X, y, sample_weight, offset)
        classes = _classes(data.y)
        if classes.size < 2:
            raise ValueError(f"y has only one class, {classes.tolist()[0]!r}: two are needed")
        two = classes.size == 2
        y = (data.y == classes[1]).view(np.int8) if two else classes.searchsorted(data.y)
        weights = data.weights
        if self.class_weight is not None:
            totals = np.bincount(y, weights)
            weights = self._class_weights(classes, totals)[y] * (
                1.0 if weights is None else weights
            )
        if weights is not None and (left := classes[np.bincount(y, weights) > 0]).size < 2:
            raise ValueError(f"y needs two classes with a positive weight, but has {left.tolist()}")
        self.classes_ = classes
        return data._replace(y=y, weights=weights), Logistic() if two else Multinomial(classes.size)

    def _class_weights(self, classes: Array, totals: Array) -> Array:
        given, labels = self.class_weight, classes.tolist()
        if isinstance(given, str) and given == "balanced":
            return 1 / np.where(totals > 0, totals, np.inf)
        if not isinstance(given, Mapping):
            raise ValueError(f"class_weight must be None, 'balanced' or a dict, not {given!r}")
        # A fold may lack a class, but then the others must all be named, or it may be a misprint.
        unknown = [label for label in given if label not in labels]
        if unknown and any(label not in given for label in labels):
            raise ValueError(f"class_weight names {unknown}, but the classes of y are {labels}")
        return np.array([non_negative(given.get(label, 1), "class_weight") for label in labels])

    def _set_fit(self, coefficients: Array, intercept: Array) -> None:
        self.coef_, self.intercept_ = np.atleast_2d(coefficients.T), np.atleast_1d(intercept)

    def _get_fit(self) -> tuple[Array, Array]:
        if len(self.coef_) == 1:
            return self.coef_[0], self.intercept_[0]
        return self.coef_.T, self.intercept_


def _classes(y: Array) -> Array:
    """Give the sorted labels, each once, and refuse what are none."""
    if y.dtype.kind in "biuU":
        return np.unique(y)
    if y.dtype != object:
        classes = np.unique(y)
        if y.dtype.kind in "fc":
            numbers(classes, "y")
    elif all(isinstance(label, str) for label in set(y)):
        return np.array(sorted(set(y)), object)
    elif any(isinstance(label, str) for label in set(y)):
        other = next(label for label in set(y) if not isinstance(label, str))
        raise ValueError(f"y mixes strings with {other!r}: a label is missing, or of another type")
    else:
        classes = y
    # Repeated, since scikit-learn warns of labels that are mostly distinct.
    check_classification_targets(classes.repeat(2))
    return classes


class Classifier(_Classification):
    """Logistic regression, binary or multinomial: it minimizes ``mean loss + alpha * penalty(w)``.

    For two classes, w is a vector. For more it is ``coef_.T``, with a row for each column of X
    and a column for each class; a bound or a ``LinearConstraint`` that is stated for the columns
    of X holds for every class.

    Parameters
    ----------
    penalty : operator or list of operators, optional
        From `zols.prox`, or anything else that `zols.path` takes. None and 'l1' are ``L1()``.
    alpha : float
        Multiplies the penalty's own weights. Sets stay as they are. It is ``1 / (C * N)`` in the
        terms of ``LogisticRegression``, where N sums the rows' weights, with ``class_weight``.
    class_weight : dict or 'balanced', optional
        Multiplies the rows' weights, by label. 'balanced' gives every class the same total.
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
    classes_ : ndarray
        The labels, sorted.
    coef_, intercept_ : ndarray
        A row and an entry for each class. For two classes there is only one, that of the second.
    result_ : scipy.optimize.OptimizeResult
        The solver's result, also after a failure.
    n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from zols.estimators import Classifier
    >>> model = Classifier().fit([[1990], [1995], [2010], [2020]], ["old", "old", "new", "new"])
    >>> model.predict([[1980], [2015]]).tolist()
    ['old', 'new']
    """

    def __init__(
        self,
        penalty: Any = "l1",
        alpha: float = 0.01,
        *,
        class_weight: Any = None,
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
            The labels: strings, Booleans or whole numbers.
        sample_weight : array_like, optional
            Non-negative weights. The mean loss becomes a weighted mean.
        offset : array_like, optional
            Known numbers that are added to `decision_function`, in its shape.

        Returns
        -------
        self
        """
        return self._fit_alone(X, y, sample_weight, offset)


class ClassifierCV(_Classification, CrossValidated):
    """A `Classifier` that chooses alpha by cross-validation, on stratified folds.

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
        As in scikit-learn. A name takes 1, or else ``classes_[1]``, as positive. By default, minus
        the mean loss on the rows held out.
    n_jobs : int, optional
        The number of folds that joblib runs at once.
    verbose : bool
        Prints a line as each fold ends.
    penalty, class_weight, ridge, fit_intercept, standardize, bounds, constraints
        As for `Classifier`.
    tol, max_iter, options
        As for `Classifier`, at each alpha.

    Attributes
    ----------
    alpha_ : float
        The alpha with the best mean score, at which all rows were fitted.
    alphas_ : ndarray
        The alphas that were tried, from the largest.
    scores_ : ndarray
        A row for each of them, and a column for each fold. Higher is better.
    classes_, coef_, intercept_, result_, n_iter_, n_features_in_, feature_names_in_
        As for `Classifier`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from zols.estimators import ClassifierCV
    >>> X, y = load_iris(return_X_y=True)
    >>> ClassifierCV(alphas=5).fit(X, y).score(X, y) > 0.95
    True
    """

    def __init__(
        self,
        penalty: Any = "l1",
        alphas: Any = 20,
        *,
        ratio: float = 1e-3,
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        class_weight: Any = None,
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
