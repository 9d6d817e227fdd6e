"""A loss by its columns: their moments, their Gram matrix, and the loss on some of them."""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from zols._base.budget import Budget
from zols._base.types import Array
from zols._base.vectors import EPS
from zols._functions.objective import Objective, Point
from zols._functions.space import Space
from zols.losses import _passes
from zols.losses._block import Layout
from zols.losses._matrix import FULL_ENOUGH
from zols.losses._memory import InMemory
from zols.losses._store import Mean, Store

# A column whose mean is this many times its spread is centred in a copy. A nearer one is centred
# in each product, which costs it at most three digits of its Gram matrix.
FAR = 30
# A column is constant if its spread is within this share of its mean: a few roundings.
_CONSTANT = 8 * EPS
# No column is stretched further than this, so that the square of a scale is still a number.
_WIDEST_SCALE = 1e150
# A Gram matrix of k columns takes as long as about k / 25 iterations, of the 20 that a run needs
# at the least. Beyond the second width, its own products and its way to the client cost too much.
_GRAM_WIDTH, _WIDEST_GRAM = 500, 2000
# Solving with a Gram matrix holds this many arrays of its size, which must not outweigh the data
# unless they have no more than the second number of entries.
_COPIES, _SLIGHT = 4, 2**20
# A product with this many entries takes about as long as the rest of an iteration.
CHEAP_PRODUCT = 200_000
# For each entry that it takes, a Gram matrix is this much quicker than an iteration.
_BLAS_GAIN = 25
# A Newton step saves about this many passes over the data, and this many times the rest of a cheap
# iteration: most iterations are those of a hard problem, with many pairs to work through.
_SAVED_PASSES, _SAVED_OVERHEADS = 10, 60
# With fewer pairs than this, the iterations grow faster than their cost falls.
_FEWEST_PAIRS = 10
# This many entries come from a cluster in the time of a few round trips.
_FETCHED = 2**22


class Moments(NamedTuple):
    """For each row of x, the weighted means of its column and of the squares in it."""

    mean: Array
    square: Array
    # The mean second derivative of the terms: for a constant model, and as is likely for a fit.
    stiffness: float
    fitted: float


class Centring(NamedTuple):
    """The columns, each less a multiple of the constant column that belongs to ``x[pivot]``."""

    # The data with ``shift`` times that column taken away. ``offsets`` times it are still to go.
    design: "Design"
    pivot: int | None
    shift: Array | None
    offsets: Array | None
    # For each row of x, the typical second derivative of f once both are taken away.
    curvature: Array
    # The scale that would level these at the fit; None if they are zero or out of range.
    scale: Array | None


