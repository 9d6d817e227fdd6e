"""Run the default call on problems with a term g(Kx).

images: total-variation denoising and deblurring with x >= 0, against PD3O at the best of several
steps. A solver is done at the first iterate with F - F* <= 1e-6 (F(x0) - F*). F* is the lowest
value of a run of PD3O five times as long as it needs, and is cached. Times come from second runs
that nothing watches.

absolute: a second-order trend filter, and least absolute deviations on raw data, each at three
sizes. The error in F is relative to Clarabel's minimum, through CVXPY.

scaling: denoising at default options, at two sizes ten times apart. It is not run unless named.
"""

import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.harness.cache import cached
from benchmarks.harness.memory import peak_vectors
from benchmarks.peers.primal_dual import pd3o
from benchmarks.problems import composite
from benchmarks.problems.arrays import Array
from benchmarks.problems.composite import Absolute, Image
from zols import prox

_TARGET = 1e-6
# PD3O's steps, for denoising and for deblurring; the length of their trial, and of the reference.
_STEPS = (0.005, 0.01, 0.02, 0.04), (0.5, 1.0, 1.9)
_TRIAL, _REFERENCE = 1500, 6000
# F is computed at every so many iterates.
_EVERY = 10


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def _restore(image: Image, jac: Any = None, **options: Any) -> Any:
    h = prox.TotalVariation(image.weight)
    return zols.minimize(image.fun, image.x0, jac or image.jac, h, bounds=[(0, None)], **options)


def _tune(image: Image, steps: Sequence[float]) -> tuple[float, float, int]:
    """Give F*, PD3O's best step, and the gradients that it needs."""

    def values(step: float, count: int) -> list[float]:
        return [image.total(x) for x in islice(pd3o(image, step), _EVERY - 1, count, _EVERY)]

    trials = {step: values(step, _TRIAL) for step in steps}
    lowest = min(trials, key=lambda step: trials[step][-1])
    trials[lowest] = values(lowest, _REFERENCE)
    best = min(trials[lowest])
    limit = best + _TARGET * (image.total(image.x0) - best)
    needed = {step: np.flatnonzero(np.less_equal(F, limit)) for step, F in trials.items()}
    count, step = min((hits[0], step) for step, hits in needed.items() if hits.size)
    return best, step, _EVERY * int(count + 1)


def race(image: Image, steps: Sequence[float]) -> list[str]:
    """Compare the gradients and the time to the target, and report the default stop."""
    key = f"{image.name} {steps} {_TRIAL} {_REFERENCE}"
    best, step, needed = cached(key, composite.__file__, lambda: _tune(image, steps))
    gap, gradients, seen = image.total(image.x0) - best, [0], []

    def jac(x: Array) -> Array:
        gradients[0] += 1
        return image.jac(x)

    result = _restore(image, jac, callback=lambda x: seen.append((image.total(x), gradients[0])))
    stop = f"{result.njev}, at {(result.fun - best) / gap:.0e}" if result.success else "failed"
    hits = [(nit, count) for nit, (F, count) in enumerate(seen, 1) if F - best <= _TARGET * gap]
    if not hits:
        return [image.name, f"{step:g}", str(needed), "missed", "", "", stop]
    nit, count = hits[0]
    ours = min(_timed(lambda: _restore(image, maxiter=nit))[1] for _ in range(2))
    peer = min(_timed(lambda: deque(islice(pd3o(image, step), needed), 0))[1] for _ in range(2))
    ratios = f"{count / needed:.2f}", f"{ours / peer:.2f}"
    return [image.name, f"{step:g}", str(needed), str(count), *ratios, stop]


def _solve(problem: Absolute) -> Any:
    _, K, target, weight, seen = problem
    h, x0 = prox.Composed(prox.Shift(prox.L1(weight), target), K), np.zeros(K.shape[1])
    if seen is None:
        return zols.minimize(None, x0, prox=h)
    return zols.minimize(lambda x: (x - seen) @ (x - seen) / 2, x0, lambda x: x - seen, h)


def _clarabel(problem: Absolute) -> float:
    """Solve in units that suit Clarabel: orthonormal columns, or a weight inside the norm."""
    import cvxpy as cp

    _, K, target, weight, seen = problem
    x = cp.Variable(K.shape[1])
    if seen is None:
        K = np.linalg.qr(K)[0]
        target = target - K @ (target @ K)
    value = cp.norm1(weight * (K @ x - target))
    value += 0 if seen is None else cp.sum_squares(x - seen) / 2
    cp.Problem(cp.Minimize(value)).solve(cp.CLARABEL)
    return float(value.value)


def absolute(problem: Absolute) -> list[str]:
    """Solve at default options."""
    result, seconds = _timed(lambda: _solve(problem))
    best = cached(problem.name, composite.__file__, lambda: _clarabel(problem))
    entries = problem.K.data if sparse.issparse(problem.K) else problem.K
    memory = peak_vectors(lambda: _solve(problem), entries)
    error = f"{(result.fun - best) / best:.0e}"
    return [problem.name, str(result.status), error, f"{seconds:.2f}", f"{memory:.0f}"]


def scaling(image: Image) -> list[str]:
    """Denoise at default options."""
    result, seconds = _timed(lambda: _restore(image))
    memory = peak_vectors(lambda: _restore(image, maxiter=40), image.seen)
    return [image.name, str(result.status), str(result.njev), f"{seconds:.1f}", f"{memory:.0f}"]


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("composite", __doc__, "images of 48x48, and the smallest other sizes")
    console.add_names(parser, "part", ["images", "absolute", "scaling"], ["images", "absolute"])
    args = parser.parse_args(argv)
    side, factors = (48, [1]) if args.quick else (256, [1, 10, 100])
    with threadpool_limits(1):
        if "images" in args.parts:
            header = ["", "PD3O's step", "its gradients", "ours", "gradients / PD3O's"]
            header += ["time / PD3O's", "default stop: gradients, share of the gap"]
            rows = [race(composite.image(side, blur), _STEPS[blur]) for blur in (False, True)]
            print(console.table(header, rows), end="\n\n")
        if "absolute" in args.parts:
            problems = [composite.trend(400 * factor) for factor in factors]
            problems += [composite.deviations(500 * factor) for factor in factors]
            header = ["", "status", "error in F", "seconds", "memory / K's"]
            print(console.table(header, map(absolute, console.announced(problems))), end="\n\n")
        if "scaling" in args.parts:
            images = [composite.image(size, False) for size in (side, round(side * 10**0.5))]
            header = ["", "status", "gradients", "seconds", "memory / x's"]
            print(console.table(header, map(scaling, images)))


if __name__ == "__main__":
    main()
