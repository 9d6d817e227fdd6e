"""The choice of alpha by cross-validation, with one warm path for each fold."""

import warnings
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils.validation import check_is_fitted

from zols.estimators._base import LinearModel, non_negative
from zols.estimators._data import Array, Data
from zols.estimators._jobs import run_jobs
from zols.estimators._model import Model
from zols.estimators._plot import draw_scores
from zols.estimators._routing import Consumer, routed, router
from zols.estimators._scores import Scoring, mean_losses, read_scorer
from zols.losses._interface import computed


class CrossValidated(LinearModel):
    """A linear model that chooses its own alpha."""

    # Under metadata routing, it is for the splitter to ask for groups.
    __metadata_request__fit: ClassVar = {"groups": False}

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        offset: Any = None,
        groups: Any = None,
        **params: Any,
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
        **params
            Metadata that ``scoring`` or ``cv`` has requested.

        Returns
        -------
        self
        """
        X, y, sample_weight, offset, groups, *rest = computed(
            X, y, sample_weight, offset, groups, *params.values()
        )
        data, family = self._read(X, y, sample_weight, offset)
        model, self._family = self._model(family), family
        splitter, scorer = self._consumers()
        named = {"sample_weight": data.sample_weight, "offset": data.offset, "groups": groups}
        for_splitter, for_scorer = routed(
            [splitter, scorer], named, dict(zip(params, rest, strict=True))
        )
        folds = self._folds(data, for_splitter)
        alphas = self._grid(model, data)
        scoring = None if self.scoring is None else Scoring(self, scorer.target, for_scorer)
        job = partial(_run_fold, model, alphas, scoring)
        scores, starts, failures, weighted = [], [], [], True
        for score, fits, failure, took_weights in run_jobs(job, data, folds, self.n_jobs):
            scores.append(score)
            starts.append(fits)
            failures += [f"Fold {len(scores)}: {failure}"] * bool(failure)
            weighted &= took_weights
            if self.verbose:
                best = _best(score)
                print(
                    f"Fold {len(scores)} of {len(folds)}: best score {score[best]:.6g} at alpha "
                    f"{alphas[best]:.3g}. {failure}".rstrip(),
                    flush=True,
                )
        if not weighted:
            message = (
                f"scoring={self.scoring!r} takes no sample_weight: only the fits are weighted."
            )
            warnings.warn(message, stacklevel=2)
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

    def get_metadata_routing(self) -> Any:
        """Tell scikit-learn what this estimator, its ``cv`` and its ``scoring`` have requested."""
        return router(self, self._consumers())

    def _consumers(self) -> list[Consumer]:
        return [
            Consumer("splitter", self.cv, "split", "groups"),
            Consumer("scorer", read_scorer(self.scoring), "score", "sample_weight"),
        ]

    def _folds(self, data: Data, metadata: dict[str, Any]) -> list[tuple[Array, Array]]:
        splitter = check_cv(self.cv, data.y, classifier=is_classifier(self))
        if metadata and np.iterable(self.cv) and splitter is not self.cv:
            warnings.warn("groups is not used, since cv lists its folds.", stacklevel=3)
        rows, others = np.arange(data.y.size), dict(metadata)
        pairs = splitter.split(data.X, data.y, others.pop("groups", None), **others)
        folds = [(rows[train], rows[test]) for train, test in pairs]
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


def _best(scores: Array) -> int:
    """Give the place of the first highest score, which has the largest alpha."""
    return int(np.where(np.isnan(scores), -np.inf, scores).argmax())


def _run_fold(
    model: Model, alphas: Array, scoring: Scoring | None, data: Data, fold: tuple[Array, Array]
) -> tuple[Array, tuple[Array, Array], str, bool]:
    """Give a fold's scores, its fits, any failure's message, and whether weights were taken."""
    train, test = fold
    fits = model.fit(data.rows(train), alphas)
    if scoring is None:
        return -mean_losses(model.family, fits, data.rows(test)), fits[:2], fits.failure, True
    scores, weighted = scoring.scores(fits, data, test)
    return scores, fits[:2], fits.failure, weighted
