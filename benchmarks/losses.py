"""Time the built-in losses on the race's data sets, against plain callables and the specialists.

Each solver gets the loosest of its own tolerances, in steps of half a decade, at which it returns
F - F* <= 1e-8 (F(0) - F*). A time is the best of several runs, with one BLAS thread. Ours includes
building the loss. Each solver gets the matrix in the layout that it prefers, and is compiled
beforehand. A miss (-) is a peer that was still short of the gap after twice the time of another.

The generated problems have 20 normal entries in each row, and a true model that uses one feature
in twenty. Their l1 weight is a tenth of the smallest that gives all zeros.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.harness.tolerances import Check, Fit, against_peers, milliseconds, race
from benchmarks.harness.watcher import GAP, target_value
from benchmarks.peers.specialists import compile_peers, installed_peers, ours, peer
from benchmarks.problems.linear import Model
from benchmarks.problems.objectives import LeastSquares, Logistic
from benchmarks.problems.problem import Problem
from benchmarks.problems.race import real_problems
from zols.prox import L1

_KINDS = ("ridge", "l1", "lasso")
_AGAINST_CALLABLES = ("mushrooms", "w4a")
_REPEATS = 15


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


def callables(problem: Problem) -> Fit:
    """Set zols up with the problem's own ``fun`` and ``jac``."""
    x0, unit = problem.x0, np.abs(problem.jac(problem.x0)).max()
    return lambda tol: [zols.minimize(problem.fun, x0, problem.jac, problem.prox, tol=tol * unit).x]


def accuracy(problem: Problem) -> Check:
    """Give the test of a solution."""
    if problem.name.startswith("sparse-"):
        # Too large for Newton's method: F* is from scikit-learn, far beyond the accuracy raced to.
        fit = peer(Model.of(problem), "scikit-learn")[0]
        best = problem.total(fit(1e-8 if problem.kind == "l1" else 1e-12)[0])
        target = best + GAP * (problem.total(problem.x0) - best)
    else:
        target = target_value(problem)
    return lambda xs: problem.total(xs[0]) <= target


def report(results: dict[str, dict[str, float]], peers: Sequence[str]) -> str:
    """Lay out zols against callables; then against the peers, without and with an l1 penalty."""
    savings = [
        [name, milliseconds(plain), milliseconds(row["zols"]), f"{plain / row['zols']:.2f}"]
        for name, row in results.items()
        if (plain := row.get("callables"))
    ]
    parts = [console.table(["Milliseconds", "callables", "loss", "speed-up"], savings)]
    for smooth in (True, False):
        if own := {name: row for name, row in results.items() if name.endswith("/ridge") == smooth}:
            parts.append(against_peers(own, ["zols"], peers))
    return "\n\n".join(parts[not savings :])


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("losses", __doc__, "a small generated problem, and one short run each")
    console.add_problem_arguments(parser, "results/losses")
    args = parser.parse_args(argv)
    peers = installed_peers()
    if "scikit-learn" not in peers:
        parser.error("scikit-learn is needed to read the data and to find the minima")
    console.report_missing_data(args.data)
    problems = [problem for problem in real_problems(args.data) if problem.kind in _KINDS]
    problems += generated(500 if args.quick else 10**5, args.seed)
    repeats, results = 1 if args.quick else _REPEATS, {}
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for problem in console.announced(console.choose(parser, problems, args.problems)):
            model = Model.of(problem)
            fits = {"zols": ours(model, "zo-agd")}
            if problem.name.startswith(_AGAINST_CALLABLES):
                fits["callables"] = callables(problem)
            compile_peers(model, peers)
            rivals = {name: peer(model, name) for name in peers}
            results[problem.name] = race(fits, rivals, accuracy(problem), repeats)
    text = report(results, peers)
    print(text)
    if args.quick:
        print("A quick run: these figures are only a check.")
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "tables.md").write_text(text + "\n")


if __name__ == "__main__":
    main()
