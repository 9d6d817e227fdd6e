"""Tell whether a result's claim is true, for each kind of problem."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from math import inf, isfinite, nan

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from benchmarks import constrained
from benchmarks.harness import verdicts
from benchmarks.harness.cache import cached
from benchmarks.harness.stops import PEER, REFERENCE, TIGHT, stop, stop_at, takes
from benchmarks.peers.interior import piqp
from benchmarks.problems.arrays import Array
from benchmarks.problems.case import INFEASIBLE, TOLERANCE, UNBOUNDED, Case
from benchmarks.problems.constrained import Constrained
from benchmarks.problems.fit import Fit
from benchmarks.problems.planted import Planted
from benchmarks.scorecard.calls import Finding
from benchmarks.scorecard.records import Truth

# The values that L-BFGS-B gets to find a minimum, as in benchmarks.cutest.
_PEER_VALUES = 1000
# A descent keeps within this share of each entry, or of 1, so that it stays in its basin.
_NEIGHBOURHOOD = 0.01
_SLSQP = "SLSQP-tight"


def of_case(case: Case, result: OptimizeResult) -> Finding:
    """Judge by the known answer."""
    verdict = Truth(case.verdict(result.x, result.status))
    return Finding(verdict, case.total(result.x), nan if case.minimum is None else case.minimum)


def of_planted(problem: Planted, result: OptimizeResult) -> Finding:
    """Judge by the planted answer. The value is the excess over the minimum, in plain units."""
    verdict, errors = problem.verdict(result.x, result.status), problem.errors(result.x)
    if verdict == "unsolved":
        there = problem.kind not in ("infeasible", "unbounded") and max(errors) <= TOLERANCE
        verdict = Truth.FALSE_FAILURE if there else Truth.FAILED
    return Finding(Truth(verdict), errors[0], 0.0)


def of_fit(fit: Fit, known: float | None, result: OptimizeResult) -> Finding:
    """Judge as benchmarks.defaults does. SciPy's solvers run only if no minimum is known."""
    stops = {"zols": stop_at(fit, result, 0, 0)}
    if fit.minimum is None and known is None:
        peers = (name for name in (PEER, TIGHT, REFERENCE) if takes(name, fit))
        stops |= {name: stop(name, fit, _PEER_VALUES) for name in peers}
    ours, verdict, minimum = verdicts.judge(fit, stops, known)["zols"]
    truth = Truth(verdict)
    # Where the minimum is only the lowest value found, a run that reaches it may be right.
    if result.status == UNBOUNDED and (fit.minimum is not None or not verdict.at_minimum):
        truth = Truth.FALSE_UNBOUNDED
    elif result.status == INFEASIBLE:
        truth = Truth.FALSE_INFEASIBLE
    return Finding(truth, ours.value, minimum)


def of_program(problem: Constrained, known: float | None, result: OptimizeResult) -> Finding:
    """Judge a convex quadratic program by PIQP's minimum, as benchmarks.at_size does."""
    minimum = problem.fun(piqp(problem)[0]) if known is None else known
    return _of_constrained(problem, result, minimum, TOLERANCE, lambda x: minimum)


def of_nonlinear(problem: Constrained, known: float | None, result: OptimizeResult) -> Finding:
    """Judge as benchmarks.constrained does, and descend from a success at a higher point."""
    if known is None:
        known = min(_lowest(problem, peer) for peer in ("SLSQP", _SLSQP))
    return _of_constrained(
        problem, result, known, constrained.TOLERANCE, partial(_descend, problem)
    )


def _of_constrained(
    problem: Constrained,
    result: OptimizeResult,
    minimum: float,
    tolerance: float,
    descend: Callable[[Array], float],
) -> Finding:
    value, feasible = float(problem.fun(result.x)), problem.violation(result.x) <= TOLERANCE

    def near(low: float) -> bool:
        return feasible and value - low <= tolerance * max(1.0, abs(low))

    if feasible and (not isfinite(minimum) or minimum - value > tolerance * max(1.0, abs(value))):
        minimum = min(value, descend(result.x))
    if result.success and near(minimum):
        verdict = Truth.SOLVED
    elif result.success:
        verdict = Truth.ELSEWHERE if near(descend(result.x)) else Truth.FALSE_SUCCESS
    elif result.status == INFEASIBLE and isfinite(minimum):
        verdict = Truth.FALSE_INFEASIBLE
    elif near(minimum):
        verdict = Truth.FALSE_FAILURE
    else:
        verdict = Truth.FALSE_UNBOUNDED if result.status == UNBOUNDED else Truth.FAILED
    return Finding(verdict, value, minimum)


def _lowest(problem: Constrained, peer: str) -> float:
    """Give the value at which one of SciPy's solvers ends, if it is feasible there."""

    def solve() -> float:
        run = constrained.run(peer, problem)
        return run.value if run.violation <= constrained.STRICT else inf

    key = repr((problem.name, problem.x0.tolist(), problem.bounds, peer, version("scipy")))
    return float(cached(key, constrained.__file__, solve))


def _descend(problem: Constrained, x: Array) -> float:
    """Give the lowest feasible value that SLSQP finds near x."""
    reach, bounds = _NEIGHBOURHOOD * np.maximum(np.abs(x), 1), problem.bounds
    near = Bounds(np.maximum(bounds.lb, x - reach), np.minimum(bounds.ub, x + reach))
    return _lowest(problem._replace(x0=x, bounds=near), _SLSQP)
