"""A linear model's problem in the variables u that centre and scale its columns."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._driver.view import View
from zols._functions.objective import Point
from zols._functions.space import Space
from zols._linear.net import Net
from zols._linear.variables import Substituted, Variables
from zols._problem.iterate import Iterate
from zols._problem.penalty import Penalty
from zols._problem.problem import Problem
from zols.losses._interface import Design
from zols.prox._interface import Pieces, has_limits

# Columns whose lengths are within this factor gain less from a scale than it costs to apply.
_ALIKE = 1.5


class StandardForm:
    """The user's problem in u. The stiffest column keeps its units, and so does the step."""

    def __init__(self, original: Problem, design: Design, prox: Any) -> None:
        self.original, self.budget = original, original.f.budget
        space, layout = original.f.space, design.layout
        rows, self.classes = layout.shape[0], space.size // layout.shape[0]
        self._prox, self._shape = prox, (layout.features, *layout.classes)
        pieces = Pieces.of(prox, self._shape, space.size)
        free = pieces.free()
        if space.bounds is not None:
            free &= np.isinf(space.bounds[0]) & np.isinf(space.bounds[1])
        if self.classes > 1:
            free = np.asarray(free.reshape(rows, -1).all(axis=1))
        # The rows of x that neither h, nor the bounds, nor the ridge touch.
        self.free = free.copy()
        self.free[: layout.features] &= not design.mean.ridge
        self.design, pivot, shift, offsets, curvature, wanted = design.centred(free)
        self.usable = wanted is not None
        if wanted is None:
            return
        if self.classes > 1:
            curvature, wanted = curvature.repeat(self.classes), wanted.repeat(self.classes)
        exact = space.bounds is not None and has_limits(*space.bounds)
        self.pieces, scale = pieces.scaled(wanted, exact)
        # The largest second derivative along any entry of u.
        self.curvature = float((curvature * scale * scale).max())
        # From u to the x of ``design``, and to the user's. They differ if its columns are shifted.
        self.variables = self.user = Variables(scale.reshape(rows, -1), pivot, offsets)
        if shift is not None:
            self.user = self.variables._replace(offsets=offsets + shift)
        # Whether a point of ``design`` is a point of the user's loss.
        self.faithful = shift is None and space.dtype == float
        self._bounds = space.bounds and tuple(side / scale for side in space.bounds)
        start = self.user.inward(space.start)
        self.space, self.h = self._penalty(self.pieces, start, self._bounds)
        self.f = self.objective(self.design, self.variables, self.space)
        self._start = self.space.start if self.pieces.finite else self.h.project(start)
        # The last point of which a move, and the user's point, were asked; with the answers.
        self._moved: tuple[Point, Array] | None = None
        self._shown: tuple[Point, Point] | None = None
        self._start_is_given = self.pieces.finite or np.array_equal(self._start, start)

    def start(self, last: Array | None) -> Point:
        """Give x0, or the nearest point at which h is finite. ``last`` is a path's last answer."""
        point = Point(self._start)
        if last is not None and self.user is not self.variables:
            # The path's guess stops entries at zero, and with columns far from zero that spoils
            # its intercept. The centred one changes little.
            rows = self._start.reshape(-1, self.classes).copy()
            rows[self.user.pivot] = last.reshape(rows.shape)[self.user.pivot]
            return Point(rows.ravel())
        if self._start_is_given and self.faithful:
            point.image = Point(self.original.f.space.start)
        return point

    @property
    def changes_little(self) -> bool:
        """Whether the user's own variables are about as good as u."""
        scale, pivot, offsets = self.user
        lean = 0.0 if offsets is None else np.sum((offsets[:, None] * scale / scale[pivot]) ** 2)
        return bool(scale.max() <= _ALIKE * scale.min() and lean <= 1)

    @cached_property
    def net(self) -> Net | None:
        """h and the bounds in x, if they are an elastic net within a box."""
        space = self.original.f.space
        return Net.of(self._prox, self._shape, space.size, space.bounds)

    def penalty(self, start: Array, entries: Array | None) -> tuple[Space, Penalty]:
        """Give the space and h on some entries of u, or on all."""
        if entries is None:
            return self.space.starting_at(start), self.h
        bounds = self._bounds and tuple(side[entries] for side in self._bounds)
        return self._penalty(self.pieces.subset(entries), start[entries], bounds)

    def _penalty(self, pieces: Pieces, start: Array, bounds: Any) -> tuple[Space, Penalty]:
        space = Space(start, bounds)
        return space, Penalty(pieces.operator(), space, self.budget)

    def objective(self, design: Design, variables: Variables, space: Space) -> Substituted:
        """Give the loss on some columns as a function of their u."""
        return Substituted(design.objective(space, self.budget), variables, space)

    def entries(self, rows: Array) -> Array:
        """Give the places in the flat u of some rows."""
        return (rows[:, None] * self.classes + np.arange(self.classes)).ravel()

    def x(self, u: Array) -> Array:
        """Give the user's x, flat."""
        space = self.original.f.space
        if self._start_is_given and np.array_equal(u, self._start):
            return space.start
        return space.confine(space.round(self.user.outward(u)))

    def moves(self, point: Point) -> Array:
        """Give the move of a prox step, as long as the curvature along any one entry allows."""
        if self._moved is None or self._moved[0] is not point:
            v = point.x - self.f.gradient(point) / self.curvature
            self._moved = point, self.h.prox(v, 1 / self.curvature) - point.x
        return self._moved[1]

    def subgradient(self, point: Point) -> Array:
        """Give the subgradient of h that this step reveals. It is exact where nothing moves."""
        if self.h.absent:
            return np.zeros(point.x.size)
        moves, g = self.moves(point), self.f.gradient(point)
        return np.where(moves == 0, -g, 0.0) if self.h.exact else moves * -self.curvature - g

    def optimality(self, point: Point, subgradient: Array) -> float:
        """Give the result's ``optimality``, from a subgradient of h by u."""
        g = self.original.f.gradient(self._users(point))
        return max_norm(g + subgradient / self.user.scale.ravel())

    def describe(self, point: Point, optimality: Callable[[], float]) -> dict[str, Any]:
        """Give the fields of the result that describe a point."""
        users, f = self._users(point), self.original.f
        fun, penalty = self.original.report(users)
        finite = math.isfinite(fun)
        return {
            "x": f.space.shaped(users.x),
            "fun": fun,
            "penalty": penalty,
            "jac": f.space.shaped(f.gradient(users) if finite else np.full(users.x.size, np.nan)),
            "optimality": optimality() if finite else math.nan,
        }

    def _users(self, point: Point) -> Point:
        """Give a point as one of the user's loss, with what is known there."""
        if self.faithful:
            return self.f.original(point)
        if self._shown is None or self._shown[0] is not point:
            self._shown = point, Point(self.x(point.x))
        return self._shown[1]


