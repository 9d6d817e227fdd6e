"""The problem in the standard form of an interior-point method.

    minimize f(x) + cost @ w + curvature @ w**2 / 2  where  rows(w) = 0  and  lower <= w <= upper

The vector w holds x, then the operators' auxiliary variables, and then the slacks. A slack enters
one row only: it is the row's value between two limits, or its distance beyond a kink. Some of the
auxiliary variables may have to lie in second-order cones.
"""

import numpy as np

from zols._base.cones import Cones
from zols._base.entries import Entries, sums
from zols._base.types import Array
from zols._base.vectors import clip, how_many
from zols._interior.algebra import algebra_for
from zols._interior.kkt import Rows
from zols._problem.coupled import Coupled, PrimalDual, Sample
from zols.prox._interface import HEAD, Kinks, joined


def stated(problem: Coupled) -> list[Kinks] | None:
    """Give the kinks of each term and then of h, on c and x in one vector, if all have them."""
    h, stack, n = problem.h, problem.stack, problem.space.size
    if problem.space.complex or any(term.dtype.kind == "c" for term in stack.terms):
        return None
    parts = [(term.g.kinks(term.shape), rows) for term, rows in stack.blocks]
    parts += [(h.term.kinks(h.shape), slice(stack.size, None))] if h.term else []
    places = np.arange(stack.size + n)
    found = [part.placed(places[own], places.size) for part, own in parts if part]
    return found if len(found) == len(parts) else None


