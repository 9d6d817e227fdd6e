"""What the four estimators share: their settings, one fit, and the linear part of a prediction."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from zols.estimators._data import Array, Data, read_offset, read_table
from zols.estimators._families import Family, linear_parts
from zols.estimators._limits import read_bounds, read_constraints
from zols.estimators._model import Model
from zols.estimators._parameters import nested, rebuilt
from zols.losses._interface import computed
from zols.prox import L1

_PENALTY = "penalty__"


class LinearModel(BaseEstimator):
    """Subclasses keep the arguments of ``__init__``, and say how to read y."""

    penalty: Any
    # The offsets of the rows that a scorer is about to pass, since it cannot pass them itself.
    _scored_offset: Array | None = None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the parameters; if ``deep``, with the penalty's own, as in ``penalty__weight``."""
        parameters = super().get_params(deep)
        return dict(nested(self.penalty, "penalty")) | parameters if deep else parameters

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters. One such as ``penalty__weight`` makes a changed copy of the penalty."""
        inner = [name for name in parameters if name.startswith(_PENALTY)]
        changes = {name.removeprefix(_PENALTY): parameters.pop(name) for name in inner}
        super().set_params(**parameters)
        if changes:
            penalty = L1() if _is_l1(self.penalty) else self.penalty
            self.penalty = rebuilt(penalty, changes, "penalty")
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store the ``locals()`` of ``__init__`` as they are, as scikit-learn demands."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    def _read(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> tuple[Data, Family]:
        raise NotImplementedError

    def _set_fit(self, coefficients: Array, intercept: Array) -> None:
        """Set ``coef_`` and ``intercept_`` in scikit-learn's shapes."""
        raise NotImplementedError

    def _get_fit(self) -> tuple[Array, Array]:
        """Undo `_set_fit`."""
        raise NotImplementedError

    def _model(self, family: Family) -> Model:
        for name in ("fit_intercept", "standardize"):
            require_flag(getattr(self, name), name)
        shape, names = (self.n_features_in_, *family.classes), vars(self).get("feature_names_in_")
        if not isinstance(self.options, Mapping | None):
            raise TypeError(f"options must be a dict, not {self.options!r}")
        return Model(
            family,
            _terms(self.penalty),
            non_negative(self.ridge, "ridge"),
            bool(self.fit_intercept),
            bool(self.standardize),
            read_bounds(self.bounds, shape, names),
            read_constraints(self.constraints),
            {"tol": self.tol, "maxiter": self.max_iter, **(self.options or {})},
        )

    def _fit_alone(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> Self:
        alpha = non_negative(self.alpha, "alpha")
        require_flag(self.warm_start, "warm_start")
        start = self._get_fit() if self.warm_start and hasattr(self, "coef_") else None
        data, family = self._read(*computed(X, y, sample_weight, offset))
        if start and start[0].shape != (self.n_features_in_, *family.classes):
            start = None
        return self._fit(self._model(family), data, alpha, start)

    def _fit(self, model: Model, data: Data, alpha: float, start: Any) -> Self:
        fits = model.fit(data, [alpha], start)
        self._family, (self.result_,) = model.family, fits.results
        self._set_fit(fits.coefficients[0], fits.intercepts[0].copy())
        # scikit-learn counts the test of a start that needs no step.
        steps = max(self.result_.nit, 1)
        self.n_iter_ = np.array([steps]) if is_classifier(self) else steps
        if not self.result_.success:
            warnings.warn(self.result_.message, ConvergenceWarning, stacklevel=4)
        return self

    def _linear_part(self, X: Any, offset: Any) -> Array:
        check_is_fitted(self)
        # The empty list stands for the predictions, which the caller will pair with the rows.
        X, offset, _ = computed(X, offset, [])
        X = read_table(self, X)
        offset = self._scored_offset if offset is None else read_offset(offset, X.shape[0])
        coefficients, intercept = self._get_fit()
        return linear_parts(X, coefficients[None], np.array([intercept]), offset)[0]


def non_negative(value: Any, name: str) -> float:
    """Check one finite number that is not below zero."""
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and non-negative, got {value!r}")
    return float(value)


def require_flag(value: Any, name: str) -> None:
    """Refuse anything but True and False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")


def _is_l1(penalty: Any) -> bool:
    # By this word alone does SelectFromModel know a model that selects columns itself.
    return penalty is None or (isinstance(penalty, str) and penalty == "l1")


def _terms(penalty: Any) -> list[Any]:
    if _is_l1(penalty):
        return [L1]
    terms = list(penalty) if isinstance(penalty, list | tuple) else [penalty]
    for term in terms:
        if not (callable(term) or hasattr(term, "prox") or isinstance(term, list | tuple)):
            raise TypeError(
                f"penalty must be an operator, such as zols.prox.L1(), a list of them, or 'l1', "
                f"not {term!r}. Its weight is alpha, and a squared norm is ridge."
            )
    return terms
