"""The estimators and their peers, each set up to take a tolerance; None is its default."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import linear_model
from sklearn.model_selection import KFold

import zols
from benchmarks.peers.specialists import laid_out
from benchmarks.problems.arrays import Array
from benchmarks.problems.tables import Table
from zols.estimators import ClassifierCV, Regressor, RegressorCV

Fit = Callable[[float | None], Array]

FOLDS = 5
# The share of the elastic net's weight that goes to its l1 term.
_L1_SHARE = 0.5
# No solver is to stop for lack of iterations.
_MANY = 100_000


class CrossValidation:
    """One grid and one set of folds for all. A fit gives the mean held-out loss at each alpha."""

    def __init__(self, table: Table) -> None:
        # With folds of one size, each alpha is one C. liblinear would penalize an intercept.
        rows = len(table.y) // FOLDS * FOLDS
        self.kind, self.X, self.y = table.kind, laid_out(table.X[:rows], False), table.y[:rows]
        self.intercept = self.kind != "l1"
        self.cv = list(KFold(FOLDS, shuffle=True, random_state=0).split(self.y))
        self._trained = len(self.cv[0][0])
        if self.kind == "ridge":
            # The default grid of LogisticRegressionCV, but for its last two values.
            self.alphas = 1 / (np.logspace(-4, 4, 10)[:-2] * self._trained)
        else:
            centred = self.y - (self.y.mean() if self.intercept else 0.5)
            top, wide = np.abs(self.X.T @ centred).max() / rows, self.X.shape[1] > rows
            count = 100 if self.kind == "lasso" else 20
            self.alphas = top * np.geomspace(1, 1e-2 if wide else 1e-3, count)

    def ours(self, tol: float | None) -> Array:
        """Run zols."""
        penalty = zols.prox.ElasticNet(0, 1) if self.kind == "ridge" else None
        kind = RegressorCV if self.kind == "lasso" else ClassifierCV
        model = kind(penalty, self.alphas, cv=self.cv, fit_intercept=self.intercept, tol=tol)
        return -model.fit(self.X, self.y).scores_.mean(axis=1)

    def peers(self) -> dict[str, list[Fit]]:
        """Give each peer in each way that could be its fastest. The first is its default."""
        if self.kind == "lasso":
            X = laid_out(self.X, True)
            peers: dict[str, list[Fit]] = {"scikit-learn": [partial(self._lasso, X)]}
            if find_spec("celer"):
                peers["celer"] = [partial(self._celer, X)]
            return peers
        solvers = ["liblinear", "saga"] if self.kind == "l1" else ["lbfgs", "newton-cg"]
        solvers += ["newton-cholesky"] * (self.kind == "ridge" and self.X.shape[1] <= 1000)
        return {"scikit-learn": [partial(self._logistic, solver) for solver in solvers]}

    def _lasso(self, X: Any, tol: float | None) -> Array:
        given = {} if tol is None else {"tol": tol, "max_iter": _MANY}
        model = linear_model.LassoCV(alphas=self.alphas, cv=self.cv, **given).fit(X, self.y)
        return model.mse_path_.mean(axis=1) / 2

    def _celer(self, X: Any, tol: float | None) -> Array:
        """Do as celer's LassoCV does, which recent versions of scikit-learn cannot construct."""
        from celer import celer_path

        def fit(A: Any, y: Array, alphas: Array) -> tuple[Array, Array]:
            mean = np.ravel(A.mean(axis=0))
            given: dict[str, Any] = {"tol": tol or 1e-4, "max_iter": 100}
            if sparse.issparse(A):
                given |= {"X_offset": mean, "X_scale": np.ones(mean.size)}
            else:
                A = np.asfortranarray(A - mean)
            w = celer_path(A, y - y.mean(), "lasso", alphas=alphas, prune=1, **given)[1]
            return w, y.mean() - mean @ w

        errors = np.zeros(self.alphas.size)
        for train, test in self.cv:
            w, intercepts = fit(X[train], self.y[train], self.alphas)
            errors += np.mean((X[test] @ w + intercepts - self.y[test, None]) ** 2, axis=0)
        fit(X, self.y, self.alphas[[errors.argmin()]])
        return errors / FOLDS / 2

    def _logistic(self, solver: str, tol: float | None) -> Array:
        model = linear_model.LogisticRegressionCV(
            Cs=1 / (self.alphas * self._trained),
            l1_ratios=[float(self.kind == "l1")],
            fit_intercept=self.intercept,
            cv=self.cv,
            scoring="neg_log_loss",
            solver=solver,
            random_state=0,
        )
        # Before version 1.8 it is this argument that chooses the penalty.
        if model.get_params().get("penalty") == "l2":
            model.set_params(penalty="l1" if self.kind == "l1" else "l2", l1_ratios=None)
        if tol is not None:
            # The clock cannot stop a fit, and on raw columns the l1 solvers would go on for hours.
            model.set_params(tol=tol, max_iter=1000 if self.kind == "l1" else _MANY)
        scores = model.fit(self.X, self.y).scores_
        scores = next(iter(scores.values())) if isinstance(scores, dict) else scores
        return -np.reshape(scores, (FOLDS, -1)).mean(axis=0)


