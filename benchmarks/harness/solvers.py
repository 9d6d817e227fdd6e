"""zols and its peers behind one interface, set up so that only the watcher stops them."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

import zols
from benchmarks.harness.watcher import BUDGET, Finished, Outcome, Watcher, target_value
from benchmarks.peers import libraries
from benchmarks.peers.libraries import UNSTOPPED
from benchmarks.problems.problem import Problem
from zols.prox import L1, Box

METHODS = ("zo-gd", "zo-agd", "zo-lbfgs")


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
    **{method: zols_solver(method) for method in METHODS},
    "zo-lbfgs-10": zols_solver("zo-lbfgs", maxcor=10),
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
