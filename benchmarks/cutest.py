"""Run zo-lbfgs and L-BFGS-B on small CUTEst problems, unconstrained or with bounds.

The problems are S2MPJ's translations (Gratton and Toint), as optiprofiler ships them; most are
not convex. Both solvers have default options and maxfun=1000. L-BFGS-B-tight also has
ftol=gtol=0, to show how much of a difference is due to the stopping rule alone.

The minimum f* is the lowest value that any of them, or a long run of SLSQP, returns. A solver
reaches it if f - f* <= 1e-6 min(f(x0) - f*, max(1, |f*|)), and comes near if
f - f* <= 1e-6 (f(x0) - f*). SciPy's results are cached, since the problems are slow to evaluate.
"""

import logging
import warnings
from collections.abc import Sequence
from functools import cache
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
from benchmarks.harness.solvers import METHODS
from benchmarks.problems.arrays import Array

_TOLERANCE = 1e-6
_BUDGET = {"maxfun": 1000}
_PEER, _TIGHT, _REFERENCE = "L-BFGS-B", "L-BFGS-B-tight", "SLSQP"
_SCIPY: dict[str, tuple[str, dict[str, Any]]] = {
    _PEER: ("L-BFGS-B", _BUDGET),
    _TIGHT: ("L-BFGS-B", _BUDGET | {"ftol": 0.0, "gtol": 0.0}),
    _REFERENCE: ("SLSQP", {"maxiter": 500, "ftol": 1e-15}),
}
# Left out for their cost alone: each sums a hundred terms or more, one by one in Python.
_SLOW = (
    *("ARGLINB", "BENNETT5LS", "CHWIRUT1LS", "ENSOLS", "FBRAIN2LS", "FBRAIN3LS", "GAUSS1LS"),
    *("GAUSS2LS", "GAUSS3LS", "HAHN1LS", "KIRBY2LS", "KOEBHELB", "MAXLIKA", "MUONSINELS"),
    *("NELSONLS", "SPECAN", "VESUVIALS", "VESUVIOLS", "VESUVIOULS"),
)


class Run(NamedTuple):
    """The value at the returned point, the calls, and how many fell outside the bounds."""

    value: float
    calls: int
    outside: int


class Case:
    """A problem with optiprofiler's ``fun``, ``grad``, ``x0``, ``xl`` and ``xu``, to be solved."""

    def __init__(self, problem: Any) -> None:
        self.lower, self.upper = problem.xl, problem.xu
        self.x0 = np.clip(problem.x0, self.lower, self.upper)
        # Runs of L-BFGS-B retrace each other, and evaluation takes nearly all of the time.
        self._fun = cache(lambda point: problem.fun(np.array(point)))
        self._jac = cache(lambda point: problem.grad(np.array(point)))
        self.start = self._fun(tuple(self.x0))

    def solve(self, name: str) -> Run:
        """Run one of SciPy's solvers or a method of zols."""
        outside = []

        def visit(x: Array) -> tuple[float, ...]:
            outside.append(self._is_outside(x))
            return tuple(x)

        method, options = _SCIPY.get(name, (name, _BUDGET))
        minimize = optimize.minimize if name in _SCIPY else zols.minimize
        bounded = np.isfinite([self.lower, self.upper]).any()
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            x = minimize(
                lambda x: self._fun(visit(x)),
                self.x0,
                jac=lambda x: self._jac(visit(x)).copy(),
                method=method,
                bounds=optimize.Bounds(self.lower, self.upper) if bounded else None,
                options=options,
            ).x
            value = self._fun(tuple(np.clip(x, self.lower, self.upper)))
        return Run(value if np.isfinite(value) else np.inf, len(outside), sum(outside))

    def _is_outside(self, x: Array) -> bool:
        return bool((x < self.lower).any() or (x > self.upper).any())


def verdicts(start: float, runs: dict[str, Run], strict: bool = True) -> dict[str, bool]:
    """Tell which runs reach the lowest value among them or, if not ``strict``, come near it."""
    best = min(start, *(run.value for run in runs.values()))
    scale = min(start - best, max(1.0, abs(best))) if strict else start - best
    return {name: run.value - best <= _TOLERANCE * scale for name, run in runs.items()}


def summary(results: dict[str, tuple[float, dict[str, Run]]], ours: str) -> str:
    """Count each solver's successes, and name the problems on which they differ."""
    reached = {name: verdicts(*result) for name, result in results.items()}
    near = [verdicts(*result, strict=False) for result in results.values()]
    rows = [
        [
            solver,
            str(sum(verdict[solver] for verdict in reached.values())),
            str(sum(verdict[solver] for verdict in near)),
            str(sum(runs[solver].outside for _, runs in results.values())),
        ]
        for solver in (ours, _PEER, _TIGHT)
    ]
    header = [f"Of {len(results)} problems", "reaches f*", "comes near", "calls outside bounds"]
    lines = [console.table(header, rows), ""]
    for winner, loser in ((ours, _PEER), (_PEER, ours), (_TIGHT, ours)):
        names = [name for name, got in reached.items() if got[winner] and not got[loser]]
        lines.append(f"{winner} reaches f* and {loser} does not: {', '.join(names) or 'none'}")
    shared = [
        runs[ours].calls / runs[_PEER].calls
        for name, (_, runs) in results.items()
        if reached[name][ours] and reached[name][_PEER]
    ]
    if shared:
        lines.append(
            f"Calls until each stops by itself, {ours} over {_PEER}, on the {len(shared)} "
            f"problems where both reach f*: {geometric_mean(shared):.2f}"
        )
    return "\n".join(lines)


def _solve_all(name: str, problem: Any, ours: str) -> tuple[float, dict[str, Run]]:
    case = Case(problem)
    key = f"{name} {version('scipy')} {version('optiprofiler')}"
    known = cached(key, __file__, lambda: {solver: case.solve(solver) for solver in _SCIPY})
    return case.start, {ours: case.solve(ours)} | {s: Run(*run) for s, run in known.items()}


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("cutest", __doc__, "only the problems of at most two variables")
    parser.add_argument("--maxdim", type=int, default=5, help="most variables; default: 5")
    parser.add_argument("--method", choices=METHODS, default="zo-lbfgs")
    parser.add_argument("--problems", type=console.commas, metavar="A,B", help="CUTEst names")
    parser.add_argument("--details", action="store_true", help="print every run's value and calls")
    args = parser.parse_args(argv)
    if not find_spec("optiprofiler"):
        parser.error("optiprofiler is not installed; the extra 'bench' provides it")
    from optiprofiler.problem_libs.s2mpj import s2mpj_load, s2mpj_select

    # It logs each overflow at a far trial point.
    logging.disable(logging.WARNING)
    wanted = {"ptype": "ub", "oracle": 1, "maxdim": 2 if args.quick else args.maxdim}
    names = args.problems or [name for name in s2mpj_select(wanted) if name not in _SLOW]
    results = {}
    with threadpool_limits(1):
        for done, name in enumerate(names):
            console.progress(done, len(names), name)
            try:
                problem = s2mpj_load(name)
            except ModuleNotFoundError as error:
                parser.error(str(error))
            if problem.ptype not in "ub":
                parser.error(f"{name} has constraints other than bounds")
            results[name] = _solve_all(name, problem, args.method)

    if args.details:
        rows = [
            [name, *(f"{run.value:.9g} ({run.calls})" for run in runs.values())]
            for name, (_, runs) in results.items()
        ]
        print(console.table(["Value (calls)", args.method, *_SCIPY], rows), end="\n\n")
    print(summary(results, args.method))


if __name__ == "__main__":
    main()
