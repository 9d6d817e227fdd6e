"""The walk along a path: each run starts from what the earlier ones have found."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from zols._api.solve import solve
from zols._api.statement import Statement, Terms
from zols._base.budget import Budget
from zols._base.continuation import Continuation
from zols._base.types import Array
from zols._base.user import quietly
from zols._base.vectors import is_finite, max_norm
from zols._engines.memory import default_pairs
from zols._linear.gram import confirm_all
from zols._problem.penalty import Penalty

# A weight at which any penalty of ordinary size has done all that it can.
_HUGE = 1e100
# The top weight is found to about this share, a few hundred roundings.
_CLOSE = 5e-14


class Walk:
    """Solves one weight after another, and hands on the point and what the engine has learnt."""

    def __init__(
        self, statement: Statement, factory: Callable[[float], Any], proportional: bool
    ) -> None:
        """``proportional`` tells that each term is a set, or has its weights multiplied."""
        self.statement, self._factory, self._proportional = statement, factory, proportional
        self.space, self.x = statement.space, statement.space.start
        self.totals = dict.fromkeys(("nit", "nfev", "njev", "nprox"), 0)
        self._continuation = Continuation(many=True)
        self._results, self._unconfirmed = list[OptimizeResult](), list[Any]()
        self._differenced = statement.objective(Budget()).differenced
        self._options = options = statement.options
        # A pair serves many runs here, so the larger memory pays, unless f is known to cost less.
        pairs, model = default_pairs(self.space.size, smooth=True), statement.smooth.model
        cheap = (
            model is not None and model.design().affordable_pairs(self.space.size, pairs) < pairs
        )
        if options.maxcor is None and not cheap and self._penalty(1.0).differentiable:
            self._options = replace(options, maxcor=pairs)

    def _at(self, weight: float, **extra: Any) -> Statement:
        """State the problem of one weight, from the current point."""
        space = self.space.starting_at(self.x)
        terms = Terms.of(self._factory(weight), self.statement.smooth, space)
        options = replace(self._options, **extra)
        return replace(self.statement, space=space, terms=terms, options=options)

    def _penalty(self, weight: float) -> Penalty:
        """Give all of h, with the bounds. The prox of a sum may be iterative."""
        h = self.statement.smooth.spread(self._factory(weight), self.space)
        return Penalty(h, self.space, Budget())

    def along(self, grid: Array, show: Callable[[int, OptimizeResult], None]) -> list[Any]:
        """Solve for each weight in turn, and show each result with its number."""
        shared, results = self._continuation, self._results
        shared.unconfirmed = unconfirmed = self._unconfirmed
        ahead = grid.size
        while (k := len(results)) < grid.size:
            if k >= 2 and results[-1].success and results[-2].success:
                self._extrapolate(results[-2].x, *grid[k - 2 : k + 1])
            results.append(self.solve(grid[k]))
            show(k, results[-1])
            for result in self._sweep(grid[k : k + 1 + ahead]):
                show(len(results), result)
                results.append(result)
            # What a sweep solves beyond its first failure is lost, so the next is not much longer.
            ahead = 2 * (len(results) - k)
        shared.unconfirmed = None
        refuted = self._refuted()
        for name in ("nfev", "njev"):
            self.totals[name] += len(unconfirmed)
        for k, first in enumerate(results):
            if id(first) in refuted:
                self.x = self.space.flatten(first.x)
                results[k] = self.solve(grid[k])
                results[k].update({name: results[k][name] + first[name] for name in self.totals})
        return results

    def so_far(self) -> list[OptimizeResult]:
        """After an interrupt, give the first results, as far as the data bear them out."""
        refuted = self._refuted()
        return list(takewhile(lambda result: id(result) not in refuted, self._results))

    def _refuted(self) -> set[int]:
        return {id(result) for result in quietly(lambda: confirm_all(self._unconfirmed))}

    def solve(self, weight: float, **extra: Any) -> OptimizeResult:
        """Minimize from the current point, and move there."""
        self._continuation.sweep = None
        result = solve(self._at(float(weight), **extra), self._continuation)
        # One copy of the memory for each weight would outweigh everything else.
        result.pop("hess_inv", None)
        self._move_to([result])
        return result

    def _sweep(self, weights: Array) -> list[OptimizeResult]:
        """After a run at the first weight, solve as many of the others as its means allow."""
        sweep, self._continuation.sweep = self._continuation.sweep, None
        # Under constraints, even ones without rows, the run may have had other variables.
        if not (sweep and self._proportional and weights[0]) or self.statement.constraints:
            return []
        results = quietly(lambda: list(sweep.results(weights[1:] / weights[0], self._options)))
        if results:
            self._move_to(results)
        return results

    def _move_to(self, results: list[OptimizeResult]) -> None:
        self.x = self.space.flatten(results[-1].x)
        for name in self.totals:
            self.totals[name] += sum(result[name] for result in results)

    def _extrapolate(self, before: Array, first: float, second: float, third: float) -> None:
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
            g = self._continuation.gradient
            least = self._least_weight(self.space.flatten(result.jac) if g is None else g)
            if least <= weight:
                break
            result = self.solve(weight := 100 * least)
        # The margin keeps the zeros exact, whatever the error in the gradient.
        return least * (1 + self.space.eps ** (0.45 if self._differenced else 0.75)) or 1.0

    def _prox(self, weight: float, v: Array, step: float) -> Array:
        h = self._penalty(weight)
        return quietly(lambda: h.prox(v, step))

    def _least_weight(self, g: Array) -> float:
        """Find the weight from which a gradient step ends where an infinite one does."""
        if not (is_finite(g) and g.any()):
            return 0.0
        step = (max_norm(self.x) or 1.0) / max_norm(g)
        v = self.x - step * g
        limit, slack = self._prox(_HUGE, v, step), 8 * self.space.eps * max_norm(v)
        return _first_zero(lambda w: max_norm(self._prox(w, v, step) - limit) - slack)


def _first_zero(excess: Callable[[float], float]) -> float:
    """Find the weight from which a falling function is no longer positive; 0 if it never is."""
    low, high, last, guess = 1 / _HUGE, _HUGE, math.inf, math.nan
    while high > low * (1 + 2 * _CLOSE):
        # Near its zero the function is straight for most operators. Every other step trusts that.
        trusted = high < 2 * low and guess > low
        middle = (
            min(guess * (1 + _CLOSE / 2), high / (1 + _CLOSE)) if trusted else (low * high) ** 0.5
        )
        if (value := excess(middle)) > 0:
            ahead = middle + value * (middle - low) / (last - value) if last > value else math.nan
            low, last, guess = middle, value, math.nan if trusted else ahead
        else:
            high, guess = middle, math.nan if trusted and guess >= high / (1 + _CLOSE) else guess
    return high if low > 1 / _HUGE else 0.0
