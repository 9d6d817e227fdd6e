"""Time the built-in losses against plain callables, scikit-learn and skglm, at equal accuracy.

Each solver gets the loosest of its own tolerances, in steps of half a decade, at which it returns
F - F* <= 1e-8 (F(0) - F*). A time is the best of several runs, with one BLAS thread. Ours includes
building the loss. A peer gets the matrix in the layout that it prefers, and is compiled beforehand.
A miss (-) is a solver that did not get there within the time allowed for one run.

The generated problems have 20 normal entries in each row, and a true model that uses one feature
in twenty. Their l1 weight is a tenth of the smallest that gives all zeros.
"""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from statistics import geometric_mean
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.harness.watcher import GAP, target_value
from benchmarks.problems.arrays import Array
from benchmarks.problems.objectives import LeastSquares, Logistic
from benchmarks.problems.problem import Problem
from benchmarks.problems.race import real_problems
from zols.prox import L1

# A solver set up for one problem: it takes a tolerance, and returns x.
Fit = Callable[[float], Array]

METHODS = ("zo-agd", "zo-lbfgs")
PEERS = {"lbfgs": "sklearn", "liblinear": "sklearn", "sklearn-cd": "sklearn", "skglm": "skglm"}
_KINDS = ("ridge", "l1", "lasso")
_AGAINST_CALLABLES = ("mushrooms", "w4a")
_TOLERANCES = 10.0 ** np.arange(0, -14.1, -0.5)
_REPEATS, _ENOUGH_SECONDS = 7, 1.0


def generated(size: int, seed: int = 0) -> list[Problem]:
    """Draw a square sparse matrix, and give the three kinds of problem on it.

    Examples
    --------
    >>> [problem.name for problem in generated(100)]
    ['sparse-100/ridge', 'sparse-100/l1', 'sparse-100/lasso']
    """
    rng = np.random.default_rng(seed)
    places = np.repeat(np.arange(size), 20), rng.integers(size, size=20 * size)
    A = sparse.csr_array((rng.standard_normal(20 * size), places), shape=(size, size))
    b = A @ (rng.standard_normal(size) * (rng.random(size) < 0.05)) + rng.normal(0, 0.3, size)
    signs = np.where(b > 0, 1.0, -1.0)

    def problem(kind: str, smooth: Logistic | LeastSquares) -> Problem:
        x0 = np.zeros(size)
        prox = None if kind == "ridge" else L1(np.abs(smooth.jac(x0)).max() / 10)
        return Problem(f"sparse-{size}/{kind}", smooth, x0, prox, kind, A, smooth.targets)

    return [
        problem("ridge", Logistic(A, signs, ridge=1 / size)),
        problem("l1", Logistic(A, signs)),
        problem("lasso", LeastSquares(A, b)),
    ]


def _weight(problem: Problem) -> float:
    """Give the weight of the penalty beside the mean loss, as zols and the peers scale it."""
    rows = problem.matrix.shape[0]
    if not isinstance(problem.prox, L1):
        return 1 / rows
    return problem.prox.weight / (2 * rows if problem.kind == "lasso" else 1)


def ours(problem: Problem, method: str, seconds: float, plain: bool = False) -> Fit:
    """Set zols up with a loss, or with the problem's own ``fun`` and ``jac``."""
    A, y, weight = problem.matrix, problem.targets, _weight(problem)
    # gtol is absolute, so the tolerances start from the size of the gradient.
    unit = np.abs(problem.jac(problem.x0)).max()
    solve = partial(zols.minimize, x0=problem.x0, method=method, maxtime=seconds)

    def fit(tol: float) -> Array:
        if plain:
            return solve(problem.fun, jac=problem.jac, prox=problem.prox, tol=tol * unit).x
        if problem.kind == "lasso":
            loss = zols.losses.LeastSquares(A, np.asarray(y))
            return solve(loss, prox=L1(weight), tol=tol * unit / (2 * A.shape[0])).x
        logistic = zols.losses.Logistic(A, y, ridge=weight * (problem.kind == "ridge"))
        return solve(logistic, prox=problem.prox, tol=tol * unit).x

    return fit


