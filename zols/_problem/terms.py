"""The terms g(c(x)), stacked into one vector c and one block-separable g."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from zols._base.budget import Budget
from zols._base.derivative import Derivative, Identity, on_real_parts
from zols._base.lazy import lazy
from zols._base.types import Array, Shape
from zols._base.vectors import EPS
from zols._functions.space import Space
from zols._problem.penalty import ENDLESS_STEP
from zols.prox._interface import Part, Term


class Coupling:
    """One term g(c(x)), with c as a flat real vector. Here c is linear."""

    linear, differenced = True, False
    # Which rows have a Jacobian that is the user's claim, to be checked against their values.
    claimed: Any = False
    # The user's Hessians, each with its rows.
    hessians: Sequence[tuple[Any, slice]] = ()
    # The relative precision of c and its derivative.
    eps = EPS
    # Where the rows share one step, but in units of their own: those, and g in terms of them.
    units: tuple[Array, Term] | None = None

    def __init__(self, g: Term, shape: Shape, matrix: Any, dtype: Any = float) -> None:
        self.g, self.shape, self.dtype = g, shape, np.dtype(dtype)
        self.size = math.prod(shape) * (2 if self.dtype.kind == "c" else 1)
        self.constant = Identity() if matrix is None else Derivative(matrix, constant=True)
        self._is_x = matrix is None and self.dtype.kind != "c"
        # Whether each row has a penalty of its own. Those of K share one: they have one unit.
        self.rowwise = g.is_box or (g.takes_steps and self._is_x)

    @classmethod
    def of(cls, part: Part, space: Space) -> "Coupling":
        """Make the term of one part of ``prox``. A complex entry becomes two real ones."""
        K, source = part.K, np.dtype(complex if space.complex else float)
        dtype = source if K is None else np.result_type(source, K.dtype)
        if K is not None and dtype.kind == "c":
            K = on_real_parts(K, source, space.size)
        return cls(Term(part.g), part.shape, K, dtype)

    def image(self, x: Array) -> Array:
        """Give c(x)."""
        return self.constant.dot(x)

    def derivative(self, x: Array, c: Array | None) -> Derivative:
        """Give the Jacobian of c at x."""
        return self.constant

    def error(self, x: Array, c: Array, J: Derivative, weights: Array) -> Array:
        """Estimate the error in each entry of ``J.T @ weights``."""
        return self.eps * J.pulled_sizes(weights)

    def refine(self, x: Array, c: Array) -> bool:
        """Make a differenced Jacobian as accurate as it can be; tell whether it has changed."""
        return False

    def adopt(self, unit: Array) -> None:
        """Give the rows the units of x, if they are its entries and g can follow."""
        if self._is_x and not self.rowwise:
            g, unit = self.g.rescaled(unit.reshape(self.shape))
            self.units = unit.ravel(), g

    def step(self, steps: Array) -> Any:
        """Give the operator's step, from those of the rows."""
        if self.rowwise:
            return steps.reshape(self.shape)
        return float(steps[0] / (self.units[0][0] ** 2 if self.units else 1.0))

    def prox(self, v: Array, step: Any) -> Array:
        """Apply the prox of g."""
        if self.units:
            unit, g = self.units
            return unit * g.prox(self._shaped(v / unit), step).ravel()
        z = self.g.prox(self._shaped(v), step)
        return np.ascontiguousarray(z, self.dtype).reshape(-1).view(float)

    def project(self, c: Array) -> Array:
        """Give the nearest point at which g is finite."""
        if self.g.is_box and len(self.shape) == 1:
            return self.g.prox(c, 1.0)
        return self.prox(c, 1 / ENDLESS_STEP) if self.g.limited or self.value(c) == math.inf else c

    def value(self, z: Array) -> float:
        """Give g(z), where a set counts as 0."""
        return 0.0 if self.g.is_set else float(self.g.value(self._shaped(z)))

    def _shaped(self, v: Array) -> Array:
        return v.view(self.dtype).reshape(self.shape)


