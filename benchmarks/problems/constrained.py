"""Problems with constraints: CUTEst's small ones, and a portfolio."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from benchmarks.problems.arrays import Array

MAXDIM, MAXCON = 10, 20
# Left out for their cost alone: each evaluation takes a tenth of a second or so in Python.
_SLOW = ("HS105", "HS70", "HS88", "HS89", "HS90", "HS91", "HS92")


class Constrained(NamedTuple):
    """The arguments of ``minimize``."""

    name: str
    fun: Callable[[Array], float]
    jac: Callable[[Array], Array]
    x0: Array
    bounds: Bounds
    constraints: list[Any]
    hess: Callable[[Array], Any] | None = None

    def violation(self, x: Array) -> float:
        """Give the largest violation of a constraint or a bound."""
        sides = [(x, self.bounds)]
        sides += [(c.A @ x if hasattr(c, "A") else c.fun(x), c) for c in self.constraints]
        worst = np.max([np.max(np.maximum(c.lb - v, v - c.ub), initial=0) for v, c in sides])
        return float(worst) if np.isfinite(worst) else np.inf


def cutest_names(maxdim: int = MAXDIM) -> list[str]:
    """Name the problems that have an objective, derivatives and at most 20 constraints."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_select

    names = s2mpj_select({"ptype": "ln", "oracle": 1, "maxdim": maxdim, "maxcon": MAXCON})
    return [name for name in names if name not in _SLOW]


def _remembered(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """Runs retrace each other, and evaluation takes nearly all of the time."""
    known = cache(lambda point: function(np.array(point)))
    return lambda x: np.copy(known(tuple(x)))[()]


def cutest_problem(name: str) -> Constrained:
    """Load a problem, with its equalities and its inequalities apart, as SLSQP wants them."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    # It logs each overflow at a far trial point.
    logging.disable(logging.WARNING)
    p = s2mpj_load(name)
    forms = [
        (p.m_linear_eq, lambda: LinearConstraint(p.aeq, p.beq, p.beq)),
        (p.m_linear_ub, lambda: LinearConstraint(p.aub, -np.inf, p.bub)),
        (
            p.m_nonlinear_eq,
            lambda: NonlinearConstraint(_remembered(p.ceq), 0, 0, _remembered(p.jceq)),
        ),
        (
            p.m_nonlinear_ub,
            lambda: NonlinearConstraint(_remembered(p.cub), -np.inf, 0, _remembered(p.jcub)),
        ),
    ]
    return Constrained(
        name,
        _remembered(p.fun),
        _remembered(p.grad),
        np.clip(p.x0, p.xl, p.xu),
        Bounds(p.xl, p.xu),
        [make() for count, make in forms if count],
    )


def portfolio(n: int, seed: int = 0) -> Constrained:
    """Trade a factor model's variance against return, with caps, a budget and ten sectors."""
    rng = np.random.default_rng(seed)
    exposure = 0.05 * rng.standard_normal((n, 20))
    exposure[:, 0] += 0.15
    own = rng.uniform(0.1, 0.4, n) ** 2
    mean = 0.4 * exposure[:, 0] + 0.02 * rng.standard_normal(n)
    sector = rng.integers(10, size=n)
    mean += 0.004 * sector
    members = sparse.csr_array((np.ones(n), (sector, np.arange(n))))

    def risk(x: Array) -> Array:
        return 5 * (exposure @ (x @ exposure) + own * x)

    return Constrained(
        f"portfolio of {n:,}",
        lambda x: float(x @ (risk(x) / 2 - mean)),
        lambda x: risk(x) - mean,
        np.full(n, 1 / n),
        Bounds(np.zeros(n), np.full(n, 20 / n)),
        [LinearConstraint(np.ones(n), 1, 1), LinearConstraint(members, 0.05, 0.15)],
    )
