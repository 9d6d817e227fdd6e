"""Run zols, SLSQP and trust-constr on problems with constraints.

cutest: the problems of at most --maxdim variables and 20 constraints, in S2MPJ's translation, with
exact first derivatives. All solvers have default options but for maxiter=1000. SLSQP-tight also
has ftol=1e-10. A point is feasible if no constraint is violated by more than 1e-6. f* is the
lowest value that any solver returns at a point feasible to 1e-8, or else to 1e-6. A solver has
solved a problem if its point is feasible and f - f* <= 1e-5 max(1, |f*|). Calls are values plus
gradients of f. SciPy's results are cached, since the problems are slow to evaluate.

portfolio: caps, a budget and ten sector limits. Ten times the size is run by zols alone.
"""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.harness.cache import cached
from benchmarks.harness.memory import peak_vectors
from benchmarks.problems import constrained
from benchmarks.problems.constrained import MAXDIM, Constrained

FEASIBLE, STRICT, TOLERANCE = 1e-6, 1e-8, 1e-5
# The default keeps a first run, which fills the cache, within a few minutes.
_MAXDIM = 4
_PEERS: dict[str, tuple[str, dict[str, Any]]] = {
    "SLSQP": ("SLSQP", {}),
    "SLSQP-tight": ("SLSQP", {"ftol": 1e-10}),
    "trust-constr": ("trust-constr", {}),
}


class Run(NamedTuple):
    """What a solver returned, judged from outside, and what that took."""

    value: float
    violation: float
    success: bool
    calls: int
    constraint_calls: int
    seconds: float


def run(solver: str, problem: Constrained) -> Run:
    """Run one of SciPy's solvers or a method of zols."""
    counts: Counter[str] = Counter()

    def counted(function: Callable[..., Any], kind: str) -> Callable[..., Any]:
        return lambda x: counts.update([kind]) or function(x)

    constraints = [
        optimize.NonlinearConstraint(counted(c.fun, "c"), c.lb, c.ub, counted(c.jac, "c"))
        if hasattr(c, "fun")
        else c
        for c in problem.constraints
    ]
    method, options = _PEERS.get(solver, (solver, {}))
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            result = (optimize.minimize if solver in _PEERS else zols.minimize)(
                counted(problem.fun, "f"),
                problem.x0,
                jac=counted(problem.jac, "f"),
                method=method,
                bounds=problem.bounds,
                constraints=constraints,
                options={"maxiter": 1000, **options},
            )
        except (ValueError, np.linalg.LinAlgError):
            if solver not in _PEERS:
                raise
            return Run(np.inf, np.inf, False, counts["f"], counts["c"], np.nan)
        seconds, value = time.perf_counter() - began, float(problem.fun(result.x))
        violation = problem.violation(result.x) if np.isfinite(value) else np.inf
    return Run(value, violation, bool(result.success), counts["f"], counts["c"], seconds)


def verdicts(runs: dict[str, Run]) -> dict[str, bool]:
    """Tell which runs are feasible, and reach the lowest feasible value among them."""
    feasible = {name: run for name, run in runs.items() if run.violation <= FEASIBLE}
    strict = [run for run in feasible.values() if run.violation <= STRICT]
    best = min((run.value for run in strict or feasible.values()), default=np.nan)
    limit = best + TOLERANCE * max(1.0, abs(best))
    return {name: name in feasible and run.value <= limit for name, run in runs.items()}


