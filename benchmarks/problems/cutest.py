"""Small CUTEst problems, in S2MPJ's translation (Gratton and Toint) as optiprofiler ships it."""

import inspect
import logging
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from benchmarks.problems.arrays import Array
from benchmarks.problems.fit import Fit

MAXDIM = 5
# Left out for their cost alone: each sums a hundred terms or more, one by one in Python.
_SLOW = (
    *("ARGLINB", "BENNETT5LS", "CHWIRUT1LS", "ENSOLS", "FBRAIN2LS", "FBRAIN3LS", "GAUSS1LS"),
    *("GAUSS2LS", "GAUSS3LS", "HAHN1LS", "KIRBY2LS", "KOEBHELB", "MAXLIKA", "MUONSINELS"),
    *("NELSONLS", "SPECAN", "VESUVIALS", "VESUVIOLS", "VESUVIOULS"),
)


class _DenseRows(np.ndarray):
    """A dense matrix that passes for a sparse one in ``A[row].T.toarray()``, which is a column."""

    def toarray(self) -> Array:
        return np.asarray(self).reshape(-1, 1)


def cutest_names(maxdim: int = MAXDIM) -> list[str]:
    """Name the problems that have a gradient, and no constraints other than bounds."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_select

    names = s2mpj_select({"ptype": "ub", "oracle": 1, "maxdim": maxdim})
    return [name for name in names if name not in _SLOW]


def cutest_problem(name: str) -> Fit:
    """Load a problem. Raise ValueError if there is none of this name, or it has constraints."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    # It logs each overflow at a far trial point.
    logging.disable(logging.WARNING)
    try:
        problem = s2mpj_load(name)
    except ModuleNotFoundError as error:
        raise ValueError(str(error)) from error
    if problem.ptype not in "ub":
        raise ValueError(f"{name} has constraints other than bounds")
    # S2MPJ slices a sparse matrix once for each term of f, which is most of an evaluation's time.
    before = problem.fun(problem.x0)
    for native in inspect.getclosurevars(problem._fun).nonlocals.values():
        if hasattr(native, "A"):
            native.A = native.A.toarray().view(_DenseRows)
    # optiprofiler turns an error in an evaluation into NaN, which would pass for a hard problem.
    if not np.array_equal(problem.fun(problem.x0), before, equal_nan=True):
        raise RuntimeError(f"this version of S2MPJ cannot evaluate {name} with dense rows")
    return as_fit(name, problem)


def as_fit(name: str, problem: Any) -> Fit:
    """Convert a problem with optiprofiler's ``fun``, ``grad``, ``x0``, ``xl`` and ``xu``."""
    # Runs retrace each other, and evaluation takes nearly all of the time.
    fun = cache(lambda point: problem.fun(np.array(point)))
    jac = cache(lambda point: problem.grad(np.array(point)))
    return Fit(
        name,
        lambda x: fun(tuple(x)),
        np.clip(problem.x0, problem.xl, problem.xu),
        lambda x: jac(tuple(x)).copy(),
        Bounds(problem.xl, problem.xu) if np.isfinite([problem.xl, problem.xu]).any() else None,
    )
