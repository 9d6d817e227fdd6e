"""A cheap problem of any size, on which a solver's own time and memory show."""

import time
from typing import Any

import numpy as np
from scipy import optimize

import zols
from benchmarks.harness.memory import peak_vectors
from benchmarks.harness.solvers import VARIANTS
from benchmarks.peers.libraries import UNSTOPPED
from benchmarks.problems.arrays import Array

PEER = "L-BFGS-B"
ITERATIONS = 100


class Workload:
    """A diagonal quadratic, with a clock that runs only between its calls."""

    def __init__(self, n: int, bounded: bool) -> None:
        rng = np.random.default_rng(0)
        self.curvatures = rng.permutation(np.logspace(0, 6, n))
        self.center = rng.permutation(np.linspace(-1, 1, n))
        self.x0 = np.zeros(n)
        self.bounds = optimize.Bounds(np.full(n, -0.5), np.full(n, 0.5)) if bounded else None
        self._gradients, self._outside, self._left = 0, 0.0, 0.0

    def fun(self, x: Array) -> float:
        """Return the value."""
        self._enter()
        offset = x - self.center
        value = 0.5 * float(offset @ (self.curvatures * offset))
        del offset  # Freeing a large array takes time, which is not the solver's.
        self._left = time.perf_counter()
        return value

    def jac(self, x: Array) -> Array:
        """Return the gradient."""
        self._enter()
        gradient = x - self.center
        gradient *= self.curvatures
        self._gradients += 1
        self._left = time.perf_counter()
        return gradient

    def solve(self, solver: str, iterations: int = ITERATIONS) -> optimize.OptimizeResult:
        """Run L-BFGS-B or a variant of zols."""
        options = UNSTOPPED | {"maxiter": iterations} | ({"ftol": 0.0} if solver == PEER else {})
        given: dict[str, Any] = {"jac": self.jac, "bounds": self.bounds, "options": options}
        if solver == PEER:
            return optimize.minimize(self.fun, self.x0, method=PEER, **given)
        return zols.minimize(self.fun, self.x0, **VARIANTS[solver], **given)

    def own_seconds(self, solver: str, iterations: int = ITERATIONS) -> float:
        """Return the solver's own time per iteration, in one run."""
        self._gradients, self._outside = 0, 0.0
        timed = self.solve(solver, iterations).nit - 1
        return self._outside / max(timed, 1)

    def peak_vectors(self, solver: str, iterations: int = ITERATIONS) -> float:
        """Return the peak memory of a run, in vectors of the size of x."""
        return peak_vectors(lambda: self.solve(solver, iterations), self.x0)

    def _enter(self) -> None:
        if self._gradients >= 2:
            self._outside += time.perf_counter() - self._left
