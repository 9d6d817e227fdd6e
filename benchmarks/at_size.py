"""Run the default call on models with constraints at size, and on quadratic programs.

models: 22 models in their natural units, at each of --sizes, with first derivatives from CasADi.
The peer is IPOPT at its defaults, with limited memory. With --hessians both get exact Hessians.
The minimum is that of IPOPT with Hessians and tight tolerances, and is cached. Seven models took no
part in tuning the method, and are counted apart.

With --scaling, zols alone runs four models at 1,000 and 10,000 variables: one without a dense row
or column, one with each, and one with both. Memory is the peak that Python and NumPy allocate.

programs: the quadratic programs in the folder --programs, from gradients alone unless --hessians.
The minimum is PIQP's.

Solved means success within --seconds, no violation above 1e-6, and a value at most 1e-6 above the
minimum, relatively. The violation of a row counts relative to its terms, and the value to 1, where
those are larger. A verdict is false if it is success at a point that is infeasible or, for a
program, too high; or if it is "infeasible" or "unbounded". Times are processor times, and their
ratio is a geometric mean over the problems that both solve.
"""

import inspect
import time
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.harness.cache import cached
from benchmarks.harness.memory import peak_vectors
from benchmarks.peers.interior import ipopt, piqp
from benchmarks.problems.arrays import Array
from benchmarks.problems.constrained import Constrained
from benchmarks.problems.programs import program

TUNED = (
    *("oscillator", "pendulum", "rocket", "chain", "gas_oil", "growth", "heating"),
    *("transport", "portfolio", "risk_limit", "cantilever", "concave_fit"),
    *("particle", "catalyst", "cam"),
)
SET_ASIDE = ("epidemic", "moments", "network", "train", "furnace", "hazard", "shortfall")
_SCALED = ("oscillator", "chain", "particle", "risk_limit")
_TOLERANCE = 1e-6
_TIGHT = {"tol": 1e-11, "bound_relax_factor": 0.0}


class Run(NamedTuple):
    """What a solver returned, judged from outside."""

    value: float
    violation: float
    status: int
    seconds: float

    def solved(self, minimum: float, floor: float) -> bool:
        """Tell whether it is right. An error in the value counts relative to at least ``floor``."""
        low = self.value - minimum <= _TOLERANCE * max(abs(minimum), floor)
        return self.status == 0 and self.violation <= _TOLERANCE and low


class Case(NamedTuple):
    """The runs on one problem."""

    name: str
    minimum: float
    convex: bool
    ours: Run
    peer: Run
    counts: str

    def solved(self, run: Run) -> bool:
        """Tell whether one of the runs is right."""
        return run.solved(self.minimum, float(self.convex))

    def false(self, run: Run) -> bool:
        """Tell whether it claims what is not so."""
        wrong = not self.solved(run) if self.convex else run.violation > _TOLERANCE
        return run.status in (4, 5) or (run.status == 0 and wrong)


def judged(problem: Constrained, x: Array, status: int, seconds: float) -> Run:
    """Evaluate a solver's point."""
    worst = np.maximum(problem.bounds.lb - x, x - problem.bounds.ub) / np.maximum(np.abs(x), 1)
    for rows in problem.constraints:
        c, J = (rows.A @ x, rows.A) if hasattr(rows, "A") else (rows.fun(x), rows.jac(x))
        excess = np.maximum(rows.lb - c, c - rows.ub) / np.maximum(abs(J) @ np.abs(x), 1)
        worst = np.append(worst, excess)
    return Run(float(problem.fun(x)), float(worst.clip(0).max()), status, seconds)


def ours(problem: Constrained, seconds: float, hessians: bool) -> tuple[Run, str]:
    """Run the default call, and give its iterations and gradients too."""
    _, fun, jac, x0, bounds, constraints, hess = problem
    began = time.process_time()

    def limit(x: Array) -> None:
        if time.process_time() - began > seconds:
            raise StopIteration

    given = {"bounds": bounds, "constraints": constraints, "hess": hess if hessians else None}
    result = zols.minimize(fun, x0, jac, callback=limit, **given)
    spent = time.process_time() - began
    return judged(problem, result.x, result.status, spent), f"{result.nit}, {result.njev}"


def _peer(problem: Constrained, x: Array, success: bool, seconds: float) -> Run:
    return judged(problem, x, 0 if success else 2, seconds)


def builder(name: str) -> Callable[[int], Any]:
    """Give the function that makes a model."""
    from benchmarks.problems import allocation, control

    return getattr(control, name, None) or getattr(allocation, name)


def model_case(name: str, size: int, seconds: float, hessians: bool) -> Case:
    """Run both solvers on a model."""
    model = builder(name)(size)
    if hessians and model.twin:
        model = model.twin()
    problem = model.for_scipy(f"{name} {size}", hessians)

    def minimum() -> float:
        exact = model.twin() if model.twin else model
        judge, runs = exact.for_scipy(name), list[Run]()
        for strategy in ("adaptive", "monotone"):
            if not any(run.status == 0 for run in runs):
                runs.append(
                    _peer(judge, *ipopt(exact, 2 * seconds, mu_strategy=strategy, **_TIGHT))
                )
        return min(runs, key=lambda run: (max(run.violation, _TOLERANCE**2), run.value)).value

    kind = "exact" if hessians else "limited-memory"
    peer = _peer(problem, *ipopt(model, seconds, hessian_approximation=kind))
    run, counts = ours(problem, seconds, hessians)
    least = cached(problem.name, inspect.getfile(builder(name)), minimum)
    return Case(problem.name, least, False, run, peer, counts)