def peer(problem: Problem, name: str) -> list[Fit]:
    """Set a peer up in each way that could be its fastest; in none if it cannot solve this."""
    A, y, weight, kind = problem.matrix, problem.targets, _weight(problem), problem.kind
    by_columns = name == "sklearn-cd" or (name == "skglm" and kind != "ridge")
    # A Gram matrix is worth trying where it is small.
    grams = [False, True] if kind == "lasso" and not sparse.issparse(A) else [False]
    if sparse.issparse(A):
        A = (sparse.csc_matrix if by_columns or name == "skglm" else sparse.csr_matrix)(A)
        A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    elif by_columns:
        A = np.asfortranarray(A)
    if name == "skglm":
        # Its Gram solver divides by the length of each column.
        grams = [gram for gram in grams if not gram or A.any(axis=0).all()]
        return [partial(_skglm, A, y, kind, weight, gram) for gram in grams]
    if (name == "sklearn-cd") != (kind == "lasso") or (name, kind) == ("lbfgs", "l1"):
        return []
    return [partial(_sklearn, A, y, kind, weight, name, gram) for gram in grams]


def _sklearn(A: Any, y: Any, kind: Any, weight: float, name: str, gram: bool, tol: float) -> Array:
    from sklearn.linear_model import Lasso, LogisticRegression

    common = {"fit_intercept": False, "tol": tol, "random_state": 0}
    if kind == "lasso":
        model = Lasso(weight, precompute=gram, copy_X=False, max_iter=100_000, **common)
    else:
        C = 1 / (weight * len(y))
        model = LogisticRegression(C=C, l1_ratio=float(kind == "l1"), solver=name, **common)
        model.set_params(max_iter=10_000)
        # Before version 1.8 it is this argument that chooses the penalty.
        if model.get_params().get("penalty") == "l2" and kind == "l1":
            model.set_params(penalty="l1")
    return model.fit(A, y).coef_.ravel()


def _skglm(A: Any, y: Any, kind: Any, weight: float, gram: bool, tol: float) -> Array:
    from skglm import datafits, penalties, solvers

    datafit, penalty = datafits.Logistic(), penalties.L1(weight)
    if kind == "ridge":
        solver, penalty = solvers.LBFGS(max_iter=10_000, tol=tol), penalties.L2(weight)
    elif kind == "l1":
        solver = solvers.ProxNewton(max_iter=100, tol=tol, fit_intercept=False)
    elif gram:
        datafit = None
        solver = solvers.GramCD(100_000, True, False, tol, fit_intercept=False)
    else:
        datafit = datafits.Quadratic()
        solver = solvers.AndersonCD(max_iter=100, tol=tol, fit_intercept=False)
    return solver.solve(A, y, datafit, penalty)[0]


def _timed(fit: Fit, tol: float) -> tuple[float, Array]:
    start = time.perf_counter()
    x = fit(tol)
    return time.perf_counter() - start, x


def loosest(fit: Fit, problem: Problem, target: float, seconds: float) -> float | None:
    """Find the loosest tolerance that reaches the target, or None if none does in time."""
    for index in range(0, len(_TOLERANCES), 2):
        spent, x = _timed(fit, _TOLERANCES[index])
        if problem.total(x) <= target:
            enough = index and problem.total(fit(_TOLERANCES[index - 1])) <= target
            return _TOLERANCES[index - bool(enough)]
        # The first run may have paid for compilation.
        if spent >= seconds and _timed(fit, _TOLERANCES[index])[0] >= seconds:
            break
    return None


def race(
    problem: Problem, target: float, fits: dict[str, list[Fit]], seconds: float, repeats: int
) -> dict[str, float]:
    """Give each solver's best time, infinite for a miss. They take turns, to share any noise."""
    runs: list[tuple[str, Fit, float, list[float]]] = [
        (name, fit, tol, [])
        for name, variants in fits.items()
        for fit in variants
        if (tol := loosest(fit, problem, target, seconds)) is not None
    ]
    best = {name: math.inf for name, variants in fits.items() if variants}
    for _ in range(repeats):
        for name, fit, tol, past in runs:
            if sum(past) < _ENOUGH_SECONDS or len(past) < 2:
                spent, x = _timed(fit, tol)
                past.append(spent)
                if problem.total(x) <= target:
                    best[name] = min(best[name], spent)
    return best


