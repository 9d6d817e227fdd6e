"""zols and its peers behind one interface, set up so that only the watcher stops them."""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

import zols
from benchmarks.harness.watcher import BUDGET, Finished, Outcome, Watcher, target_value
from benchmarks.peers import libraries
from benchmarks.peers.libraries import UNSTOPPED
from benchmarks.problems.problem import Problem
from zols.prox import L1, Box

METHODS = ("zo-gd", "zo-agd", "zo-lbfgs")
# The arguments of zols.minimize for each name; a number is the pairs kept.
VARIANTS: dict[str, dict[str, Any]] = {
    **{method: {"method": method} for method in METHODS},
    "zo-agd-0": {"method": "zo-agd", "maxcor": 0},
    "zo-lbfgs-10": {"method": "zo-lbfgs", "maxcor": 10},
}
# A solver is not run again on a problem once it has spent this long on it.
_ENOUGH_SECONDS = 1.5


class _Timed(Protocol):
    @property
    def seconds(self) -> float: ...

    @property
    def solved(self) -> bool: ...


_Run = TypeVar("_Run", bound=_Timed)


class Solver(NamedTuple):
    """How to run a solver, the module that it needs, and the types of prox that it takes."""

    solve: Callable[[Problem, Watcher], None]
    module: str
    operators: tuple[type, ...] = (object,)

    def handles(self, problem: Problem) -> bool:
        """Tell whether the solver can be given this problem."""
        return problem.prox is None or isinstance(problem.prox, self.operators)


def run(
    solver: str | Solver, problem: Problem, budget: int = BUDGET, target: float | None = None
) -> Outcome | None:
    """Run one solver once on one problem. Return None if it cannot take the problem.

    ``solver`` is a key of `SOLVERS`, or, say, ``zols_solver("zo-agd", growth=1.2)``.
    """
    if isinstance(solver, str):
        solver = SOLVERS[solver]
    if not solver.handles(problem):
        return None
    import_module(solver.module)
    watcher = Watcher(problem, target_value(problem) if target is None else target, budget)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        start = time.perf_counter()
        with suppress(Finished):
            solver.solve(problem, watcher)
        seconds = time.perf_counter() - start
    if watcher.solved:
        return Outcome(watcher.calls, seconds, True)
    return Outcome(2 * budget, seconds * 2 * budget / max(watcher.calls, 1), False)


def in_turns(
    attempt: Callable[[str], _Run | None], solvers: Sequence[str], repeats: int
) -> dict[str, _Run]:
    """Keep each solver's fastest run. They take turns, so a busy machine slows them alike."""
    runs: dict[str, list[_Run]] = {name: [] for name in solvers}
    for _ in range(repeats):
        for name, past in runs.items():
            if past and (not past[0].solved or sum(o.seconds for o in past) > _ENOUGH_SECONDS):
                continue
            if outcome := attempt(name):
                past.append(outcome)
    return {name: min(past, key=lambda o: o.seconds) for name, past in runs.items() if past}


def race(
    problem: Problem, solvers: Sequence[str], target: float, budget: int = BUDGET, repeats: int = 1
) -> dict[str, Outcome]:
    """Give the fastest run to the target of each solver that can take the problem."""
    return in_turns(lambda name: run(name, problem, budget, target), solvers, repeats)


def installed(name: str) -> bool:
    """Tell whether the named solver's package can be imported."""
    try:
        with warnings.catch_warnings(action="ignore"):
            import_module(SOLVERS[name].module)
    except ImportError:
        return False
    return True


def zols_solver(method: str, **options: Any) -> Solver:
    """Return a method of zols with its stopping rules switched off."""
    options = UNSTOPPED | options

    def solve(problem: Problem, watcher: Watcher) -> None:
        zols.minimize(watcher.fun, problem.x0, watcher.jac, problem.prox, method, **options)

    return Solver(solve, "zols")


SOLVERS = {
    **{name: zols_solver(**arguments) for name, arguments in VARIANTS.items()},
    "L-BFGS-B": Solver(libraries.run_lbfgsb, "scipy.optimize", (L1, Box)),
    "L-BFGS-B-60": Solver(partial(libraries.run_lbfgsb, pairs=60), "scipy.optimize", (L1, Box)),
    "BFGS": Solver(libraries.run_bfgs, "scipy.optimize", ()),
    "PANOC": Solver(libraries.run_panoc, "alpaqa"),
    "copt": Solver(libraries.run_copt, "copt"),
    "copt-accel": Solver(partial(libraries.run_copt, accelerated=True), "copt"),
    "PyProximal": Solver(libraries.run_pyproximal, "pyproximal"),
}
FIRST_ORDER_PEERS = ("copt", "copt-accel", "PyProximal")
QUASI_NEWTON_PEERS = ("L-BFGS-B", "L-BFGS-B-60", "BFGS", "PANOC")
PEERS = QUASI_NEWTON_PEERS + FIRST_ORDER_PEERS
