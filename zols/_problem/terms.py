"""The terms g(c(x)), stacked into one vector c and one block-separable g."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from zols._base.assembly import entrywise
from zols._base.budget import Budget
from zols._base.lazy import lazy
from zols._base.types import Array, Shape
from zols._base.vectors import EPS, is_finite, norm
from zols._functions.space import Space
from zols._problem.penalty import ENDLESS_STEP
from zols.prox._interface import Part, Term, adjoint

# A sparse matrix is slower than an array that is at most this many times larger, or is tiny.
_FULL, _TINY = 12, 2000
# From this many entries, products take longer than the calls that make them.
_STENCIL = 50_000


class Derivative:
    """The Jacobian of one c: dense, sparse, or a linear operator."""

    def __init__(self, matrix: Any, constant: bool = False) -> None:
        self.explicit, self._constant = not isinstance(matrix, LinearOperator), constant
        if not isinstance(matrix, np.ndarray) and sparse.issparse(matrix):
            tiny = math.prod(matrix.shape) <= _FULL * matrix.nnz * constant + _TINY
            matrix = matrix.toarray() if tiny else matrix
        self.matrix = matrix
        if isinstance(matrix, np.ndarray):
            self._forward, self._transposed = matrix, matrix.T

    @lazy
    def _forward(self) -> Any:
        return _by_diagonals(self.matrix) if self._constant else self.matrix

    @lazy
    def _transposed(self) -> Any:
        if sparse.issparse(self._forward) and self._forward.format == "dia":
            return _Transposed(self._forward)
        return adjoint(self.matrix)

    def entries(self, most: float = math.inf) -> Any:
        """Give the matrix. An operator is read by columns, and stays if it has too many entries."""
        K, columns = self.matrix, []
        for j in range(0 if self.explicit else K.shape[1]):
            column = K @ np.eye(1, K.shape[1], j)[0]
            rows = np.flatnonzero(column)
            if (most := most - rows.size) < 0:
                return K
            columns.append((column[rows], rows, np.full(rows.size, j)))
        if columns:
            values, *places = map(np.concatenate, zip(*columns, strict=True))
            self.matrix, self.explicit = sparse.csr_array((values, tuple(places)), K.shape), True
        return self.matrix

    def dot(self, d: Array) -> Array:
        """Give ``J @ d``."""
        return self._forward.dot(d)

    def pull(self, y: Array) -> Array:
        """Give ``J.T @ y``."""
        return self._transposed.dot(y)

    def is_finite(self) -> bool:
        """Tell whether its entries are. A constant matrix has been checked."""
        return self._constant or is_finite(self.pull(np.ones(self.matrix.shape[0])))

    def sizes(self, d: Array) -> Array:
        """Give ``abs(J) @ d``, or an estimate of it from an operator."""
        if not self.explicit:
            return np.full(self.matrix.shape[0], math.sqrt(self.row_squares(d * d)[0]))
        return self._magnitudes.dot(d)

    def pulled_sizes(self, y: Array) -> Array:
        """Give ``abs(J).T @ y``, or an estimate of it from an operator."""
        return y @ self._magnitudes if self.explicit else np.sqrt(self.column_squares(y * y))

    def row_squares(self, weights: Array) -> Array:
        """Give ``J**2 @ weights``. An operator gives an estimate of their mean for each row."""
        if not self.explicit:
            return np.full(self.matrix.shape[0], self._mean_square * weights.mean())
        return self._squares.dot(weights)

    def column_squares(self, weights: Array) -> Array:
        """Give ``weights @ J**2``. An operator gives an estimate of their mean for each column."""
        if not self.explicit:
            columns = self.matrix.shape[1]
            return np.full(columns, self._mean_square * weights.sum() / columns)
        return self._squares.T @ weights

    @lazy
    def _magnitudes(self) -> Any:
        return self._with_entries(np.abs)

    @property
    def _squares(self) -> Any:
        return self._with_entries(np.square)

    def _with_entries(self, function: np.ufunc) -> Any:
        """Apply a function to each entry. A sparse result shares the indices."""
        K = self.matrix
        if not isinstance(K, np.ndarray):
            K = K.tocsr()
            K.sum_duplicates()
        return entrywise(function, K)

    @lazy
    def _mean_square(self) -> float:
        rows, columns = self.matrix.shape
        return norm(self.dot(np.random.default_rng(0).choice([-1.0, 1.0], columns))) ** 2 / rows


class _Identity(Derivative):
    """The Jacobian of x itself. It has no matrix, and each product is the vector."""

    def __init__(self) -> None:
        super().__init__(None, constant=True)

    def dot(self, d: Array) -> Array:
        return d

    pull = sizes = pulled_sizes = row_squares = column_squares = dot  # type: ignore[assignment]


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
        self.constant = _Identity() if matrix is None else Derivative(matrix, constant=True)
        self._is_x = matrix is None and self.dtype.kind != "c"
        # Whether each row has a penalty of its own. Those of K share one: they have one unit.
        self.rowwise = g.is_box or (g.takes_steps and self._is_x)

    @classmethod
    def of(cls, part: Part, space: Space) -> "Coupling":
        """Make the term of one part of ``prox``. A complex entry becomes two real ones."""
        K, source = part.K, np.dtype(complex if space.complex else float)
        dtype = source if K is None else np.result_type(source, K.dtype)
        if K is not None and dtype.kind == "c":
            given, back = K, adjoint(K)

            def pull(y: Array) -> Array:
                pulled = back @ np.ascontiguousarray(y).view(complex)
                return pulled.view(float) if space.complex else pulled.real

            K = LinearOperator(
                (2 * K.shape[0], space.size),
                lambda x: (given @ np.ascontiguousarray(x).view(source)).view(float),
                pull,
                dtype=float,
            )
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


class _Transposed:
    """The transpose of a matrix that is stored by its diagonals, without a copy of them."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def dot(self, y: Array) -> Array:
        product = np.zeros(self.matrix.shape[1])
        for offset, diagonal in zip(self.matrix.offsets.tolist(), self.matrix.data, strict=True):
            first, last = max(offset, 0), min(y.size + offset, diagonal.size, product.size)
            product[first:last] += diagonal[first:last] * y[first - offset : last - offset]
        return product


def _by_diagonals(matrix: Any) -> Any:
    """Store a large stencil by its diagonals, whose products read no indices."""
    if not sparse.issparse(matrix) or matrix.nnz < _STENCIL:
        return matrix
    entries = matrix.tocoo()
    count = np.count_nonzero(np.bincount(entries.col - entries.row + matrix.shape[0]))
    return entries.todia() if count <= min(_FULL, 2 * matrix.nnz / min(matrix.shape)) else matrix


def joined(blocks: list[Array]) -> Array:
    """Concatenate vectors, without copying a single one."""
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def inverse(squares: Array) -> Array:
    """Invert the squared slopes of the rows. A row without a slope never moves, and gets 1."""
    return 1 / np.where(squares > np.finfo(float).tiny ** 0.5, squares, 1.0)