class Program:
    """The standard form of one problem, whose Jacobians must have entries."""

    def __init__(self, problem: Coupled, parts: list[Kinks]) -> None:
        self.problem, self.n, stack = problem, problem.space.size, problem.stack
        whole, copies = _with_cones(joined(parts))
        soft = sum(part.lower.size for part in parts[: len(stack.terms)])
        firm, in_cone = np.arange(whole.lower.size) >= soft, whole.cone > 0
        self.columns = self.n + whole.extra.shape[1]
        bounds, is_bound = _bounds(whole, firm, stack.size, self.n)
        priced = in_cone & np.isfinite(whole.above)
        kept = _binds(whole) & ~is_bound & ~priced
        # The rows as a function of c, x and the auxiliary variables in one vector.
        blocks = [(whole.rows, 0, 0), (whole.extra, 0, stack.size + self.n)]
        self._map = Entries.placed(blocks, kept.size, stack.size + self.columns).of_rows(kept)
        self.m = self._map.shape[0]
        self.algebra = algebra_for(self.m, self.columns)
        self._split_jacobian()
        # The rows of h hold whenever the others can be violated instead.
        self.firm = firm[kept]
        self._add_slacks(bounds, *[field[kept] for field in whole[2:7]])
        # The places of the cones' variables in w, and the row that each equals. A head that has a
        # cost has no row.
        self.conic, self.cones = self.n + copies, Cones(whole.cone[in_cone] == HEAD)
        self._copied, self._priced = in_cone[kept].nonzero()[0], priced[in_cone]
        self.cost[self.conic[self._priced]] = whole.above[priced]
        self.fixed = self.lower == self.upper
        self.movable = 1.0 - self.fixed
        sides = [(np.isfinite(s) & ~self.fixed).nonzero()[0] for s in (self.lower, self.upper)]
        # Each finite limit: its entry of w, its value, and 1 for a lower or -1 for an upper one.
        self.index = np.concatenate(sides)
        self.limit = np.concatenate([self.lower[sides[0]], self.upper[sides[1]]])
        self.side = np.array([1.0, -1.0]).repeat([each.size for each in sides])

    def _split_jacobian(self) -> None:
        """Add up the parts of the Jacobian that never change, and keep the maps of the others."""
        problem, matrix, start = self.problem, self.algebra.matrix, self.problem.stack.size
        self._constant = matrix(self._map.of_columns(start, start + self.columns))
        # The nonlinear term, those of its rows that have limits, and where these begin here.
        self._curved: tuple[int, Array, int] | None = None
        for i, (term, rows) in enumerate(problem.stack.blocks):
            own = self._map.of_columns(rows.start, rows.stop)
            if term.linear:
                K = term.constant.entries()
                part = Entries.of(matrix(own) @ matrix(K)) if K is not None else own
                self._constant = self._constant + matrix(part._replace(shape=self._constant.shape))
            elif own.rows.size:
                self._curved = i, own.columns, int(own.rows[0])
        self._rows: Rows | None = None

    def _add_slacks(
        self, bounds: Array, lower: Array, upper: Array, below: Array, above: Array, square: Array
    ) -> None:
        zero, endless, free = np.zeros(self.m), np.full(self.m, np.inf), self.columns - self.n
        # For each kind: the rows that have it, its sign, its limits, its cost and its curvature.
        kinds = [
            (lower < upper, zero - 1, lower, upper, zero, zero),
            (np.isfinite(above + upper), zero - 1, zero, endless, above, square),
            (np.isfinite(below + lower), zero + 1, zero, endless, below, square),
        ]
        own = ([has.nonzero()[0], *[each[has] for each in rest]] for has, *rest in kinds)
        self.row, self.sign, low, high, cost, curvature = map(
            np.concatenate, zip(*own, strict=True)
        )
        self.lower = np.concatenate([bounds[0], np.full(free, -np.inf), low])
        self.upper = np.concatenate([bounds[1], np.full(free, np.inf), high])
        self.cost = np.concatenate([np.zeros(self.columns), cost])
        self.curvature = np.concatenate([np.zeros(self.columns), curvature])
        self.level, self._range = np.where(lower < upper, 0.0, lower), (lower, upper)
        # The first so many slacks lie between two limits.
        self._between = how_many(lower < upper)
        self.size = self.lower.size

    def scatter(self, values: Array) -> Array:
        """Add up a value of each limit in its entry of w."""
        return sums(self.index, values, self.size)

    def force(self, z: Array, conic: Array | float) -> Array:
        """Give the force on w from the multipliers of the limits, and from those of the cones."""
        force = self.scatter(self.side * z)
        force[self.conic] += conic
        return force

    def room(self, w: Array) -> Array:
        """Give the distance to each limit."""
        return self.side * (w[self.index] - self.limit)

    def pressed(self, w: Array, y: Array) -> Array:
        """Tell which limits hold an entry of x, or a slack with the multiplier of its row."""
        force = np.concatenate([np.zeros(self.columns), self.sign * y[self.row]]) + self.cost
        return (self.room(w) <= 0) | (self.side * force[self.index] > 0)

    def penalty(self, w: Array) -> float:
        """Give the cost of the slacks."""
        return float(w.dot(self.cost) + w.dot(self.curvature * w) / 2)

    def gradient(self, sample: Sample, w: Array) -> Array:
        """Give the gradient of the objective by w."""
        g = self.cost + self.curvature * w
        g[: self.n] = sample.g
        return g

    def _values(self, sample: Sample, w: Array) -> Array:
        return self._map.dot(np.concatenate([sample.c, sample.x, w[self.n : self.columns]]))

    def residual(self, sample: Sample, w: Array) -> Array:
        """Give the rows."""
        return self._with_slacks(self._values(sample, w), w[self.columns :])

    def _with_slacks(self, values: Array, slacks: Array) -> Array:
        return values - self.level + np.bincount(self.row, self.sign * slacks, self.m)

    def lifted(self, sample: Sample, w: Array | None = None) -> tuple[Array, Array]:
        """Give a sample's w and rows, with the best slacks and another's auxiliary variables."""
        w = np.zeros(self.size) if w is None else w.copy()
        if self.conic.size:
            w[self.conic] = 0
            w[self.conic] = self._nearest(self._values(sample, w) - self.level)
        values = self._values(sample, w)
        inside = clip(values, *self._range)
        slacks = inside[self.row]
        if (beyond := self.row[self._between :]).size:
            excess = self.sign[self._between :] * (inside - values)[beyond]
            slacks[self._between :] = np.maximum(excess, 0)
        w[: self.n], w[self.columns :] = sample.x, slacks
        return w, self._with_slacks(values, slacks)

    def _nearest(self, values: Array) -> Array:
        """Give the cones' variables that come nearest to the values of their rows."""
        cones, s = self.cones, np.zeros(self.conic.size)
        s[~self._priced] = values[self._copied]
        lengths = cones.norms(s)
        heads = np.where(self._priced[cones.heads], lengths, s[cones.heads])
        s *= np.fmin(heads / lengths, 1)[cones.label]
        s[cones.heads] = heads
        return s

    def with_cone_units(self, J: Rows, unit: Array) -> Array:
        """Give all variables of each cone one unit: that of the rows which they equal."""
        if not self.conic.size:
            return unit
        unit, rows = unit.copy(), np.zeros(self.conic.size)
        unit[self.conic] = 0
        rows[~self._priced] = J.lengths(unit)[self._copied]
        sizes = self.cones.norms(rows) / np.sqrt(self.cones.sizes)
        unit[self.conic] = np.where(sizes > 0, sizes, sizes.max(initial=0) or 1)[self.cones.label]
        return unit

    def jacobian(self, sample: Sample) -> Rows:
        """Give the Jacobian of the rows. It is the same object each time if they are linear."""
        if self._curved:
            i, kept, top = self._curved
            block = sample.J[i].entries()
            block = block if kept.size == block.shape[0] else block[kept]
            return self.algebra.rows(
                self.algebra.with_block(self._constant, block, top), self.row, self.sign
            )
        self._rows = self._rows or self.algebra.rows(self._constant, self.row, self.sign)
        return self._rows

    def of_terms(self, y: Array) -> Array:
        """Give the multipliers of the terms, from those of the rows."""
        return self._map.pull(y)[: self.problem.stack.size]

    def of_rows(self, y: Array) -> Array:
        """Estimate the multipliers of the rows, from those of the terms."""
        return self._map.dot(np.concatenate([y, np.zeros(self.columns)]))

    def primal_dual(self, sample: Sample, y: Array, force: Array) -> PrimalDual:
        """Give the user's multipliers, from those of the rows and the force of the limits on w."""
        pulled, start = self._map.pull(y), self.problem.stack.size
        return PrimalDual(sample, pulled[:start], force[: self.n] + pulled[start : start + self.n])


