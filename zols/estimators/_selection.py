"""The choice of alpha by cross-validation, with one warm path for each fold."""

import copy
import warnings
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from zols.estimators._base import LinearModel, non_negative
from zols.estimators._data import Array, Data
from zols.estimators._families import linear_parts
from zols.estimators._model import Fits, Model
from zols.estimators._plot import draw_scores

# Held-out rows are scored for as many alphas at once as give this many predictions, which stay in
# the cache; but for no fewer than the second number, which keeps BLAS busy.
_PREDICTIONS, _FEWEST = 2**17, 16


class CrossValidated(LinearModel):
    """A linear model that chooses its own alpha."""

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, groups: Any = None
    ) -> Self:
        """Score each alpha on each fold, and fit the best to all rows.

        Parameters
        ----------
        X : array_like, sparse array or DataFrame
            One row for each sample.
        y : array_like
            The targets or the labels.
        sample_weight : array_like, optional
            Non-negative weights, which count in the fits and in the scores.
        offset : array_like, optional
            Known numbers that are added to the linear part of the model.
        groups : array_like, optional
            For a ``cv`` that keeps groups of rows together.

        Returns
        -------
        self
        """
        data, family = self._read(X, y, sample_weight, offset)
        model, self._family = self._model(family), family
        scorer = None if self.scoring is None else _scorer(self)
        folds = self._folds(data, groups)
        alphas = self._grid(model, data)
        # What is scored is a copy without the columns' names, as the folds have none.
        scored = copy.copy(self) if scorer else None
        if scored is not None and hasattr(scored, "feature_names_in_"):
            del scored.feature_names_in_
        jobs = (delayed(_run_fold)(model, data, fold, alphas, scorer, scored) for fold in folds)
        scores, starts, failures = [], [], []
        for score, fits, failure in Parallel(self.n_jobs, return_as="generator")(jobs):
            scores.append(score)
            starts.append(fits)
            failures += [f"Fold {len(scores)}: {failure}"] * bool(failure)
            if self.verbose:
                best = _best(score)
                print(
                    f"Fold {len(scores)} of {len(folds)}: best score {score[best]:.6g} at alpha "
                    f"{alphas[best]:.3g}. {failure}".rstrip(),
                    flush=True,
                )
        if failures:
            message = f"{len(failures)} of {len(folds)} folds did not converge. {failures[0]}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        self.alphas_, self.scores_ = alphas, np.transpose(scores)
        if np.isnan(means := self.scores_.mean(axis=1)).all():
            raise ValueError("scoring gave NaN on some fold for every alpha: use larger folds")
        self.alpha_ = float(alphas[best := _best(means)])
        coefficients, intercepts = starts[0]
        return self._fit(model, data, self.alpha_, (coefficients[best], intercepts[best]))

    def plot(self, axes: Any = None) -> Any:
        """Draw the held-out score against alpha. It needs Matplotlib.

        Parameters
        ----------
        axes : matplotlib Axes, optional
            By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        check_is_fitted(self)
        name = self.scoring if isinstance(self.scoring, str) else "score"
        scores, name = (
            (-self.scores_, "mean loss") if self.scoring is None else (self.scores_, name)
        )
        return draw_scores(self.alphas_, scores, self.alpha_, name, axes)

    def _folds(self, data: Data, groups: Any) -> list[tuple[Array, Array]]:
        splitter = check_cv(self.cv, data.y, classifier=is_classifier(self))
        rows = np.arange(data.y.size)
        folds = [
            (rows[train], rows[test]) for train, test in splitter.split(data.X, data.y, groups)
        ]
        if not folds:
            raise ValueError("cv gave no folds; a generator is empty after its first use")
        counted = np.ones(rows.size, bool) if data.weights is None else data.weights > 0
        for number, (train, test) in enumerate(folds, 1):
            if not (counted[train].any() and counted[test].any()):
                raise ValueError(f"fold {number} of cv has no row with any weight on one side")
            if is_classifier(self):
                sizes = np.bincount(data.y[train], minlength=self.classes_.size)
                if not sizes.all():
                    raise ValueError(
                        f"fold {number} of cv has no row of class "
                        f"{self.classes_.tolist()[sizes.argmin()]!r} to train on: drop or merge so "
                        "rare a class, or choose other folds"
                    )
        return folds

    def _grid(self, model: Model, data: Data) -> Array:
        if isinstance(self.alphas, Integral):
            if self.alphas < 1:
                raise ValueError(f"alphas must be at least 1, or a list; got {self.alphas}")
            if not 0 < non_negative(self.ratio, "ratio") < 1:
                raise ValueError(f"ratio must lie strictly between 0 and 1, got {self.ratio!r}")
            return model.top_alpha(data) * np.geomspace(1, self.ratio, int(self.alphas))
        if np.ndim(self.alphas) != 1 or not len(self.alphas):
            raise ValueError(f"alphas must be a count or a list of numbers, not {self.alphas!r}")
        alphas = [non_negative(alpha, "each of alphas") for alpha in self.alphas]
        # Bad rows are refused now, and not after the folds that lack them.
        model.family.objective(data, [], model.ridge, model.intercept)
        return np.array(sorted(alphas, reverse=True))


def _scorer(estimator: CrossValidated) -> Any:
    if not (isinstance(estimator.scoring, str) or callable(estimator.scoring)):
        raise TypeError(f"scoring must be one name or callable, not {estimator.scoring!r}")
    return check_scoring(estimator, estimator.scoring)


def _best(scores: Array) -> int:
    """Give the place of the first highest score, which has the largest alpha."""
    return int(np.where(np.isnan(scores), -np.inf, scores).argmax())


def _run_fold(
    model: Model, data: Data, fold: tuple[Array, Array], alphas: Array, scorer: Any, scored: Any
) -> tuple[Array, tuple[Array, Array], str]:
    """Give a fold's scores, its coefficients and intercepts, and the message of any failure."""
    fits, held = model.fit(data.rows(fold[0]), alphas), data.rows(fold[1])
    scores = _scores(scorer, scored, fits, held) if scorer else -_mean_losses(model, fits, held)
    return scores, fits[:2], fits.failure


def _mean_losses(model: Model, fits: Fits, held: Data) -> Array:
    if held.weights is not None and not held.weights.all():
        held = held.rows(np.flatnonzero(held.weights))
    count, means = max(_PREDICTIONS // (held.y.size * fits.intercepts[0].size), _FEWEST), []
    for start in range(0, len(fits.intercepts), count):
        some = slice(start, start + count)
        z = linear_parts(held.X, fits.coefficients[some], fits.intercepts[some], held.offset)
        with np.errstate(over="ignore", invalid="ignore"):
            means.append(np.average(model.family.deviations(z, held.y), 1, held.weights))
    return np.concatenate(means)


def _scores(scorer: Any, template: CrossValidated, fits: Fits, held: Data) -> Array:
    estimator, scores = copy.copy(template), []
    estimator._scored_offset = held.offset
    y = estimator.classes_[held.y] if is_classifier(estimator) else held.y
    weights = {} if held.sample_weight is None else {"sample_weight": held.sample_weight}
    for coefficients, intercept in zip(fits.coefficients, fits.intercepts, strict=True):
        estimator._set_fit(coefficients, intercept)
        scores.append(scorer(estimator, held.X, y, **weights))
    return np.array(scores, float)
