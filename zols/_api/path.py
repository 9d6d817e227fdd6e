"""Regularization paths: one solution for each of a sequence of penalty weights."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from zols._api.minimize import make_engine, make_penalty, solve
from zols._base.checks import scalar
from zols._base.checks import weights as non_negative
from zols._base.types import Array
from zols._base.user import quietly
from zols._base.vectors import is_finite, max_norm
from zols._driver.progress import Table
from zols._engines.engine import Engine
from zols._engines.memory import default_pairs
from zols._problem.space import Space
from zols.prox import L1
from zols.prox._interface import Term

_COLUMNS = {"point": "6d", "weight": "10.3e", "F": "16.9e", "nonzero": "8d", "status": "6d"}
# A weight at which any penalty of ordinary size has done all that it can.
_HUGE = 1e100


def path(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = None,
    prox: Any = None,
    weights: ArrayLike | None = None,
    method: str = "zo-lbfgs",
    *,
    n_weights: int = 50,
    ratio: float = 1e-3,
    args: Any = (),
    bounds: Any = None,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> OptimizeResult:
    """Minimize ``f(x) + weight * h(x)`` for each weight, starting from the previous solutions.

    Parameters
    ----------
    fun, x0, jac, args, bounds
        As for `zols.minimize`.
    prox : operator or callable, optional
        An operator, whose own weights are multiplied by each weight, or a function that makes
        the operator from a weight. The default is ``L1()``.
    weights : array_like, optional
        Solved in the order given; from large to small is fastest. By default they fall
        geometrically from the smallest weight at which all that is penalized is zero.
    method : {'zo-lbfgs', 'zo-agd', 'zo-gd'}
        As for `zols.minimize`. The default gains most from the previous solutions.
    n_weights, ratio : int, float
        The number of default weights, and the last divided by the first.
    options, **keywords
        The options of `zols.minimize`, for each weight. ``disp`` shows the progress of the path.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``weights``, and along them ``x``, ``fun`` and the full ``results``. ``success`` tells
        whether all converged; if not, ``status`` and ``message`` are those of the first that
        failed. ``nit``, ``nfev``, ``njev`` and ``nprox`` are totals.

    Examples
    --------
    >>> import numpy as np, zols
    >>> c = np.array([4.0, 1.5])
    >>> res = zols.path(lambda x: ((x - c) ** 2).sum() / 2, [0, 0], lambda x: x - c,
    ...                 n_weights=3, ratio=0.25)
    >>> res.weights.round(6).tolist(), res.x.round(6).tolist()
    ([4.0, 2.0, 1.0], [[0.0, 0.0], [2.0, 0.0], [3.0, 0.5]])
    """
    given = {**keywords, **(options or {})}
    table = Table(_COLUMNS) if given.pop("disp", False) else None
    walk = _Walk(fun, Space(x0, bounds), jac, _factory(prox), method, args, given)
    if weights is None:
        if not isinstance(n_weights, int | np.integer) or n_weights < 1:
            raise ValueError(f"n_weights must be a positive integer, not {n_weights!r}")
        if not scalar(ratio, "ratio", positive=True) < 1:
            raise ValueError(f"ratio must be below 1, got {ratio!r}")
        grid = walk.top_weight() * np.geomspace(1, ratio, n_weights)
    else:
        grid = np.atleast_1d(non_negative(weights, "weights"))
        if grid.ndim != 1 or grid.size == 0:
            raise ValueError(f"weights must be a non-empty sequence of numbers, not {weights!r}")
    results: list[OptimizeResult] = []
    for k, weight in enumerate(grid):
        if k >= 2 and results[-1].success and results[-2].success:
            walk.extrapolate(results[-2].x, *grid[k - 2 : k + 1])
        results.append(last := walk.solve(weight))
        if table and (table.due() or k + 1 == grid.size or not last.success):
            table.row(k + 1, weight, last.fun, np.count_nonzero(last.x), last.status)
    failed = [k for k, result in enumerate(results) if not result.success]
    message = f"Converged at all {grid.size} weights."
    if failed:
        message = f"Failed at {len(failed)} of {grid.size} weights, first at {grid[failed[0]]:g}. "
        message += results[failed[0]].message
    if table:
        table.close(f"{message}\n{walk.totals['nfev']} values, {walk.totals['njev']} gradients")
    return OptimizeResult(
        weights=grid,
        x=np.array([result.x for result in results]),
        fun=np.array([result.fun for result in results]),
        results=results,
        status=results[failed[0]].status if failed else 0,
        success=not failed,
        message=message,
        **walk.totals,
    )


def _factory(prox: Any) -> Callable[[float], Any]:
    """Give the function that makes the operator for a weight."""
    if prox is None:
        return L1
    if isinstance(prox, type):
        return prox
    if callable(prox) and not hasattr(prox, "prox"):
        try:
            inspect.signature(prox).bind(0.0)
            return prox
        except (TypeError, ValueError):
            pass
    term = Term(prox)
    if term.is_set:
        raise ValueError(
            f"prox={term.operator!r} is a set, which has no weight. To vary its size, pass a "
            "function such as lambda radius: L1Ball(radius), and the sizes as weights."
        )
    return term.reweighted


class _Walk:
    """Solves one weight after another, and hands on the point and what the engine has learnt."""

    def __init__(
        self,
        fun: Any,
        space: Space,
        jac: Any,
        factory: Callable[[float], Any],
        method: str,
        args: Any,
        given: dict[str, Any],
    ) -> None:
        self.space, self.x = space, space.start
        self._fun, self._factory = fun, factory
        self.totals = dict.fromkeys(("nit", "nfev", "njev", "nprox"), 0)
        self._last: Engine | None = None

        def engine(weight: float, **extra: Any) -> Engine:
            moved = copy.copy(space)
            moved.start = self.x
            return make_engine(fun, moved, jac, factory(weight), method, args, given | extra)

        self._engine = engine
        if engine(1.0).problem.h.differentiable and given.get("maxcor") is None:
            # A pair serves many runs here, so the larger memory pays.
            given["maxcor"] = default_pairs(space.size, smooth=True)

    def solve(self, weight: float, **extra: Any) -> OptimizeResult:
        """Minimize from the current point, and move there."""
        engine = self._engine(float(weight), **extra)
        if self._last is not None:
            engine.inherit(self._last)
        result = solve(engine, None)
        # One copy of the memory for each weight would outweigh everything else.
        result.pop("hess_inv", None)
        self._last = engine if result.success else None
        self.x = self.space.flatten(result.x)
        for name in self.totals:
            self.totals[name] += result[name]
        return result

    def extrapolate(self, before: Array, first: float, second: float, third: float) -> None:
        """Follow the line through the last two solutions, but stop each entry at zero."""
        share = (third - second) / (second - first) if first != second else 0.0
        if 0 < share <= 2:
            ahead = self.x + share * (self.x - self.space.flatten(before))
            self.x = self.space.round(self.space.confine(np.where(ahead * self.x > 0, ahead, 0.0)))

    def top_weight(self) -> float:
        """Find the smallest weight at which the solution is that of an infinite weight."""
        probe = self.x + 1 + np.arange(self.x.size)
        limit, nearly = self._prox(_HUGE, probe, 1.0), self._prox(_HUGE**0.5, probe, 1.0)
        if np.array_equal(limit, probe) or not np.array_equal(limit, nearly):
            raise ValueError("this prox makes x zero at no finite weight: give the weights")
        self.x = self._prox(_HUGE, self.x, 1.0)
        result, weight = self.solve(1.0, maxiter=0), 0.0
        # What is not penalized, such as an intercept, has to be fitted first.
        for _ in range(30):
            least = self._least_weight(self.space.flatten(result.jac))
            if least <= weight:
                break
            result = self.solve(weight := 100 * least)
        # The margin keeps the zeros exact, whatever the error in the gradient.
        differenced = self._last is not None and self._last.problem.f.differenced
        return least * (1 + self.space.eps ** (0.45 if differenced else 0.75)) or 1.0

    def _prox(self, weight: float, v: Array, step: float) -> Array:
        h = make_penalty(self._fun, self._factory(weight), self.space)
        return quietly(lambda: h.prox(v, step))

    def _least_weight(self, g: Array) -> float:
        """Bisect for the weight from which a gradient step ends where an infinite one does."""
        if not (is_finite(g) and g.any()):
            return 0.0
        step = (max_norm(self.x) or 1.0) / max_norm(g)
        v = self.x - step * g
        limit, slack = self._prox(_HUGE, v, step), 8 * self.space.eps * max_norm(v)
        low, high = 1 / _HUGE, _HUGE
        while high > low * (1 + 1e-13):
            middle = (low * high) ** 0.5
            if max_norm(self._prox(middle, v, step) - limit) <= slack:
                high = middle
            else:
                low = middle
        return high if low > 1 / _HUGE else 0.0
