"""Count gradients when the Hessian is given, beside SciPy's trust-exact and trust-krylov.

trust-exact and zols get ``hess``; trust-krylov and zols get ``hessp``. Each runs to its own end:
both with the same gtol, and both with their defaults. A ratio is a geometric mean over the problems
on which both end within 1e-6 of the lowest value, as benchmarks.cutest measures that.

The problems are the smooth ones of benchmarks.race, and Rosenbrock's function. CUTEst's
unconstrained problems of at most five variables are held out: nothing was tuned on them.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from importlib.util import find_spec
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.harness.verdicts import TOLERANCE, scale
from benchmarks.problems.arrays import Array
from benchmarks.problems.cutest import cutest_names
from benchmarks.problems.race import race_problems

_PEERS = {"hess": "trust-exact", "hessp": "trust-krylov"}
_SETTINGS: dict[str, dict[str, float]] = {"gtol=1e-6": {"gtol": 1e-6}, "defaults": {}}
_ITERATIONS = 300


class Twice(NamedTuple):
    """A problem with two derivatives."""

    name: str
    fun: Callable[[Array], float]
    jac: Callable[[Array], Array]
    hess: Callable[[Array], Array]
    x0: Array


class Run(NamedTuple):
    """Where a run ended, and its calls of each function."""

    value: float
    values: int
    gradients: int
    hessians: int


def run(problem: Twice, method: Any, form: str, options: dict[str, float]) -> Run:
    """Run one solver, and count for it."""
    counts = dict.fromkeys(("fun", "jac", form), 0)
    matrix = cache(lambda key: problem.hess(np.frombuffer(key)))
    functions = {"fun": problem.fun, "jac": problem.jac, "hess": problem.hess}
    functions["hessp"] = lambda x, p: matrix(x.tobytes()) @ p  # type: ignore[assignment,misc]

    def counted(name: str) -> Callable[..., Any]:
        def call(*args: Array) -> Any:
            counts[name] += 1
            return functions[name](*args)

        return call

    given = {name: counted(name) for name in counts}
    limited = options | {"maxiter": _ITERATIONS}
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            value = optimize.minimize(x0=problem.x0, method=method, options=limited, **given).fun
        except ValueError:
            # SciPy's methods refuse a Hessian that is not finite.
            if method is zols.minimize:
                raise
            value = np.inf
    return Run(value, *counts.values())


def compare(title: str, problems: Sequence[Twice], details: bool) -> list[list[str]]:
    """Give a row for each form of Hessian and each setting."""
    rows = []
    for form, peer in _PEERS.items():
        for setting, options in _SETTINGS.items():
            solved, both = [0, 0], []
            for problem in console.announced(problems):
                runs = [run(problem, method, form, options) for method in (zols.minimize, peer)]
                low = min(each.value for each in runs)
                margin = TOLERANCE * scale(problem.fun(problem.x0), low)
                near = [each.value - low <= margin for each in runs]
                solved = [count + new for count, new in zip(solved, near, strict=True)]
                both += [runs] * all(near)
                if details:
                    print(problem.name, form, setting, *(each[1:] for each in runs), near)
            ratios = (
                geometric_mean(max(a[i], 1) / max(b[i], 1) for a, b in both) for i in (2, 1, 3)
            )
            label = f"{title}, {peer}, {setting}"
            rows.append(
                [label, *(f"{n}/{len(problems)}" for n in solved), *(f"{r:.2f}" for r in ratios)]
            )
    return rows


def _cutest(name: str) -> Twice | None:
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    problem = s2mpj_load(name)
    fields = problem.fun, problem.grad, problem.hess, problem.x0
    return Twice(name, *fields) if problem.ptype == "u" else None


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("hessians", __doc__, "Rosenbrock's function alone")
    console.add_selection(parser)
    console.add_data(parser)
    parser.add_argument("--cutest", action="store_true", help="also the held-out problems; slow")
    parser.add_argument("--details", action="store_true", help="print the counts of every run")
    args = parser.parse_args(argv)

    derivatives = optimize.rosen, optimize.rosen_der, optimize.rosen_hess
    problems = [Twice(f"rosenbrock-{n}", *derivatives, np.zeros(n)) for n in (2, 5, 20)]
    for each in [] if args.quick else race_problems(args.data, args.seed):
        if each.prox is None:
            problems.append(Twice(each.name, each.fun, each.jac, each.smooth.hess, each.x0))
    with threadpool_limits(1):
        rows = compare("Smooth", console.choose(parser, problems, args.problems), args.details)
        if args.cutest and find_spec("optiprofiler"):
            held_out = [problem for name in cutest_names() if (problem := _cutest(name))]
            rows += compare("CUTEst", held_out, args.details)
    header = [
        "zols / peer",
        "zols solves",
        "the peer solves",
        "gradients",
        "values",
        "Hessian calls",
    ]
    print(console.table(header, rows))


if __name__ == "__main__":
    main()
