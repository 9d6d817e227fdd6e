"""Minimize f(x) + h(x) with a linesearch on function values alone."""

from importlib import import_module as _import_module
from typing import Any as _Any

from zols import losses, prox
from zols._api import old_names as _old_names
from zols._api.covariance import covariance
from zols._api.curve_fit import curve_fit
from zols._api.intervals import intervals
from zols._api.least_squares import least_squares
from zols._api.minimize import minimize, zo_agd, zo_gd, zo_lbfgs
from zols._api.path import path
from zols._api.plot import plot

__version__ = "0.3.0"
__all__ = [
    "covariance",
    "curve_fit",
    "intervals",
    "least_squares",
    "losses",
    "minimize",
    "path",
    "plot",
    "prox",
    "zo_agd",
    "zo_gd",
    "zo_lbfgs",
]

_old_names.register()


def __getattr__(name: str) -> _Any:
    """Import the estimators on first use, since they need scikit-learn."""
    if name != "estimators":
        raise AttributeError(f"module 'zols' has no attribute {name!r}")
    return _import_module("zols.estimators")
