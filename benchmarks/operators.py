"""Time each operator's prox beside its counterpart in PyProximal or copt.

Run ``python -m benchmarks.operators [--quick]``. Times are process CPU time with one BLAS thread,
the best of several calls. A ratio below 1 means that zols is faster.
"""

import contextlib
import importlib
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from benchmarks.harness import console
from benchmarks.problems.arrays import Array
from zols import prox

STEP = 0.5
# The modules to import for each peer; the first is handed to the cases.
MODULES = {"pyproximal": ["pyproximal"], "copt": ["copt", "copt.penalty", "copt.constraint"]}


class Case(NamedTuple):
    """An operator, a point, and for each peer a function from its module to the same operator."""

    operator: Any
    v: Array
    peers: dict[str, Callable[[Any], Any]]


def cases(n: int) -> dict[str, Case]:
    """Build the cases, on about n entries. ``case.operator.prox(case.v, STEP)`` is timed."""
    rng = np.random.default_rng(0)
    n = max(n // 20, 1) * 20
    v, normal = rng.standard_normal((2, n))
    side, half = math.isqrt(n), n // 2
    square, matrix = v[: side * side], (side, side)
    groups = np.arange(n).reshape(-1, 10)
    equations = rng.standard_normal((5, n))
    levels = np.repeat(rng.standard_normal(20), n // 20) + 0.1 * v
    cosines = partial(fft.dct, norm="ortho"), partial(fft.idct, norm="ortho")

    def case(operator: Any, point: Array = v, **peers: Callable[[Any], Any]) -> Case:
        return Case(operator, point, peers)

    def pylops() -> Any:
        return importlib.import_module("pylops")

    return {
        "L1": case(prox.L1(1), pyproximal=lambda p: p.L1(1.0), copt=lambda c: c.penalty.L1Norm(1)),
        "L1, complex": case(prox.L1(1), v + 1j * normal, pyproximal=lambda p: p.L1(1.0)),
        "ElasticNet": case(prox.ElasticNet(1, 1)),
        "Pinball": case(prox.Pinball(1, 0.9)),
        "L2": case(prox.L2(1), pyproximal=lambda p: p.Euclidean(1.0)),
        "LInf": case(prox.LInf(100)),
        "SortedL1": case(prox.SortedL1(np.linspace(2, 1, n))),
        "GroupL1, lists": case(
            prox.GroupL1(6, groups), copt=lambda c: c.penalty.GroupL1(6, groups)
        ),
        "GroupL1, axis": case(
            prox.GroupL1(6, 0, shape=(10, n // 10)), pyproximal=lambda p: p.L21(10, 6.0)
        ),
        "SparseGroupL1": case(
            prox.SparseGroupL1(1, 1, 0),
            v.reshape(10, -1),
            pyproximal=lambda p: p.L21_plus_L1(2.0, 0.5),
        ),
        "TV1D, noise": case(prox.TV1D(1), copt=lambda c: c.penalty.FusedLasso(1.0)),
        "TV1D, levels": case(prox.TV1D(10), levels, copt=lambda c: c.penalty.FusedLasso(10.0)),
        "Nuclear": case(
            prox.Nuclear(2 * side**0.5, matrix),
            square,
            pyproximal=lambda p: p.Nuclear(matrix, 2 * side**0.5),
            copt=lambda c: c.penalty.TraceNorm(2 * side**0.5, matrix),
        ),
        # PyProximal's threshold is step * weight, so this weight gives the same one.
        "L0": case(prox.L0(1), pyproximal=lambda p: p.L0(2.0)),
        "MCP": case(prox.MCP(1)),
        "SCAD": case(prox.SCAD(1), pyproximal=lambda p: p.SCAD(1.0)),
        "Box": case(
            prox.Box(-1, 1),
            pyproximal=lambda p: p.Box(-1.0, 1.0),
            copt=lambda c: c.constraint.LinfBall(1.0),
        ),
        "NonNegative": case(prox.NonNegative(), pyproximal=lambda p: p.Box(0.0)),
        "L1Ball": case(
            prox.L1Ball(n / 10),
            pyproximal=lambda p: p.L1Ball(n, n / 10),
            copt=lambda c: c.constraint.L1Ball(n / 10),
        ),
        "L2Ball": case(
            prox.L2Ball(1),
            pyproximal=lambda p: p.EuclideanBall(0.0, 1.0),
            copt=lambda c: c.constraint.L2Ball(1.0),
        ),
        "Simplex": case(
            prox.Simplex(1),
            pyproximal=lambda p: p.Simplex(n, 1.0),
            copt=lambda c: c.constraint.SimplexConstraint(1),
        ),
        "HalfSpace": case(prox.HalfSpace(normal, -n), pyproximal=lambda p: p.HalfSpace(normal, -n)),
        "Affine": case(
            prox.Affine(equations, 1),
            pyproximal=lambda p: p.AffineSet(pylops().MatrixMult(equations), np.ones(5), 5),
        ),
        "PSDCone": case(prox.PSDCone(matrix), square),
        "Symmetric": case(prox.Symmetric(prox.L1(), matrix), square),
        "Blocks": case(
            prox.Blocks([(np.s_[:half], prox.L1(1)), (np.s_[half:], prox.Box(-1, 1))]),
            pyproximal=lambda p: p.VStack([p.L1(1.0), p.Box(-1.0, 1.0)], nn=[half, half]),
        ),
        "Shift": case(prox.Shift(prox.L1(1), normal), pyproximal=lambda p: p.L1(1.0, g=normal)),
        "Orthogonal": case(
            prox.Orthogonal(prox.L1(1), cosines),
            pyproximal=lambda p: p.Orthogonal(p.L1(1.0), pylops().signalprocessing.DCT(n)),
        ),
    }


def best_time(operator: Any, v: Array, repeats: int) -> tuple[float, Array]:
    """Return the least time of a prox, and its result. The first call may compile: it is free."""
    result, best = operator.prox(v, STEP), math.inf
    for _ in range(repeats):
        start = time.process_time()
        operator.prox(v, STEP)
        best = min(best, time.process_time() - start)
    return best, result


def installed_peers() -> dict[str, Any]:
    found = {}
    for peer, names in MODULES.items():
        try:
            found[peer], *_ = map(importlib.import_module, names)
        except ImportError as error:
            print(f"Skipping {peer}: {error}")
    return found


def one_thread() -> contextlib.AbstractContextManager[Any]:
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:
        print("threadpoolctl is not installed, so BLAS may use several threads")
        return contextlib.nullcontext()
    return threadpool_limits(1)


def main() -> None:
    parser = console.parser("operators", __doc__, "use 10**4 entries, not 10**6")
    n, repeats = (10**4, 3) if parser.parse_args().quick else (10**6, 7)
    modules = installed_peers()
    with one_thread(), np.errstate(all="ignore"):
        print(f"n = {n}, best of {repeats}\n")
        print("| Operator | zols, ms | Peer | Peer, ms | Ratio | Largest difference |")
        print("|---|--:|---|--:|--:|--:|")
        for name, (operator, v, peers) in cases(n).items():
            ours, y = best_time(operator, v, repeats)
            rows = []
            for peer in filter(modules.__contains__, peers):
                theirs, other = best_time(peers[peer](modules[peer]), v, repeats)
                ratio = ours / theirs if theirs else math.nan
                difference = np.abs(y.ravel() - other.ravel()).max()
                rows.append(f"{peer} | {1e3 * theirs:.3g} | {ratio:.2f} | {difference:.0e}")
            for row in rows or ["none | | |"]:
                print(f"| {name} | {1e3 * ours:.3g} | {row} |", flush=True)


if __name__ == "__main__":
    main()
