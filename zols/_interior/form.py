"""The problem in the standard form of an interior-point method.

    minimize f(x) + cost @ w + curvature @ w**2 / 2  where  rows(w) = 0  and  lower <= w <= upper

The vector w holds x, then the operators' auxiliary variables, and then the slacks. A slack enters
one row only: it is the row's value between two limits, or its distance beyond a kink. Some of the
auxiliary variables may have to lie in second-order cones.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from zols._base.cones import Cones
from zols._base.types import Array
from zols._problem.coupled import Coupled, PrimalDual, Sample
from zols.prox._interface import HEAD, Kinks

# Up to this many rows and columns together, dense algebra is faster than sparse.
DENSE = 100


class Rows:
    """The Jacobian of the rows: a matrix, and then a column of one entry for each slack."""

    def __init__(self, matrix: Any, row: Array, sign: Array) -> None:
        self.matrix, self.row, self.sign, self.back = matrix, row, sign, matrix.T
        self.m, self.n = matrix.shape

    def dot(self, d: Array) -> Array:
        """Give ``J @ d``."""
        return self.matrix @ d[: self.n] + self.gather(self.sign * d[self.n :])

    def pull(self, y: Array) -> Array:
        """Give ``J.T @ y``."""
        return np.concatenate([self.back @ y, self.sign * y[self.row]])

    def gather(self, values: Array) -> Array:
        """Add up a value of each slack in its row."""
        return np.bincount(self.row, values, self.m)

    @cached_property
    def magnitudes(self) -> "Rows":
        """``abs(J)``."""
        return Rows(abs(self.matrix), self.row, np.abs(self.sign))

    @cached_property
    def squares(self) -> Any:
        """The squares of the matrix's entries."""
        return self.matrix.power(2) if sparse.issparse(self.matrix) else self.matrix**2


def stated(problem: Coupled) -> list[Kinks] | None:
    """Give the kinks of each term and then of h, or None unless all have such a form."""
    h, terms = problem.h, problem.stack.terms
    if problem.space.complex or any(term.dtype.kind == "c" for term in terms):
        return None
    parts = [term.g.kinks(term.shape) for term in terms]
    parts += [h.term.kinks(h.shape)] if h.term else []
    found = [part for part in parts if part is not None]
    return found if len(found) == len(parts) else None