def _target(problem: Problem) -> float:
    if not problem.name.startswith("sparse-"):
        return target_value(problem)
    # Too large for Newton's method: F* is from scikit-learn, far beyond the accuracy raced to.
    name = {"ridge": "lbfgs", "l1": "liblinear"}.get(str(problem.kind), "sklearn-cd")
    best = problem.total(peer(problem, name)[0](1e-8 if name == "liblinear" else 1e-12))
    return best + GAP * (problem.total(problem.x0) - best)


def _cell(seconds: float | None) -> str:
    return "n/a" if seconds is None else "-" if seconds == math.inf else f"{1e3 * seconds:.2f}"


def _ratio(top: float, bottom: float) -> str:
    return f"{top / bottom:.2f}" if max(top, bottom) < math.inf else "-"


def report(results: dict[str, dict[str, float]], peers: Sequence[str]) -> str:
    """Lay out the milliseconds, and the ratios of zols to callables and to the peers."""
    savings = [
        [f"{name} {method}", _cell(plain), _cell(row[method]), _ratio(plain, row[method])]
        for name, row in results.items()
        for method in METHODS
        if (plain := row.get(f"plain {method}")) is not None
    ]
    parts = [console.table(["Milliseconds", "callables", "loss", "speed-up"], savings)]
    rivals = {
        name: min((row[p] for p in peers if p in row), default=math.inf)
        for name, row in results.items()
    }
    solvers = [*METHODS, *peers]
    rows = [
        [name, *(_cell(row.get(s)) for s in solvers), _ratio(row["zo-lbfgs"], rivals[name])]
        for name, row in results.items()
    ]
    parts.append(console.table(["Milliseconds", *solvers, "zo-lbfgs / best peer"], rows))
    lines = []
    for kind, rival in [("ridge", "lbfgs"), *((kind, "the best peer") for kind in _KINDS)]:
        pairs = [
            (row["zo-lbfgs"], row.get(rival, rivals[name]))
            for name, row in results.items()
            if name.endswith(f"/{kind}")
        ]
        if ratios := [a / b for a, b in pairs if max(a, b) < math.inf]:
            lines.append(
                f"{kind}: zo-lbfgs takes {geometric_mean(ratios):.2f} of the time of {rival} "
                f"(geometric mean of the {len(ratios)} of {len(pairs)} problems that both solve)"
            )
    return "\n\n".join([*parts[not savings :], "\n".join(lines)])


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("losses", __doc__, "a small generated problem, and one short run each")
    console.add_problem_arguments(parser, "results/losses")
    args = parser.parse_args(argv)
    peers = [name for name, module in PEERS.items() if find_spec(module)]
    for name in sorted(set(PEERS) - set(peers)):
        print(f"Skipping {name}: {PEERS[name]} is not installed.")
    if "lbfgs" not in peers:
        parser.error("scikit-learn is needed to read the data and to find the minima")
    console.report_missing_data(args.data)
    problems = [problem for problem in real_problems(args.data) if problem.kind in _KINDS]
    problems += generated(500 if args.quick else 10**5, args.seed)
    problems = console.choose(parser, problems, args.problems)

    results = {}
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for problem in console.announced(problems):
            seconds = 0.2 if args.quick else 8.0 if problem.x0.size >= 10**5 else 2.0
            fits = {method: [ours(problem, method, seconds)] for method in METHODS}
            if problem.name.startswith(_AGAINST_CALLABLES):
                fits |= {f"plain {m}": [ours(problem, m, 3 * seconds, True)] for m in METHODS}
            fits |= {name: peer(problem, name) for name in peers}
            repeats = 1 if args.quick else _REPEATS
            results[problem.name] = race(problem, _target(problem), fits, seconds, repeats)
    text = report(results, peers)
    print(text)
    if args.quick:
        print("A quick run: these figures are only a check.")
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "tables.md").write_text(text + "\n")


if __name__ == "__main__":
    main()
