"""zols and the specialists in linear models, each set up to take a tolerance and give solutions."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

import zols
from benchmarks.problems.arrays import Array
from benchmarks.problems.linear import GROUP, Model

# A solver set up for one model. It returns a row for each weight.
Fit = Callable[[Any], Array]

MODULES = {"skglm": "skglm", "celer": "celer", "scikit-learn": "sklearn"}
# No solver is to stop for lack of iterations.
_MANY = 100_000


def installed_peers() -> list[str]:
    """Give the peers that can be imported, and name the others."""
    peers = [name for name, module in MODULES.items() if find_spec(module)]
    for name in sorted(set(MODULES) - set(peers)):
        print(f"Skipping {name}: {MODULES[name]} is not installed.")
    return peers


def laid_out(A: Any, by_columns: bool) -> Any:
    """Store a matrix by columns or by rows, in the types that compiled code takes as they are."""
    if not sparse.issparse(A):
        return np.asarray(A, order="F" if by_columns else "C")
    A = (sparse.csc_matrix if by_columns else sparse.csr_matrix)(A)
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return A


def ours(model: Model, method: str, by_columns: bool = True, **options: Any) -> Fit:
    """Set zols up. Each call builds the loss and the operator; a tolerance may be None."""
    tall_and_sparse = sparse.issparse(model.A) and model.A.shape[0] > model.A.shape[1]
    A, y, weights = laid_out(model.A, by_columns and not tall_and_sparse), model.y, model.weights
    x0 = np.zeros(A.shape[1])
    # gtol is absolute, so the tolerances start from the size of the gradient.
    unit = model.pull(model.slopes(x0))

    def fit(tol: float | None) -> Array:
        given = {"method": method, "tol": tol and tol * unit, **options}
        h: Any = zols.prox.L1(weights[0])
        if model.kind == "group":
            h = zols.prox.GroupL1(weights[0], 1, shape=(x0.size // GROUP, GROUP))
        if model.kind == "ridge":
            return zols.minimize(zols.losses.Logistic(A, y, ridge=weights[0]), x0, **given).x[None]
        loss = (zols.losses.Logistic if model.logistic else zols.losses.LeastSquares)(A, y)
        if weights.size > 1:
            return zols.path(loss, x0, weights=weights, **given).x
        return zols.minimize(loss, x0, prox=h, **given).x[None]

    return fit


def peer(model: Model, name: str) -> list[Fit]:
    """Set a peer up in each way that could be its fastest; in none if it cannot solve this."""
    A, kind, path = laid_out(model.A, True), model.kind, model.weights.size > 1
    # A Gram matrix is worth trying where it is small.
    grams = [False] if sparse.issparse(A) or A.shape[1] > A.shape[0] else [True, False]
    if name == "celer":
        return [] if kind == "ridge" else [partial(_celer, A, model)]
    if name == "skglm":
        if kind == "ridge" and not sparse.issparse(A):
            A = laid_out(A, False)
        # Its Gram solver divides by the length of each column.
        gram = kind == "lasso" and not path and grams[0] and A.any(axis=0).all()
        ways = [True, False] if gram or kind == "l1" else [False]
        return [partial(_skglm, A, model, way) for way in ways]
    if kind == "lasso":
        return [partial(_coordinate_descent, A, model, gram) for gram in grams]
    solvers = {"ridge": ["lbfgs", "liblinear"], "l1": ["liblinear"], "group": []}[kind]
    return [partial(_logistic, laid_out(A, False), model, solver) for solver in solvers]


def compile_peers(model: Model, names: list[str]) -> None:
    """Have the peers compile what a model needs, on a small one of its kind."""
    A = np.random.default_rng(0).standard_normal((100, 2 * GROUP))
    # Small weights, since a run that has nothing to do would leave the inner loops uncompiled.
    weights = np.array([0.02, 0.01])[: model.weights.size]
    held = sparse.csr_array(A) if sparse.issparse(model.A) else A
    for name in names:
        for fit in peer(Model("", model.kind, held, np.sign(A.sum(axis=1)), weights), name):
            fit(1e-6)


def _coordinate_descent(A: Any, model: Model, gram: bool, tol: float) -> Array:
    from sklearn.linear_model import Lasso, lasso_path

    common = {"precompute": gram, "copy_X": False, "max_iter": _MANY, "tol": tol}
    if model.weights.size > 1:
        return lasso_path(A, model.y, alphas=model.weights, **common)[1].T
    return Lasso(model.weights[0], fit_intercept=False, **common).fit(A, model.y).coef_[None]


def _logistic(A: Any, model: Model, solver: str, tol: float) -> Array:
    from sklearn.linear_model import LogisticRegression

    sparse_fit, C = model.kind == "l1", 1 / (model.weights[0] * model.y.size)
    fit = LogisticRegression(C=C, l1_ratio=float(sparse_fit), solver=solver, tol=tol)
    fit.set_params(fit_intercept=False, random_state=0, max_iter=10_000)
    # Before version 1.8 it is this argument that chooses the penalty.
    if fit.get_params().get("penalty") == "l2" and sparse_fit:
        fit.set_params(penalty="l1")
    return fit.fit(A, model.y).coef_


def _celer(A: Any, model: Model, tol: float) -> Array:
    from celer import celer_path

    common = {"tol": tol, "max_iter": 100, "prune": 1}
    if model.logistic:
        alphas = model.weights * model.y.size
        return celer_path(A, model.y, "logreg", alphas=alphas, use_PN=True, **common)[1].T
    name, groups = ("grouplasso", GROUP) if model.kind == "group" else ("lasso", None)
    return celer_path(A, model.y, name, alphas=model.weights, groups=groups, **common)[1].T


def _skglm(A: Any, model: Model, second_order: bool, tol: float) -> Array:
    """Solve with the Gram matrix or proximal Newton steps, or else by coordinate descent."""
    from skglm import datafits, penalties, solvers

    weight, columns, common = model.weights[0], A.shape[1], {"tol": tol, "fit_intercept": False}
    datafit = datafits.Logistic() if model.logistic else datafits.Quadratic()
    penalty, solver = penalties.L1(weight), solvers.AndersonCD(max_iter=100, **common)
    if model.weights.size > 1:
        return solver.path(A, model.y, datafit, penalty, model.weights)[1].T
    if model.kind == "ridge":
        solver, penalty = solvers.LBFGS(max_iter=10_000, tol=tol), penalties.L2(weight)
    elif model.kind == "group":
        starts = np.arange(0, columns + 1, GROUP, dtype=np.int32)
        groups = starts, np.arange(columns, dtype=np.int32)
        datafit, solver = datafits.QuadraticGroup(*groups), solvers.GroupBCD(**common)
        penalty = penalties.WeightedGroupL2(weight, np.ones(columns // GROUP), *groups)
    elif second_order and model.logistic:
        solver = solvers.ProxNewton(max_iter=100, **common)
    elif second_order:
        datafit, solver = None, solvers.GramCD(_MANY, True, False, **common)
    return solver.solve(A, model.y, datafit, penalty)[0][None]