def _binds(part: Kinks) -> Array:
    """Tell which rows can cost anything."""
    sides = ((part.lower > -np.inf) & (part.below > 0)) | ((part.upper < np.inf) & (part.above > 0))
    return sides | (part.curvature > 0) | (part.cone > 0)


def _with_cones(part: Kinks) -> tuple[Kinks, Array]:
    """Make each row of a cone an equation with a new auxiliary variable, and give their numbers."""
    own, (m, before) = part.cone.nonzero()[0], part.extra.shape
    copies = Entries(own, np.arange(own.size), 0.0 * own - 1, (m, own.size))
    extra = Entries.placed([(part.extra, 0, 0), (copies, 0, before)], m, before + own.size)
    return part._replace(extra=extra), before + copies.columns


def _bounds(part: Kinks, firm: Array, start: int, n: int) -> tuple[Array, Array]:
    """Give the bounds that firm limits on single variables amount to, and mark their rows."""
    rows, columns, values, (m, _) = part.rows
    counts = np.bincount(np.concatenate([rows, part.extra.rows]), None, m)
    single = firm & (counts == 1) & np.isinf(part.below) & np.isinf(part.above)
    entries = single[rows] & (values == 1)
    rows, columns = rows[entries], columns[entries] - start
    bounds = np.array([[-np.inf], [np.inf]]).repeat(n, 1)
    np.maximum.at(bounds[0], columns, part.lower[rows])
    np.minimum.at(bounds[1], columns, part.upper[rows])
    return bounds, np.bincount(rows, None, m) > 0
