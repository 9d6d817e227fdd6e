"""Run least_squares and curve_fit beside SciPy's lm (MINPACK) and trf, all at default options.

standard: NIST's 54 starts, if --nist is given, and 31 problems of Moré, Garbow and Hillstrom, a
third of which took no part in tuning. Each runs with a Jacobian and without. Solved means success
with a sum of squares within 1e-6 of the least; a success above that is false. Digits are the least
over the parameters, or over their standard deviations from curve_fit. A call is one residual or one
Jacobian. Ratios are geometric means over the problems that both solve. The Jacobians are complex
steps, which are remembered, so that no time is theirs.

everyday: 24 fits in raw units through curve_fit, each on --draws sets of data. Right means a cost
within 1e-4 of the least that the truth or any solver gives. SciPy's lm takes no bounds and no loss.

sparse: a bundle adjustment and a PDE, with the Jacobian and with its pattern alone. The peer is
stopped after twice our time, or --seconds if that is more. Memory is the peak that Python and NumPy
allocate, which leaves out SuperLU's factors.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.harness.memory import peak_vectors
from benchmarks.harness.timing import best_seconds
from benchmarks.problems import mgh
from benchmarks.problems.arrays import Array
from benchmarks.problems.curves import Curve, curves
from benchmarks.problems.fit import Fit, complex_step
from benchmarks.problems.nist import NIST_HELP, Regression, nist_problems
from benchmarks.problems.sparse_fits import SparseFit, bundle, reaction

_PARTS = "standard", "everyday", "sparse"
_SOLVERS: dict[str, Callable[..., Any]] = {
    "zols": zols.least_squares,
    "lm": partial(optimize.least_squares, method="lm"),
    "trf": optimize.least_squares,
}
_FITTERS: dict[str, Callable[..., Any]] = {
    "zols": zols.curve_fit,
    "lm": partial(optimize.curve_fit, method="lm"),
    "trf": partial(optimize.curve_fit, method="trf"),
}
_SIZES, _QUICK_SIZES = (10_000, 100_000), (300,)


class Run(NamedTuple):
    """One solver on one standard problem."""

    low: bool
    success: bool
    calls: int
    seconds: float
    # Whether the parameters have 6 digits, and the standard deviations 4, where those are known.
    exact: bool
    deviations: bool


def _has_digits(found: Array, certified: Array, digits: int) -> bool:
    return bool(np.all(np.abs(found / certified - 1) <= 10.0**-digits))


def runs(problem: Fit, exact: bool, certified: Regression | None, repeats: int) -> list[Run]:
    """Run each solver."""
    residuals, minimum = problem.residuals, problem.minimum
    assert residuals is not None
    assert minimum is not None
    remembered = cache(lambda key: complex_step(residuals, np.frombuffer(key)))
    calls = 0

    def fun(x: Array) -> Array:
        nonlocal calls
        calls += 1
        return residuals(x)

    def jac(x: Array) -> Array:
        nonlocal calls
        calls += 1
        return remembered(x.tobytes()).copy()

    found = []
    jobs = [
        partial(each, fun, problem.x0, jac if exact else "2-point") for each in _SOLVERS.values()
    ]
    for name, job in zip(_SOLVERS, jobs, strict=True):
        calls = 0
        result = job()
        low = 2 * result.cost - minimum <= 1e-6 * minimum + problem.floor
        run = Run(low, result.success, calls, np.nan, False, False)
        if certified and low:
            model, slopes = (lambda _, *p: fun(np.array(p))), (lambda _, *p: jac(np.array(p)))
            try:
                fitted = _FITTERS[name](
                    model, None, 0 * result.fun, problem.x0, jac=slopes if exact else None
                )
                deviations = _has_digits(np.sqrt(fitted[1].diagonal()), certified.deviations, 4)
            except RuntimeError:
                deviations = False
            run = run._replace(
                exact=_has_digits(result.x, certified.solution, 6), deviations=deviations
            )
        found.append(run)
    return [
        run._replace(seconds=each)
        for run, each in zip(found, best_seconds(jobs, repeats), strict=True)
    ]


def _rows(label: str, table: Sequence[Sequence[Run]], certified: bool) -> Iterator[list[str]]:
    def ratio(i: int, peer: int, field: str) -> str:
        both = [row for row in table if row[i].low and row[peer].low]
        return f"{geometric_mean(getattr(r[i], field) / getattr(r[peer], field) for r in both):.2f}"

    for i, name in enumerate(_SOLVERS):
        own = [row[i] for row in table]
        counts = [sum(run.success and run.low == low for run in own) for low in (True, False)]
        digits = [sum(run.exact for run in own), sum(run.deviations for run in own)]
        cells = [*map(str, counts), *(map(str, digits) if certified else ("", ""))]
        yield [
            f"{label} ({len(own)}): {name}",
            *cells,
            ratio(i, 1, "calls"),
            ratio(i, 2, "seconds"),
        ]


def standard(folder: Path | None, quick: bool) -> str:
    """Give a table for the problems with a Jacobian, and one for those without."""
    others = mgh.mgh_problems()[: 3 if quick else None]
    groups = {
        "NIST": nist_problems(folder)[: 2 if quick else None],
        "MGH, tuned": [each for each in others if each.name not in mgh.SET_ASIDE],
        "MGH, set aside": [each for each in others if each.name in mgh.SET_ASIDE],
    }
    header = ["solved", "false", "6 digits", "4 in sd", "calls / lm's", "time / trf's"]
    tables = []
    for exact in True, False:
        rows: list[list[str]] = []
        for label, problems in groups.items():
            table = []
            for each in problems:
                file = Path(folder or "") / f"{each.name.partition('/')[0]}.dat"
                certified = Regression(file) if label == "NIST" else None
                table.append(runs(each, exact, certified, 1 if quick else 3))
            rows += _rows(label, table, label == "NIST") if table else ()
        tables.append(console.table(["With jac" if exact else "Without jac", *header], rows))
    return "\n\n".join(tables)


def rightness(curve: Curve) -> list[bool]:
    """Tell which of the solvers fit a curve."""

    def cost(p: Array) -> float:
        keywords = {key: value for key, value in curve.keywords.items() if key != "bounds"}
        r = curve.model(curve.t, *p) - curve.y
        # With a budget of one value, SciPy only rates the residuals.
        return float(optimize.least_squares(lambda _: r, 0.0, max_nfev=1, **keywords).cost)

    costs = []
    for fitter in _FITTERS.values():
        try:
            costs.append(cost(fitter(curve.model, curve.t, curve.y, curve.p0, **curve.keywords)[0]))
        except (RuntimeError, TypeError, ValueError):
            costs.append(np.inf)
    return [each <= (1 + 1e-4) * min(cost(curve.truth), *costs) for each in costs]


def everyday(first: int, draws: int) -> str:
    """Count the draws that each solver gets right. Fits that all get right share a row."""
    counts: dict[str, Array] = {}
    for seed in range(first, first + draws):
        for curve in curves(seed):
            counts[curve.name] = counts.get(curve.name, 0) + np.array(rightness(curve), int)
    rows = [[name, *map(str, own)] for name, own in counts.items() if own.min() < draws]
    rows.append([f"each of {len(counts) - len(rows)} others", *[str(draws)] * len(_FITTERS)])
    return console.table([f"Right, of {draws}", *_FITTERS], rows)


def _timed(
    solver: Any, problem: SparseFit, given: dict[str, Any], seconds: float
) -> tuple[float, Any]:
    began = time.process_time()

    def fun(x: Array) -> Array:
        if time.process_time() - began > seconds:
            raise TimeoutError
        return problem.fun(x)

    try:
        result = solver(fun, problem.x0, **given)
    except TimeoutError:
        result = None
    return time.process_time() - began, result


def sparse(sizes: Sequence[int], seconds: float) -> str:
    """Give a row for each problem, size and form of the Jacobian."""
    rows = []
    for problem in (make(n) for make in (bundle, reaction) for n in sizes):
        J = problem.jac(problem.x0 + 1)
        for label, given in ("jac", {"jac": problem.jac}), ("pattern", {"jac_sparsity": J != 0}):
            ours, result = _timed(zols.least_squares, problem, given, np.inf)
            theirs, peer = _timed(optimize.least_squares, problem, given, max(seconds, 2 * ours))
            job = partial(zols.least_squares, problem.fun, problem.x0, **given)
            memory = f"{8 * peak_vectors(job, J.data):.0f}" if label == "jac" else ""
            own = [f"{ours:.1f}", f"{1e6 * ours / J.nnz:.0f}", memory]
            own.append(f"{result.cost:.7g}" + " (failed)" * (not result.success))
            other = [f"{theirs:.1f}", f"{peer.cost:.7g}" if peer else "stopped"]
            rows.append([f"{problem.name}, {label}", *own, *other])
    header = ["", "seconds", "µs an entry", "bytes an entry", "cost", "trf's seconds", "trf's cost"]
    return console.table(header, rows)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("least_squares", __doc__, "a few small problems of each part")
    console.add_names(parser, "part", _PARTS, _PARTS)
    parser.add_argument("--nist", type=console.folder, metavar="FOLDER", help=NIST_HELP)
    parser.add_argument("--seed", type=int, default=1000, help="the first draw; default: 1000")
    parser.add_argument("--draws", type=int, default=20, help="default: 20")
    parser.add_argument("--seconds", type=float, default=10.0, help="default: 10")
    args = parser.parse_args(argv)
    parts = {
        "standard": partial(standard, args.nist, args.quick),
        "everyday": partial(everyday, args.seed, 1 if args.quick else args.draws),
        "sparse": partial(sparse, _QUICK_SIZES if args.quick else _SIZES, args.seconds),
    }
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        print("\n\n".join(parts[name]() for name in args.parts))


if __name__ == "__main__":
    main()