class Program:
    """The standard form of one problem, whose Jacobians must have entries."""

    def __init__(self, problem: Coupled, parts: list[Kinks]) -> None:
        self.problem, self.n = problem, problem.space.size
        terms, bounds = problem.stack.terms, np.full((2, self.n), [[-np.inf], [np.inf]])
        parts = [_kept(part, _binds(part)) for part in parts]
        parts, self.conic, heads, costs = _with_cones(parts, self.n)
        if len(parts) > len(terms):
            parts[-1] = _without_bounds(parts[-1], bounds)
        _, extra, *fields, cone = zip(*parts, strict=True)
        self._maps = [part.rows for part in parts]
        self._backs = [rows.T for rows in self._maps]
        self._ends = np.cumsum([0] + [rows.shape[0] for rows in self._maps])
        auxiliary = sum(each.shape[1] for each in extra)
        self.m, self.columns = int(self._ends[-1]), self.n + auxiliary
        self._extra = sparse.block_diag(extra, format="csr") if auxiliary else None
        # The rows of h hold whenever the others can be violated instead.
        self.firm = np.arange(self.m) >= self._ends[len(terms)]
        self._add_slacks(bounds, *map(np.concatenate, fields))
        self.cones, self.cost[self.conic] = Cones(heads), costs
        # The row that each of the cones' variables equals. A head that has a cost has none.
        self._copied, self._priced = np.flatnonzero(np.concatenate(cone)), costs > 0
        self.fixed = self.lower == self.upper
        sides = [np.flatnonzero(np.isfinite(s) & ~self.fixed) for s in (self.lower, self.upper)]
        # Each finite limit: its entry of w, its value, and 1 for a lower or -1 for an upper one.
        self.index = np.concatenate(sides)
        self.limit = np.concatenate([self.lower[sides[0]], self.upper[sides[1]]])
        self.side = np.repeat([1.0, -1.0], [each.size for each in sides])
        self._blocks: list[Any] = [None] * len(parts)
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
        own = ([np.flatnonzero(has), *(each[has] for each in rest)] for has, *rest in kinds)
        self.row, self.sign, low, high, cost, curvature = map(
            np.concatenate, zip(*own, strict=True)
        )
        self.lower = np.concatenate([bounds[0], np.full(free, -np.inf), low])
        self.upper = np.concatenate([bounds[1], np.full(free, np.inf), high])
        self.cost = np.append(np.zeros(self.columns), cost)
        self.curvature = np.append(np.zeros(self.columns), curvature)
        self.level, self._range = np.where(lower < upper, 0.0, lower), (lower, upper)
        self._between = np.arange(self.row.size) < np.count_nonzero(lower < upper)
        self.size = self.lower.size

    def scatter(self, values: Array) -> Array:
        """Add up a value of each limit in its entry of w."""
        return np.bincount(self.index, values, self.size).astype(float, copy=False)

    def force(self, z: Array, conic: Array | float) -> Array:
        """Give the force on w from the multipliers of the limits, and from those of the cones."""
        force = self.scatter(self.side * z)
        force[self.conic] += conic
        return force

    def room(self, w: Array) -> Array:
        """Give the distance to each limit."""
        return self.side * (w[self.index] - self.limit)

    def penalty(self, w: Array) -> float:
        """Give the cost of the slacks."""
        return float(w.dot(self.cost + self.curvature * w / 2))

    def gradient(self, sample: Sample, w: Array) -> Array:
        """Give the gradient of the objective by w."""
        g = self.cost + self.curvature * w
        g[: self.n] = sample.g
        return g

    def _values(self, sample: Sample, w: Array) -> Array:
        images = [sample.c[rows] for rows in self.problem.stack.places] + [sample.x]
        values = np.concatenate([R @ z for R, z in zip(self._maps, images, strict=False)])
        return values if self._extra is None else values + self._extra @ w[self.n : self.columns]

    def residual(self, sample: Sample, w: Array) -> Array:
        """Give the rows."""
        slacks = np.bincount(self.row, self.sign * w[self.columns :], self.m)
        return self._values(sample, w) - self.level + slacks

    def lifted(self, sample: Sample, w: Array | None = None) -> Array:
        """Give the w of a sample with the best slacks, and the auxiliary variables of another."""
        w = np.zeros(self.size) if w is None else w.copy()
        if self.conic.size:
            w[self.conic] = 0
            w[self.conic] = self._nearest(self._values(sample, w) - self.level)
        values = self._values(sample, w)
        inside = np.clip(values, *self._range)
        beyond = np.maximum(self.sign * (inside - values)[self.row], 0)
        slacks = np.where(self._between, inside[self.row], beyond)
        return np.concatenate([sample.x, w[self.n : self.columns], slacks])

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
        unit, rows = unit.copy(), np.zeros(self.conic.size)
        unit[self.conic] = 0
        rows[~self._priced] = np.sqrt(J.squares @ unit**2)[self._copied]
        sizes = self.cones.norms(rows) / np.sqrt(self.cones.sizes)
        unit[self.conic] = np.where(sizes > 0, sizes, sizes.max(initial=0) or 1)[self.cones.label]
        return unit

    def jacobian(self, sample: Sample) -> Rows:
        """Give the Jacobian of the rows. It is the same object each time if they are linear."""
        terms = self.problem.stack.terms
        if self._rows is not None and self.problem.stack.linear:
            return self._rows
        dense = self.m + self.columns <= DENSE
        for i, R in enumerate(self._maps):
            if self._blocks[i] is None or (i < len(terms) and not terms[i].linear):
                K = sample.J[i].entries() if i < len(terms) else None
                block = R if K is None else K if _is_identity(R) else R @ K
                self._blocks[i] = _as_dense(block) if dense else sparse.csr_array(block)
        blocks = [block for block in self._blocks if block.shape[0]] or self._blocks[:1]
        J = np.vstack(blocks) if dense else _on_top(blocks)
        if self._extra is not None:
            J = sparse.csr_array(sparse.hstack([sparse.csr_array(J), self._extra], format="csr"))
        self._rows = Rows(_as_dense(J) if dense else J, self.row, self.sign)
        return self._rows

    def of_terms(self, y: Array) -> Array:
        """Give the multipliers of the terms, from those of the rows."""
        terms = range(len(self.problem.stack.terms))
        return np.concatenate([self._backs[i] @ y[slice(*self._ends[i : i + 2])] for i in terms])

    def of_rows(self, y: Array) -> Array:
        """Estimate the multipliers of the rows, from those of the terms."""
        own = [R @ y[rows] for R, rows in zip(self._maps, self.problem.stack.places, strict=False)]
        return np.concatenate([*own, np.zeros(np.count_nonzero(self.firm))])

    def primal_dual(self, sample: Sample, y: Array, force: Array) -> PrimalDual:
        """Give the user's multipliers, from those of the rows and the force of the limits on w."""
        u = force[: self.n]
        return PrimalDual(
            sample, self.of_terms(y), u + self._backs[-1] @ y[self.firm] if self.firm.any() else u
        )


