"""Points of a profile, each from one fit in which a spring pulls at the quantity.

Whatever minimizes ``F + stiffness * (q - anchor)**2 / 2`` has the least F for its value of q, and
the spring's force is the profile's slope there. Unlike a constraint, a spring is always feasible,
takes any penalty beside it, and keeps a sum of squares a sum of squares.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from zols._api.quantities import Quantities
from zols._api.solve import solve
from zols._api.statement import Smooth, Statement
from zols._base.assembly import dense
from zols._base.budget import Budget
from zols._base.continuation import Continuation, WarmStart
from zols._base.types import Array
from zols._base.user import quietly
from zols._derivatives.noise import noise_at
from zols._derivatives.squares import SumOfSquares
from zols._functions.magnitudes import CERTAIN
from zols._functions.objective import Point
from zols._functions.residuals import Residuals
from zols._problem.penalty import Penalty

# A refit starts near its answer. One that needs more iterations follows a valley without end.
_ITERATIONS = 1000


class Spring(NamedTuple):
    """It pulls quantity ``i`` towards the anchor."""

    i: int
    anchor: float
    stiffness: float


class Refit(NamedTuple):
    """Where a fit has ended, and F there without the spring; NaN if that is not feasible."""

    x: Array
    F: float
    verified: bool


class Refits:
    """Fits the user's problem again and again."""

    def __init__(self, statement: Statement, quantities: Quantities) -> None:
        self.statement, self.quantities, budget = statement, quantities, Budget()
        self.f = statement.objective(budget)
        self._h = Penalty(statement.terms.exact, statement.space, budget)
        self._point = Point(statement.space.start)
        # The fall in F that a refit may leave; and R, where R @ R.T is the inverse Hessian.
        self.tolerance, self.root = 0.0, np.zeros((statement.space.size, 0))

    def value(self, x: Array) -> float:
        """Give f."""
        return self.f.value(self._at(x))

    def gradient(self, x: Array) -> Array:
        """Give that of f."""
        return self.f.gradient(self._at(x))

    def noise(self, x: Array) -> float:
        """Give the least change in f that is certain there."""
        return CERTAIN * max(self.f.noise(self.value(x)), noise_at(self.f, self._at(x)))

    def allowed(self, x: Array) -> Array:
        """Give the nearest point at which f may be called."""
        return self._h.project(self.statement.space.confine(self.statement.space.round(x)))

    def plain(self) -> OptimizeResult:
        """Fit the problem as it is."""
        return solve(self.statement)

    def pulled(self, spring: Spring, known: Refit, guess: Array) -> Refit:
        """Fit from a guess, unless a known point is lower."""
        guess = self.allowed(guess)
        F = self.value(guess)
        lower = F + self._energy(spring, guess) < known.F + self._energy(spring, known.x)
        space = self.statement.space.starting_at(guess if lower else known.x)
        share = self.tolerance / (abs(known.F) + self._energy(spring, space.start) + self.tolerance)
        options = replace(self.statement.options, ftol=share, maxiter=_ITERATIONS)
        options.relative_ftol = True
        if self.statement.smooth.residuals:
            smooth, pairs = self._residuals(spring), None
        else:
            smooth, pairs = self._sum(spring), self._pairs(spring, space.start)
        statement = replace(self.statement, space=space, smooth=smooth, options=options)
        found = solve(statement, Continuation(WarmStart(pairs=pairs)))
        x = space.flatten(found.x)
        feasible = found.success or not found.get("constr_violation")
        return Refit(
            x, found.fun - self._energy(spring, x) if feasible else math.nan, found.success
        )

    def _at(self, x: Array) -> Point:
        if not np.array_equal(x, self._point.x):
            self._point = Point(x)
        return self._point

    def _stretch(self, spring: Spring, x: Array) -> float:
        return (self.quantities.values(x)[spring.i] - spring.anchor) * spring.stiffness**0.5

    def _energy(self, spring: Spring, x: Array) -> float:
        return self._stretch(spring, x) ** 2 / 2

    def _row(self, spring: Spring, x: Array) -> Array:
        """Give the gradient of the stretch."""
        return self.quantities.gradient(x, spring.i) * spring.stiffness**0.5

    def _as_users(self, function: Callable[[Array], Any]) -> Callable[[Array], Any]:
        return lambda x: quietly(partial(function, self.statement.space.flatten(x)))

    def _sum(self, spring: Spring) -> Smooth:
        def fun(x: Array) -> float:
            return self.value(x) + self._energy(spring, x)

        def jac(x: Array) -> Array:
            slope = self.gradient(x) + self._stretch(spring, x) * self._row(spring, x)
            return slope.reshape(self.statement.space.shape)

        return Smooth(self._as_users(fun), None if self.f.differenced else self._as_users(jac))

    def _residuals(self, spring: Spring) -> Smooth:
        f = self.f
        assert isinstance(f, SumOfSquares)

        def fun(x: Array) -> Array:
            return np.append(f.at(x).r, self._stretch(spring, x))

        def jac(x: Array) -> Any:
            J, row = f.evaluation(Point(x)).J, self._row(spring, x)[None]
            if sparse.issparse(J):
                return sparse.vstack([J, sparse.csr_array(row)])
            return np.vstack([dense(J), row])

        own = f.given.function.jac if f.differenced else self._as_users(jac)
        function = replace(f.given.function, fun=self._as_users(fun), jac=own)
        return Smooth(function.fun, residuals=Residuals(function))

    def _pairs(self, spring: Spring, x: Array) -> Array | None:
        """Give conjugate moves and their changes of the gradient, as the covariance has them."""
        if not self.root.size or not np.isfinite(row := self._row(spring, x)).all():
            return None
        # The first move takes all of the spring's curvature.
        turn = np.linalg.qr((row @ self.root)[:, None], "complete")[0]
        moves, errors = self.root @ turn, np.linalg.norm(self.root, axis=1, keepdims=True)
        unit = np.where(errors > 0, errors, np.inf)
        changes = np.linalg.pinv(moves / unit).T / unit + np.outer(row, row @ moves)
        return np.stack([moves.T, changes.T], axis=1)