def summary(results: dict[str, dict[str, Run]], ours: str) -> str:
    """Count each solver's successes, and compare the calls where SLSQP solves a problem too."""
    solved = {name: verdicts(runs) for name, runs in results.items()}
    anyone, rows = sum(any(verdict.values()) for verdict in solved.values()), []
    for solver in next(iter(results.values())):
        count = sum(verdict[solver] for verdict in solved.values())
        own = [runs[solver] for runs in results.values()]
        both = [results[name] for name, got in solved.items() if got[solver] and got["SLSQP"]]
        pairs = [(runs[solver], runs["SLSQP"]) for runs in both]
        ratios = (
            [a.calls / b.calls for a, b in pairs],
            [a.constraint_calls / b.constraint_calls for a, b in pairs if b.constraint_calls],
        )
        rows.append(
            [
                solver,
                f"{count} ({count / max(anyone, 1):.1%})",
                str(sum(run.success and run.violation > FEASIBLE for run in own)),
                *(f"{geometric_mean(each):.2f}" if each else "" for each in ratios),
            ]
        )
    header = [f"{anyone} problems that some solver solves", "solved", "success while infeasible"]
    table = console.table([*header, "calls / SLSQP's", "constraint calls / SLSQP's"], rows)
    missed = [name for name, got in solved.items() if any(got.values()) and not got[ours]]
    lost = {
        "ends with success at a higher local minimum": [
            n for n in missed if results[n][ours].success
        ],
        "fails where another solver does not": [n for n in missed if not results[n][ours].success],
    }
    lines = [f"{ours} {how}: {', '.join(names) or 'none'}" for how, names in lost.items()]
    return "\n".join([table, "", *lines])


def _peers_on(problem: Constrained, peers: Sequence[str]) -> dict[str, Run]:
    return {solver: run(solver, problem) for solver in peers}


def cutest(names: Sequence[str], ours: str, details: bool, peers: Sequence[str]) -> str:
    """Run every solver on each problem."""
    results = {}
    for done, name in enumerate(names):
        console.progress(done, len(names), name)
        problem = constrained.cutest_problem(name)
        key = f"{name} {peers} {_PEERS} {version('scipy')} {version('optiprofiler')}"
        known = cached(key, constrained.__file__, partial(_peers_on, problem, peers))
        results[name] = {ours: run(ours, problem)} | {s: Run(*each) for s, each in known.items()}
    rows = [
        [
            name,
            *(
                f"{r.value:.8g}, {r.violation:.0e}, {r.calls}{'!' * (not r.success)}"
                for r in runs.values()
            ),
        ]
        for name, runs in results.items()
    ]
    table = console.table(["Value, violation, calls; ! is a failure", ours, *peers], rows)
    return f"{table}\n\n" * details + summary(results, ours)


def portfolios(n: int, ours: str) -> str:
    """Time the portfolio against SLSQP, and at ten times the size."""
    small, large = constrained.portfolio(n), constrained.portfolio(10 * n)
    peer, rows = run("SLSQP", small), []
    for solver, problem in (("SLSQP", small), (ours, small), (ours, large)):
        got = peer if solver == "SLSQP" else run(solver, problem)
        memory = solver == ours and peak_vectors(partial(run, ours, problem), problem.x0)
        rows.append(
            [
                f"{solver}, {problem.name}",
                f"{got.value:.10f}",
                f"{got.violation:.0e}",
                str(got.calls),
                f"{got.seconds:.2f}",
                f"{got.seconds / peer.seconds:.3f}" if problem is small else "",
                f"{memory:.0f}" if memory else "",
            ]
        )
    header = ["", "f", "violation", "calls", "seconds", "time / SLSQP's", "memory / x's"]
    return console.table(header, rows)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("constrained", __doc__, "two variables, and a portfolio of 100")
    console.add_names(parser, "part", ["cutest", "portfolio"], ["cutest", "portfolio"])
    console.add_names(parser, "peer", list(_PEERS), list(_PEERS))
    parser.add_argument("--method", choices=["zo-agd", "zo-gd", "zo-lbfgs"], default="zo-agd")
    parser.add_argument(
        "--maxdim", type=int, default=_MAXDIM, help=f"at most {MAXDIM}; default: {_MAXDIM}"
    )
    parser.add_argument("--problems", type=console.commas, metavar="A,B", help="CUTEst names")
    parser.add_argument("--details", action="store_true", help="print every run's result")
    args = parser.parse_args(argv)
    with threadpool_limits(1):
        if "cutest" in args.parts:
            if not find_spec("optiprofiler"):
                parser.error("optiprofiler is not installed; the extra 'bench' provides it")
            names = args.problems or constrained.cutest_names(2 if args.quick else args.maxdim)
            peers = [peer for peer in _PEERS if peer in ("SLSQP", *args.peers)]
            print(cutest(names, args.method, args.details, peers), end="\n\n")
        if "portfolio" in args.parts:
            print(portfolios(100 if args.quick else 1000, args.method))


if __name__ == "__main__":
    main()