def _binds(part: Kinks) -> Array:
    """Tell which rows can cost anything."""
    sides = (
        (part.lower > -np.inf) * part.below.clip(max=1),
        (part.upper < np.inf) * part.above.clip(max=1),
    )
    return sides[0] + sides[1] + part.curvature + part.cone > 0


def _with_cones(parts: list[Kinks], n: int) -> tuple[list[Kinks], Array, Array, Array]:
    """Make each row of a cone an equation with a new variable.

    Give those variables' places in w too, which of them are heads, and their costs.
    """
    found, places, heads, costs = [], [], [], []
    for part in parts:
        own, before = np.flatnonzero(part.cone), part.extra.shape[1]
        priced = (part.cone > 0) & np.isfinite(part.above)
        places.append(n + before + np.arange(own.size))
        heads.append(part.cone[own] == HEAD)
        costs.append(np.where(priced, part.above, 0.0)[own])
        n += before + own.size
        if own.size:
            copies = sparse.csr_array(
                (-np.ones(own.size), (own, np.arange(own.size))), (priced.size, own.size)
            )
            extra = sparse.csr_array(sparse.hstack([part.extra, copies], format="csr"))
            part = _kept(part._replace(extra=extra), ~priced)
        found.append(part)
    return found, np.concatenate(places), np.concatenate(heads), np.concatenate(costs)


def _kept(part: Kinks, rows: Array) -> Kinks:
    return part if rows.all() else Kinks(*(field[np.flatnonzero(rows)] for field in part))


def _without_bounds(part: Kinks, bounds: Array) -> Kinks:
    """Move the limits on single variables into the bounds."""
    R, plain = part.rows, np.diff(part.extra.indptr) == 0
    single = plain & (np.diff(R.indptr) == 1) & np.isinf(part.below) & np.isinf(part.above)
    single[single] = R.data[R.indptr[:-1][single]] == 1
    column = R.indices[R.indptr[:-1][single]]
    np.maximum.at(bounds[0], column, part.lower[single])
    np.minimum.at(bounds[1], column, part.upper[single])
    return _kept(part, ~single)


def _is_identity(R: Any) -> bool:
    n = R.shape[1]
    return R.shape[0] == R.nnz == n and bool(((R.indices == np.arange(n)) & (R.data == 1)).all())


def _as_dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _on_top(blocks: list[Any]) -> Any:
    return blocks[0] if len(blocks) == 1 else sparse.csr_array(sparse.vstack(blocks, format="csr"))