def program_case(path: Path, seconds: float, hessians: bool) -> Case:
    """Run both solvers on a quadratic program."""
    problem = program(path)
    peer, (run, counts) = _peer(problem, *piqp(problem)), ours(problem, seconds, hessians)
    return Case(problem.name, peer.value, True, run, peer, counts)


def scaling(names: Sequence[str], size: int) -> str:
    """Give the time and the memory at ten times a size, over those at that size."""
    rows = []
    for name in names:
        found = []
        for problem in (builder(name)(n).for_scipy(name) for n in (size, 10 * size)):
            job = partial(ours, problem, np.inf, False)
            run, counts = min((job() for _ in range(2)), key=lambda each: each[0].seconds)
            found.append((run.seconds, peak_vectors(job, problem.x0) * problem.x0.size, counts))
        (time_0, memory_0, small), (time_1, memory_1, large) = found
        rows.append([name, f"{time_1 / time_0:.1f}", f"{memory_1 / memory_0:.1f}", small, large])
    header = ["Ten times the size", "time", "memory", f"nit, njev at {size}", f"at {10 * size}"]
    return console.table(header, rows)


def summary(groups: dict[str, list[Case]], peer: str) -> str:
    """Count what each solver solves, compare their times, and name our misses."""
    rows, missed = [], []
    for label, cases in groups.items():
        both = [case for case in cases if case.solved(case.ours) and case.solved(case.peer)]
        ratios = [case.ours.seconds / case.peer.seconds for case in both]
        rows.append(
            [
                f"{label} ({len(cases)})",
                str(sum(case.solved(case.ours) for case in cases)),
                str(sum(case.solved(case.peer) for case in cases)),
                str(sum(case.false(case.ours) for case in cases)),
                f"{geometric_mean(ratios):.2f}" if ratios else "",
            ]
        )
        missed += [case.name for case in cases if not case.solved(case.ours)]
    header = ["", "zols solves", f"{peer} solves", "zols's false verdicts", f"time / {peer}'s"]
    return f"{console.table(header, rows)}\n\nzols misses: {', '.join(missed) or 'none'}"


def details(cases: list[Case], peer: str) -> str:
    """Give a row for each problem."""

    def shown(case: Case, run: Run) -> str:
        error = (run.value - case.minimum) / (abs(case.minimum) or 1)
        return f"{run.status}, {error:.0e}, {run.violation:.0e}, {run.seconds:.2f}"

    rows = [[c.name, shown(c, c.ours), c.counts, shown(c, c.peer)] for c in cases]
    return console.table(["Status, error, violation, seconds", "zols", "nit, njev", peer], rows)


def _run_all(jobs: dict[str, Callable[[], Case]]) -> list[Case]:
    cases = []
    for done, (label, job) in enumerate(jobs.items()):
        console.progress(done, len(jobs), label)
        cases.append(job())
    return cases


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("at_size", __doc__, "models of about 100 variables only")
    console.add_names(parser, "model", [*TUNED, *SET_ASIDE], [*TUNED, *SET_ASIDE])
    parser.add_argument("--sizes", type=console.commas, default=["100", "1000"], metavar="A,B")
    parser.add_argument("--programs", type=console.folder, metavar="FOLDER", help="run these")
    parser.add_argument("--seconds", type=float, default=10.0, help="for each run; default: 10")
    parser.add_argument("--hessians", action="store_true", help="give exact second derivatives")
    parser.add_argument("--scaling", action="store_true", help="compare two sizes instead")
    parser.add_argument("--details", action="store_true", help="print every run's result")
    args = parser.parse_args(argv)
    peer, package = ("PIQP", "piqp") if args.programs else ("IPOPT", "casadi")
    if not find_spec(package):
        parser.error(f"{package} is not installed; the extra 'bench' provides it")
    if args.scaling:
        with threadpool_limits(1):
            print(scaling(_SCALED, 100 if args.quick else 1000))
        return
    settings, sizes = (args.seconds, args.hessians), [100] if args.quick else args.sizes
    if args.programs:
        paths = sorted(args.programs.glob("*.mat"))
        jobs = {"programs": {p.stem: partial(program_case, p, *settings) for p in paths}}
    else:
        jobs = {
            label: {
                f"{name} {size}": partial(model_case, name, int(size), *settings)
                for name in names
                if name in args.models
                for size in sizes
            }
            for label, names in (("used in tuning", TUNED), ("set aside", SET_ASIDE))
        }
    with threadpool_limits(1):
        groups: dict[str, list[Case]] = {label: _run_all({**own}) for label, own in jobs.items()}
    if args.details:
        print(details([case for cases in groups.values() for case in cases], peer), end="\n\n")
    print(summary(groups, peer))


if __name__ == "__main__":
    main()
