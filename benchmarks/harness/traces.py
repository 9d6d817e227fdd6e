"""Record the gap and the step of each method, iteration by iteration, against its calls."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from benchmarks.harness.watcher import GAP, Finished
from benchmarks.peers import baselines
from benchmarks.peers.libraries import UNSTOPPED
from benchmarks.peers.reference import minimum
from benchmarks.problems.arrays import Array
from benchmarks.problems.problem import Problem
from zols import minimize

# A trace ends here, somewhat past the gap at which methods are compared.
FLOOR = 1e-10

Record = Callable[[Array, float], None]
Method = Callable[[Problem, Record], None]


class Trace(NamedTuple):
    """One entry per iteration. The gap is F - F* as a share of the initial one."""

    gap: Array
    step: Array
    gradients: Array
    calls: Array

    def cost(self, measure: str, gap: float = GAP) -> float:
        """Return the ``gradients`` or ``calls`` spent to reach the gap, or inf."""
        return float(getattr(self, measure)[self.gap <= gap].min(initial=np.inf))

    def rank(self) -> tuple[float, float]:
        """Order traces by the gradients spent to reach the gap, or else by how near they came."""
        return self.cost("gradients"), float(self.gap.min(initial=1.0))


class _Counted:
    """A smooth function that counts its calls, and allows only so many gradients."""

    def __init__(self, problem: Problem, budget: int) -> None:
        self.smooth, self.budget = problem.smooth, budget
        self.values = self.gradients = 0

    def fun(self, x: Array) -> float:
        self.values += 1
        return self.smooth.fun(x)

    def jac(self, x: Array) -> Array:
        if self.gradients >= self.budget:
            raise Finished
        self.gradients += 1
        return self.smooth.jac(x)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.smooth, name)


def trace(method: Method, problem: Problem, budget: int) -> Trace:
    """Run a method for a budget of gradients. Measuring the gap costs it no calls."""
    best = minimum(problem)
    initial = problem.total(problem.x0) - best
    counted = _Counted(problem, budget)
    rows = []

    def record(x: Array, step: float) -> None:
        gap = (problem.total(x) - best) / initial
        if np.isfinite(gap):
            rows.append((gap, step, counted.gradients, counted.gradients + counted.values))
        if not FLOOR < gap < np.inf:
            raise Finished

    with suppress(Finished), np.errstate(all="ignore"):
        method(replace(problem, smooth=counted), record)
    return Trace(*np.array(rows, dtype=float).reshape(-1, 4).T)


def compare(problem: Problem, budget: int) -> dict[str, Trace]:
    """Trace every method that suits the problem. Of a method's settings, the best is kept."""
    return {
        name: min((trace(method, problem, budget) for method in settings), key=Trace.rank)
        for name, settings in methods(problem).items()
    }


def methods(problem: Problem) -> dict[str, list[Method]]:
    """Name the methods that suit the problem, each with the settings to try."""
    found = {
        "Alg. 1": [_zols("zo-gd", variant="paper")],
        "Alg. 2": [_zols("zo-agd", variant="paper")],
    }
    if problem.prox is None:
        found |= {
            "GD": [_baseline(baselines.ista)],
            "NAGD": [_baseline(baselines.fista)],
            "AdGD": [_baseline(baselines.adgd)],
            "AdGD-accel": [_baseline(baselines.adgd_accel)],
            "Polyak": [_baseline(baselines.polyak, best=minimum(problem))],
            "Wolfe": [_baseline(baselines.strong_wolfe)],
        }
    else:
        found |= {
            "ISTA": [_baseline(baselines.ista)],
            "FISTA": [_baseline(baselines.fista)],
            "aGRAAL": [_baseline(baselines.agraal)],
            "APDA": [_baseline(baselines.apda, balance=10.0**-k) for k in range(6)],
        }
    return found | {
        "Armijo": [_baseline(baselines.armijo)],
        "FISTA-search": [_baseline(baselines.fista_search)],
        "FISTA-restart": [_baseline(baselines.fista_search, restart=True, growth=1.1)],
        "zo-gd": [_zols("zo-gd")],
        # Accelerated steps alone, since its rivals here are first-order methods.
        "zo-agd-0": [_zols("zo-agd", maxcor=0)],
        "zo-lbfgs": [_zols("zo-lbfgs")],
    }


def _baseline(iterates: Callable[..., baselines.Iterates], **options: Any) -> Method:
    def method(problem: Problem, record: Record) -> None:
        for x, step in iterates(problem, **options):
            record(x, step)

    return method


def _zols(name: str, **options: Any) -> Method:
    options |= UNSTOPPED

    def method(problem: Problem, record: Record) -> None:
        def callback(intermediate_result: OptimizeResult) -> None:
            record(intermediate_result.x, intermediate_result.step)

        minimize(
            problem.fun, problem.x0, problem.jac, problem.prox, name, callback=callback, **options
        )

    return method