class SingleFit:
    """A Tweedie model with an elastic net, or Cox's with an l1 term. A fit gives x."""

    def __init__(self, table: Table, share: float) -> None:
        self.cox, self.X, self.y = table.kind == "cox", laid_out(table.X, True), table.y
        self.loss = self._loss()
        self.start = np.zeros(self.loss.x_shape)
        if not self.cox:
            self.start[-1] = np.log(self.y.mean())
        self.alpha = share * np.abs(self.loss.grad(self.start)).max()
        self.ridge = 0.0 if self.cox else self.alpha * (1 - _L1_SHARE) / _L1_SHARE

    def value(self, x: Array) -> float:
        """Give F."""
        w = x[: self.X.shape[1]]
        return float(self.loss(x) + self.alpha * np.abs(w).sum() + self.ridge * w @ w / 2)

    def ours(self, tol: float | None) -> Array:
        """Run zols."""
        if self.cox:
            return zols.minimize(self._loss(), self.start, prox=zols.prox.L1(self.alpha), tol=tol).x
        model = Regressor(alpha=self.alpha, ridge=self.ridge, loss="tweedie", tol=tol)
        return np.r_[model.fit(self.X, self.y).coef_, model.intercept_]

    def peers(self) -> dict[str, list[Fit]]:
        """Give the peer, if it is installed."""
        name, fit = ("skglm", self._skglm) if self.cox else ("glum", self._glum)
        return {name: [fit]} if find_spec(name) else {}

    def _loss(self) -> Any:
        if self.cox:
            return zols.losses.Cox(self.X, *self.y.T)
        return zols.losses.Tweedie(self.X, self.y, intercept=True)

    def _glum(self, tol: float | None) -> Array:
        import glum

        model = glum.GeneralizedLinearRegressor(
            alpha=self.alpha + self.ridge,
            l1_ratio=_L1_SHARE,
            family=glum.TweedieDistribution(1.5),
            gradient_tol=tol,
        )
        return np.r_[model.fit(self.X, self.y).coef_, model.intercept_]

    def _skglm(self, tol: float | None) -> Array:
        from skglm import datafits, penalties, solvers

        datafit, X, y = datafits.Cox(use_efron=True), self.X, np.asfortranarray(self.y, float)
        solver = solvers.ProxNewton(max_iter=1000, tol=tol or 1e-4, fit_intercept=False)
        if sparse.issparse(X):
            datafit.initialize_sparse(X.data, X.indptr, X.indices, y)
        else:
            datafit.initialize(X, y)
        return solver.solve(X, y, datafit, penalties.L1(self.alpha))[0]