class UsersView(View):
    """Shows a problem in some entries of u as the user's, in the whole of x."""

    def __init__(self, problem: Problem, form: StandardForm, rows: Array | None) -> None:
        super().__init__(problem)
        self.form = form
        self.entries = slice(None) if rows is None else form.entries(rows)
        self._variables = form.user if rows is None else form.user.subset(rows)

    def whole(self, part: Array) -> Array:
        """Give u from its entries in the problem. The others are zero."""
        u = np.zeros(self.form.space.size)
        u[self.entries] = part
        return u

    def outside(self, vector: Array) -> Array:
        """Give a copy of a vector, with zeros in the problem's entries."""
        rest = vector.copy()
        rest[self.entries] = 0
        return rest

    def subgradient(self, iterate: Iterate, point: Point) -> Array:
        """Give a subgradient of h in all of u, at an iterate and the same point of the whole."""
        form = self.form
        if iterate.step == math.inf or form.h.exact:
            return form.subgradient(point)
        if isinstance(self.entries, slice):
            return iterate.subgradient()
        subgradient = form.subgradient(point)
        subgradient[self.entries] = iterate.subgradient()
        return subgradient

    def x(self, iterate: Iterate) -> Array:
        return self.form.x(self.whole(iterate.point.x))

    def optimality(self, iterate: Iterate) -> float:
        if iterate.residual is not None:
            return self._size(iterate.residual)
        if iterate.move is None or not iterate.residual_norm:
            return iterate.residual_norm
        return self._size(iterate.move) / iterate.step

    def meets(self, gtol: float, iterate: Iterate) -> bool:
        """Tell whether the residual in these entries is within ``gtol``, in the user's units."""
        if not self.optimality(iterate) <= gtol:
            return False
        return iterate.residual is not None or self._size(self.problem.residual(iterate)) <= gtol

    def _size(self, residual: Array) -> float:
        return max_norm(self._variables.slope_outward(residual))
