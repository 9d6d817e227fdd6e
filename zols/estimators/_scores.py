"""The scores of a path's fits on the rows that were held out."""

import copy
import re
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring

from zols.estimators._data import Array, Data
from zols.estimators._families import Family, linear_parts
from zols.estimators._model import Fits

# Held-out rows are scored for as many alphas at once as give this many predictions, which stay in
# the cache; but for no fewer than the second number, which keeps BLAS busy.
_PREDICTIONS, _FEWEST = 2**17, 16
# Only its error tells that a scorer takes no weights: all of scikit-learn's have the argument.
_NO_WEIGHTS = "unexpected keyword argument 'sample_weight'|sample_weight is not supported"


def mean_losses(family: Family, fits: Fits, held: Data) -> Array:
    """Give the weighted mean loss of each fit."""
    if held.weights is not None and not held.weights.all():
        held = held.rows(np.flatnonzero(held.weights))
    count, means = max(_PREDICTIONS // (held.y.size * fits.intercepts[0].size), _FEWEST), []
    for start in range(0, len(fits.intercepts), count):
        some = slice(start, start + count)
        z = linear_parts(held.X, fits.coefficients[some], fits.intercepts[some], held.offset)
        with np.errstate(over="ignore", invalid="ignore"):
            means.append(np.average(family.deviations(z, held.y), 1, held.weights))
    return np.concatenate(means)


def read_scorer(scoring: Any) -> Any:
    """Give the scorer that ``scoring`` names or is, if any."""
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise TypeError(f"scoring must be one name or callable, not {scoring!r}")
    return None if scoring is None else check_scoring(scoring=scoring)


class Scoring:
    """A scorer with its metadata for all rows, and the estimator in which it is shown each fit."""

    def __init__(self, estimator: Any, scorer: Any, metadata: dict[str, Any]) -> None:
        self.scorer, self.metadata, self.template = scorer, metadata, copy.copy(estimator)
        # The folds have no names for their columns, and a generator cannot go to a worker.
        vars(self.template).pop("feature_names_in_", None)
        self.template.cv = None
        labels = list(getattr(estimator, "classes_", ()))
        if isinstance(estimator.scoring, str) and len(labels) == 2 and 1 not in labels:
            # A name cannot say which label is positive, and its scorer takes that to be 1.
            self.template.classes_ = np.arange(2)

    def scores(self, fits: Fits, data: Data, test: Array) -> tuple[Array, bool]:
        """Give the score of each fit on some rows, and whether any weights were taken."""
        estimator, held, scores = copy.copy(self.template), data.rows(test), []
        estimator._scored_offset = held.offset
        y = estimator.classes_[held.y] if is_classifier(estimator) else held.y
        metadata = {name: _rows(value, test, data.y.size) for name, value in self.metadata.items()}
        for coefficients, intercept in zip(fits.coefficients, fits.intercepts, strict=True):
            estimator._set_fit(coefficients, intercept)
            try:
                scores.append(self._score(estimator, held.X, y, metadata))
            except (TypeError, ValueError) as error:
                if not ("sample_weight" in metadata and re.search(_NO_WEIGHTS, str(error))):
                    raise
                del metadata["sample_weight"]
                scores.append(self._score(estimator, held.X, y, metadata))
        return np.array(scores, float), len(metadata) == len(self.metadata)

    def _score(self, estimator: Any, X: Any, y: Array, metadata: dict[str, Any]) -> Any:
        try:
            return self.scorer(estimator, X, y, **metadata)
        except ValueError as error:
            if not is_classifier(estimator) or np.isin(estimator.classes_, y).all():
                raise
            # A metric reads the classes from y, which lacks one, unless it is told them.
            try:
                with config_context(enable_metadata_routing=True):
                    return self.scorer(estimator, X, y, **metadata, labels=estimator.classes_)
            except TypeError:
                raise error from None


def _rows(value: Any, index: Array, count: int) -> Any:
    """Take some rows of metadata that has one for each row of X. Leave any other as it is."""
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    if shape[:1] != (count,):
        return value
    if isinstance(value, list | tuple):
        return [value[i] for i in index]
    return (value.tocsr() if sparse.issparse(value) else getattr(value, "iloc", value))[index]