class Design:
    """The intercept counts as a last column, of ones. Whatever takes a pass is computed once."""

    def __init__(self, store: Store, layout: Layout, mean: Mean, quadratic: bool) -> None:
        self.store, self.layout, self.mean, self.quadratic = store, layout, mean, quadratic
        # Whether each pass over the data is a round trip.
        self.remote = store.remote
        self._moments: dict[bool, Moments] = {}
        self._centring: tuple[bytes, Centring] | None = None
        self._gram: Array | None = None
        self._counts: Array | None = None

    @cached_property
    def explicit(self) -> bool:
        """Whether A has columns to look at, as an operator has not."""
        return self.remote or all(self.store.gather(lambda block: block.matrix.explicit))

    @cached_property
    def entries(self) -> float:
        """The number of entries that a product reads, near enough."""
        if self.remote:
            return float(self._stored().sum())
        return sum(self.store.gather(lambda block: block.matrix.nbytes)) / 8

    def affordable_pairs(self, size: int, most: int) -> int:
        """Give as many quasi-Newton pairs as cost no more than a product, for an x of this size."""
        if self.remote or not self.explicit:
            return most
        # With an h, each entry of x takes work in the square of their number.
        return min(max(math.isqrt(int(self.entries + CHEAP_PRODUCT) // size), _FEWEST_PAIRS), most)

    def objective(self, space: Space, budget: Budget) -> Objective:
        """Give the evaluator for one run."""
        return self.store.objective(self.mean, space, budget)

    def centred(self, free: Array) -> Centring:
        """Centre the columns, if a row of x that is marked as free has a constant column."""
        known = self._centring
        if known is None or known[0] != free.tobytes():
            # The ridge would tie such a row to all the others. It spares only the intercept.
            candidates = free.copy()
            candidates[: self.layout.features] &= not self.mean.ridge
            self._centring = known = free.tobytes(), self._centre(candidates)
        return known[1]

    def can_fetch(self, rows: Array) -> bool:
        """Tell whether the columns of some rows of x are few enough to bring to this process."""
        return not self.remote or self._stored()[self._columns(rows)].sum() <= _FETCHED

    def restricted(self, rows: Array) -> "Design":
        """Copy the columns of some rows of x, with any intercept, and fetch them if few."""
        columns = self._columns(rows)
        layout = self.layout._replace(features=columns.size)
        copy = self.store.fetch if self.can_fetch(rows) else self.store.map
        store = copy(partial(_passes.on_columns, columns))
        mean = self.mean._replace(coefficients=layout.coefficients)
        return Design(store, layout, mean, self.quadratic)

    def gram_pays(self, width: int, much: bool = False) -> bool:
        """Tell whether the Gram matrix of so many columns pays; ``much``, if it saves much work."""
        if not self.quadratic or width > _WIDEST_GRAM:
            return False
        if self.remote:
            return True
        rows, columns = self.store.shape
        height = self.entries / columns
        if height < FULL_ENOUGH * rows:
            return False
        if width <= min(height + 1, _GRAM_WIDTH):
            return True
        return much and _COPIES * width**2 <= max(self.entries, _SLIGHT)

    def newton_pays(self, width: int, solves: int = 1) -> bool:
        """Tell whether a loss that is not quadratic gains from its Hessian in so many columns.

        Each step takes so many ``solves``, with factors of their own.
        """
        if not (isinstance(self.store, InMemory) and self.store.part.terms.tame):
            return False
        (rows, columns), classes = self.store.shape, math.prod(self.layout.classes)
        if self.store.part.matrix.stored < rows * columns:
            # With a sparse A, a Hessian costs more than all the steps that it saves.
            return False
        size, products = width * classes, width**2 * rows
        newton = (products * max(math.comb(classes, 2), 1) + solves * size**3 / 2) / _BLAS_GAIN
        saved = _SAVED_OVERHEADS * CHEAP_PRODUCT + _SAVED_PASSES * rows * size
        return size <= _WIDEST_GRAM and newton <= saved

    def hessian(self, rows: Array | None = None) -> Array:
        """Give the Hessian of a quadratic f, in some rows of x or in all. Do not change it."""
        if rows is None and self._gram is not None:
            return self._gram
        columns = None if rows is None else self._columns(rows)
        gram = self.store.total(partial(_passes.quiet, _passes.gram_of, columns)) / self.mean.weight
        gram.flat[:: len(gram) + 1] += self.mean.ridge
        if self.layout.intercept:
            means = self._measure(True).mean[slice(None) if rows is None else rows]
            inner, gram = gram, np.empty((means.size, means.size))
            gram[:-1, :-1], gram[-1], gram[:, -1] = inner, means, means
        if rows is None:
            self._gram = gram
        return gram

    def evaluate_all(self, points: list[Point]) -> None:
        """Fill in a quadratic f and its gradient at many points, in one visit to the data."""
        xs = np.array([point.x for point in points])
        for point, sums in zip(
            points, self.store.total(partial(_passes.quiet, _passes.fits_at, xs)), strict=True
        ):
            point.f = self.mean.value(float(sums[0]), point.x)
            point.g = self.mean.gradient(sums[1:], point.x)

    def _columns(self, rows: Array) -> Array:
        return rows[: rows.size - self.layout.intercept]

    def _stored(self) -> Array:
        if self._counts is None:
            self._measure(self.layout.intercept)
        assert self._counts is not None
        return self._counts

    def _measure(self, means: bool) -> Moments:
        if known := self._moments.get(True) or self._moments.get(means):
            return known
        sums = self.store.total(partial(_passes.quiet, _passes.column_sums, means, self.remote))
        self._counts = sums[2, :-1] if self.remote else None
        sums[:2] /= self.mean.weight
        stiffness, sums[:2, -1] = sums[:2, -1].tolist(), 1.0
        mean, square = sums[:2, : self.layout.shape[0]]
        return self._moments.setdefault(means, Moments(mean, square, *stiffness))

    def _centre(self, free: Array) -> Centring:
        features = self.layout.features
        raw = self._measure(self.layout.intercept or bool(free.any()))
        far = raw.mean**2 > FAR**2 * (raw.square - raw.mean**2)
        if not np.count_nonzero(free & far):
            return Centring(self, None, None, None, *self._curvature(raw.square, raw))
        origin = np.where(far, raw.mean, 0.0)
        origin[features:] = 0
        design = self._shifted(origin)
        own = design._measure(True)
        variance = own.square - own.mean**2
        variance[variance <= (_CONSTANT * raw.mean) ** 2 + _CONSTANT * own.square] = 0
        constant = far & (variance == 0)
        if not (pivots := np.flatnonzero(free & constant)).size:
            return Centring(self, None, None, None, *self._curvature(raw.square, raw))
        # The second pass has corrected the rounding of the first, so a constant leaves zeros.
        pivot, exact = int(pivots[-1]), origin + np.where(constant, own.mean, 0.0)
        level, exact[pivot] = exact[pivot], 0.0
        variance[pivot], offsets = level**2, np.where(constant, 0.0, own.mean) / level
        if not np.array_equal(exact, origin):
            design = self._shifted(exact)
        shift = exact / level if exact.any() else None
        return Centring(design, pivot, shift, offsets, *self._curvature(variance, raw))

    def _shifted(self, origin: Array) -> "Design":
        index = np.flatnonzero(origin)
        if not index.size:
            return self
        store = self.store.map(partial(_passes.less_origin, index, origin[index]))
        return Design(store, self.layout, self.mean, self.quadratic)

    def _curvature(self, square: Array, moments: Moments) -> tuple[Array, Array | None]:
        both = np.multiply.outer([moments.stiffness or 1.0, moments.fitted or 1.0], square)
        both[:, : self.layout.features] += self.mean.ridge
        curvature, fitted = both
        if not 0 < (stiffest := fitted.max()) < math.inf:
            return curvature, None
        # A column without curvature counts as the softest, so that h alone can soon move it.
        softest = max(fitted[fitted > 0].min(), stiffest / _WIDEST_SCALE**2)
        return curvature.copy(), np.sqrt(stiffest / np.maximum(fitted, softest))