class Stack:
    """Several terms as one. A step, like c, has an entry for each row.

    The entries of a step may differ only within a term that is ``rowwise``.
    """

    def __init__(self, terms: list[Coupling], budget: Budget) -> None:
        self.terms, self.budget = terms, budget
        sizes = [term.size for term in terms]
        self.places = [slice(a, b) for a, b in pairwise(accumulate(sizes, initial=0))]
        self.size = sum(sizes)
        self.blocks = list(zip(terms, self.places, strict=True))
        self.linear = all(term.linear for term in terms)
        # Which rows are not linear, and which have a Jacobian that is the user's claim.
        self.curved, self.claimed = np.zeros((2, self.size), bool)
        for term, rows in self.blocks:
            self.curved[rows], self.claimed[rows] = not term.linear, term.claimed
        self._penalties = [(term, rows) for term, rows in self.blocks if not term.g.is_set]

    @lazy
    def zeros(self) -> Array:
        """A zero for each row, which takes no memory."""
        return np.broadcast_to(0.0, self.size)

    def image(self, x: Array) -> Array:
        """Give c(x)."""
        return joined([term.image(x) for term in self.terms])

    def dot(self, J: list[Derivative], d: Array) -> Array:
        """Give ``J @ d``."""
        return joined([block.dot(d) for block in J])

    def pull(self, J: list[Derivative], y: Array) -> Array:
        """Give ``J.T @ y``."""
        first, *others = [J[i].pull(y[rows]) for i, rows in enumerate(self.places)]
        return sum(others, first)

    def sizes(self, J: list[Derivative], d: Array) -> Array:
        """Give ``abs(J) @ d``."""
        return joined([block.sizes(d) for block in J])

    def row_squares(self, J: list[Derivative], weights: Array) -> Array:
        """Give ``J**2 @ weights``, averaged over each term whose rows must share a step."""
        squares = np.array(joined([block.row_squares(weights) for block in J]))
        for term, rows in self.blocks:
            if not term.rowwise:
                own = term.units[0] ** 2 if term.units else 1.0
                squares[rows] = (squares[rows] / own).mean() * own
        return squares

    def column_squares(self, J: list[Derivative], weights: Array) -> Array:
        """Give ``weights @ J**2``."""
        blocks = zip(J, self.places, strict=True)
        return np.sum([block.column_squares(weights[rows]) for block, rows in blocks], axis=0)

    def prox(self, v: Array, steps: Array) -> Array:
        """Apply the prox of g."""
        self.budget.nprox += 1
        return joined([term.prox(v[rows], term.step(steps[rows])) for term, rows in self.blocks])

    def value(self, z: Array) -> float:
        """Give g at a prox point, which is taken to lie in its domain."""
        values = [term.value(z[rows]) for term, rows in self._penalties]
        return sum([value for value in values if value != math.inf], 0.0)

    def project(self, c: Array) -> Array:
        """Give the nearest point at which g is finite."""
        return joined([term.project(c[rows]) for term, rows in self.blocks])

    def gap(self, c: Array, z: Array, y: Array) -> float:
        """Tell how far y, a subgradient of g at z, is from being one at c, in the units of F.

        For a constraint this is the product of the multiplier and the slack or the violation.
        """
        total, e = 0.0, c - z
        for term, rows in self.blocks:
            change = term.value(c[rows]) - term.value(z[rows])
            if term.g.is_box:
                total += np.abs(y[rows]).dot(np.abs(e[rows]))
            else:
                total += abs((change if math.isfinite(change) else 0.0) - y[rows].dot(e[rows]))
        return float(total)


def joined(blocks: list[Array]) -> Array:
    """Concatenate vectors, without copying a single one."""
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def inverse(squares: Array) -> Array:
    """Invert the squared slopes of the rows. A row without a slope never moves, and gets 1."""
    return 1 / np.where(squares > np.finfo(float).tiny ** 0.5, squares, 1.0)
