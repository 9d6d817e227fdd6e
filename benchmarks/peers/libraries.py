"""Other libraries' solvers, set up so that only the watcher stops them."""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.harness.watcher import Watcher
from benchmarks.problems.arrays import Array
from benchmarks.problems.problem import Problem
from zols.prox import L1, Box

_ENDLESS = 10**9
# Options that switch off the stopping rules of zols; L-BFGS-B needs ftol=0 as well.
UNSTOPPED: dict[str, Any] = {"gtol": 0.0, "maxiter": _ENDLESS, "maxfun": _ENDLESS}


def run_lbfgsb(problem: Problem, watcher: Watcher, pairs: int = 10) -> None:
    """Run L-BFGS-B. An l1 term becomes linear in (u, v) >= 0, where x = u - v."""
    prox, x0, n = problem.prox, problem.x0, problem.x0.size
    options = UNSTOPPED | {"ftol": 0.0, "maxcor": pairs}
    solve = partial(optimize.minimize, method="L-BFGS-B", options=options)
    if not isinstance(prox, L1):
        bounds = optimize.Bounds(prox.lower, prox.upper) if isinstance(prox, Box) else None
        solve(watcher.fun, x0, jac=watcher.jac, bounds=bounds)
        return

    def fun(z: Array) -> float:
        return watcher.fun(z[:n] - z[n:]) + prox.weight * z.sum()

    def jac(z: Array) -> Array:
        gradient = watcher.jac(z[:n] - z[n:])
        return np.concatenate([prox.weight + gradient, prox.weight - gradient])

    split = np.maximum(np.concatenate([x0, -x0]), 0.0)
    solve(fun, split, jac=jac, bounds=optimize.Bounds(0.0, np.inf))


def run_bfgs(problem: Problem, watcher: Watcher) -> None:
    """Run SciPy's BFGS, which keeps a dense inverse Hessian and takes no prox."""
    options = {"gtol": 0.0, "maxiter": _ENDLESS}
    optimize.minimize(watcher.fun, problem.x0, jac=watcher.jac, method="BFGS", options=options)


@cache
def _panoc_problem() -> type:
    """Define the class once, and only if alpaqa is wanted."""
    import alpaqa

    class Composite(alpaqa.UnconstrProblem):
        def __init__(self, problem: Problem, watcher: Watcher) -> None:
            super().__init__(problem.x0.size)
            self.problem, self.watcher = problem, watcher
            self.penalized = problem.prox is not None and not problem.constrained

        def eval_objective(self, x: Array) -> float:
            return self.watcher.fun(x)

        def eval_objective_gradient(self, x: Array, gradient: Array) -> None:
            gradient[:] = self.watcher.jac(x)

        def eval_proximal_gradient_step(
            self, step: float, x: Array, gradient: Array, point: Array, move: Array
        ) -> float:
            point[:] = self.problem.proximal(x - step * gradient, step)
            np.subtract(point, x, out=move)
            return self.problem.penalty(point) if self.penalized else 0.0

    return Composite


def run_panoc(problem: Problem, watcher: Watcher) -> None:
    import alpaqa

    solver = alpaqa.PANOCSolver({"max_iter": _ENDLESS}, alpaqa.LBFGSDirection({"memory": 10}))
    wrapped = alpaqa.Problem(_panoc_problem()(problem, watcher))
    # alpaqa replaces a tolerance of zero by its default.
    solver(wrapped, {"tolerance": 1e-300}, problem.x0.copy(), asynchronous=False)


def run_copt(problem: Problem, watcher: Watcher, accelerated: bool = False) -> None:
    import copt

    copt.minimize_proximal_gradient(
        watcher.fun,
        problem.x0.copy(),
        prox=problem.proximal,
        jac=watcher.jac,
        tol=0.0,
        max_iter=_ENDLESS,
        accelerated=accelerated,
    )


class _Term:
    """A term of the objective as PyProximal sees it: a value, and a ``grad`` or a ``prox``."""

    def __init__(self, value: Callable[[Array], float], **methods: Callable[..., Array]) -> None:
        self.value = value
        vars(self).update(methods)

    def __call__(self, x: Array) -> float:
        return self.value(x)


def run_pyproximal(problem: Problem, watcher: Watcher) -> None:
    primal = import_module("pyproximal.optimization.primal")
    primal.ProximalGradient(
        _Term(watcher.fun, grad=watcher.jac),
        _Term(problem.penalty, prox=problem.proximal),
        problem.x0.copy(),
        backtracking=True,
        acceleration="fista",
        niter=watcher.budget,
    )
