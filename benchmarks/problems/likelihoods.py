"""Likelihoods on raw data, each at its maximum and with a covariance from elsewhere."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import zols
from benchmarks.problems.arrays import Array
from benchmarks.problems.fit import complex_step
from benchmarks.problems.nist import MODELS, Regression

# The relative step of differences in extended precision, for the reference.
_STEP = 1e-7


class Likelihood(NamedTuple):
    """A negative log-likelihood, its gradient, its minimum, and the true standard errors."""

    name: str
    fun: Callable[[Array], float]
    jac: Callable[[Array], Array]
    x: Array
    errors: Array
    # The same model as a built-in loss, with the intercept last.
    loss: Any = None


def statsmodels_fits(held_out: bool) -> Iterator[Likelihood]:
    """Give models of the data sets that statsmodels ships. Their Hessians are analytic."""
    import statsmodels.api as sm

    losses = zols.losses
    kinds = {
        "OLS": (sm.OLS, losses.LeastSquares),
        "Logit": (sm.Logit, losses.Logistic),
        "Probit": (sm.Probit, None),
        "Poisson": (sm.Poisson, losses.Poisson),
        "NegativeBinomial": (sm.NegativeBinomial, None),
        "MNLogit": (sm.MNLogit, None),
    }
    for kind, name, target in _HELD_OUT if held_out else _MODELS:
        data = getattr(sm.datasets, name).load_pandas()
        y, A = (
            target(np.asarray(data.endog, float)),
            data.exog.select_dtypes("number").to_numpy(float),
        )
        make, loss = kinds[kind]
        model = make(y, np.column_stack([A, np.ones(len(A))]))
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit() if kind == "OLS" else _polished(model)
        x, errors = np.ravel(fit.params, "F"), np.ravel(fit.bse, "F")
        fun, jac = _gaussian(model, fit.scale) if kind == "OLS" else _negated(model)
        yield Likelihood(
            f"{kind}, {name}", fun, jac, x, errors, loss and loss(A, y, intercept=True)
        )


def _polished(model: Any) -> Any:
    start = model.fit(disp=False, maxiter=500).params
    return model.fit(np.ravel(start, "F"), "newton", disp=False, tol=1e-12)


def _negated(model: Any) -> tuple[Any, Any]:
    return lambda x: -model.loglike(x), lambda x: -model.score(x)


def _gaussian(model: Any, variance: float) -> tuple[Any, Any]:
    A, y = model.exog, model.endog
    return lambda x: np.sum((A @ x - y) ** 2) / 2 / variance, lambda x: (A @ x - y) @ A / variance


def _positive(y: Array) -> Array:
    return 1.0 * (y > 0)


def _above_median(y: Array) -> Array:
    return 1.0 * (y > np.median(y))


_MODELS: list[tuple[str, str, Any]] = [
    ("OLS", "longley", np.asarray),
    ("OLS", "stackloss", np.asarray),
    ("OLS", "copper", np.asarray),
    ("Logit", "spector", np.asarray),
    ("Logit", "fair", _positive),
    ("Probit", "spector", np.asarray),
    ("Poisson", "cpunish", np.asarray),
    ("Poisson", "randhie", np.asarray),
    ("NegativeBinomial", "randhie", np.asarray),
    ("MNLogit", "anes96", np.asarray),
]
# These were first run once the method was settled.
_HELD_OUT: list[tuple[str, str, Any]] = [
    ("OLS", "scotland", np.asarray),
    ("OLS", "grunfeld", np.asarray),
    ("OLS", "statecrime", np.asarray),
    ("Logit", "grunfeld", _above_median),
    ("Logit", "star98", lambda y: 1.0 * (y[:, 0] > y[:, 1])),
    ("Probit", "fair", _positive),
    ("Poisson", "committee", np.asarray),
    ("NegativeBinomial", "committee", np.asarray),
]


class Certified(NamedTuple):
    """One of NIST's regressions, as a Gaussian likelihood with the certified variance."""

    # Its errors come from the exact Hessian, which includes the curvature of the model.
    likelihood: Likelihood
    # NIST's come from Gauss and Newton's matrix, which leaves that out.
    deviations: Array
    gauss_newton: Callable[[Array], Array]


def nist_fits(folder: Path | None) -> Iterator[Certified]:
    """Give the regressions whose files are in the folder."""
    for name in sorted(MODELS) if folder else ():
        if (path := Path(folder or "") / f"{name}.dat").is_file():
            yield _certified(Regression(path))


def _certified(data: Regression) -> Certified:
    x = data.solution
    # The file of Rat43 misprints its degrees of freedom, so they are counted.
    variance = data.minimum / (data.residuals(x).size - x.size)

    def gauss_newton(b: Array) -> Array:
        J = complex_step(data.residuals, b)
        return J.T @ J / variance

    # With J = QR, the Hessian is R.T @ (I + K) @ R. K is small and smooth, so differences get it.
    root = np.linalg.inv(np.linalg.qr(complex_step(data.residuals, x), mode="r"))
    pull, h = data.residuals(x), _STEP * np.abs(x)
    slopes = [
        [pull @ complex_step(data.residuals, (x + k * step).astype(np.longdouble)) for k in (1, -1)]
        for step in np.diag(h)
    ]
    bend = np.array([(a - b) / (2 * s) for (a, b), s in zip(slopes, h, strict=True)])
    K = (root.T @ (bend + bend.T) / 2 @ root).astype(float)
    errors = np.sqrt(variance * (root @ np.linalg.inv(np.eye(x.size) + K) @ root.T).diagonal())
    likelihood = Likelihood(
        data.name,
        lambda b: data.fun(b) / 2 / variance,
        lambda b: data.jac(b) / 2 / variance,
        x,
        errors,
    )
    return Certified(likelihood, data.deviations, gauss_newton)
