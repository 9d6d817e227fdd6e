"""Which columns to solve on: those in use, and those that the prox would bring in first."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from zols._base.types import Array
from zols._functions.objective import Point
from zols._linear.standard_form import StandardForm
from zols.losses._interface import CHEAP_PRODUCT

# The first set has about the entries of a cheap product, and a width within these limits.
_FIRST_WIDTHS = 20, 200
# A set has room for this many times the columns in use.
_GROWTH = 2
# A set with more than this share of the columns saves too little to pay for its copy.
_WIDEST_SHARE = 0.5
# Room that is left goes to the columns that would come in if their gradient grew by this factor.
_FORESIGHT = 2.0
# A support that is about to change by less than this share is likely to be the last.
_SETTLED = 0.25


class Choice(NamedTuple):
    """The rows of u to solve on, or None for all."""

    rows: Array | None
    # Whether so much is about to change that the next set will be another.
    provisional: bool


class WorkingSets:
    """Chooses rows of u by the prox residual. Rows that h ties together form one unit."""

    def __init__(self, form: StandardForm) -> None:
        self.form, self._step = form, 1 / form.curvature
        labels, needed = form.pieces.ties()
        self._units = _units(labels, form.classes)
        self._widths = np.bincount(self._units, minlength=self._units.size)
        self._untied = form.classes == 1 and self._widths.max() == 1
        self._needed = self._by_unit(needed) > 0
        if form.variables.pivot is not None:
            self._needed[self._units[form.variables.pivot]] = True
        if form.design.layout.intercept:
            self._needed[self._units[-1]] = True
        # A problem needs a column, even if all are to stay at zero.
        self._needed[self._units[0]] = True
        height = form.design.entries / self._units.size
        self._first = min(max(CHEAP_PRODUCT / height, _FIRST_WIDTHS[0]), _FIRST_WIDTHS[1])
        # The number of rows in use at each choice, and whether a set has been solved in full.
        self._sizes: list[int] = []
        self._settled = False

    @staticmethod
    def pay(form: StandardForm) -> bool:
        """Tell whether products are costly, and h holds many entries at zero against a pull."""
        design, size = form.design, form.space.size
        if form.h.absent or design.layout.features * _WIDEST_SHARE <= _FIRST_WIDTHS[0]:
            return False
        if not design.remote and design.entries < CHEAP_PRODUCT:
            return False
        nudge = np.full(size, 1e-100)
        held = (
            size - np.count_nonzero(form.h.prox(v, 1 / form.curvature)) for v in (nudge, -nudge)
        )
        return any(count > _WIDEST_SHARE * size for count in held)

    def choose(self, u: Array, anchor: Point, moves: Array, last: Array | None) -> Choice:
        """Choose for a point, given the prox step from an anchor at or near it."""
        used = self._needed | (self._by_unit((u != 0) | (anchor.x != 0)) > 0)
        scores = np.where(used, 0.0, self._by_unit(moves * moves))
        entering, in_use = np.flatnonzero(scores > 0), int(self._widths[used].sum())
        room = max(_GROWTH * in_use, self._first) - in_use
        held, sizes = np.zeros(used.size, bool), self._sizes
        if last is not None:
            held[self._units[last]] = True
            fits = last.size <= _GROWTH * (in_use + room)
            if fits and held[used].all() and held[entering].all():
                self._settled = True
                return Choice(last, False)
        # An earlier run's set is a good guess, as long as there is room for what it lacks.
        warm = last is not None and not sizes
        few = room if warm else _SETTLED * max(in_use, _FIRST_WIDTHS[0])
        many = self._widths[entering].sum() > few
        # No support comes twice, and after a full solve the set only grows. So the rounds end.
        provisional, self._sizes = many and in_use not in sizes, [*sizes, in_use]
        if self._settled:
            used |= held
            scores[held], room = 0, max(room - (self._widths[used].sum() - in_use), room / 4)
        self._settled = self._settled or not provisional
        room -= self._admit(used, scores, room)
        if room > 0:
            g = self.form.f.gradient(anchor)
            ahead = self.form.h.prox(anchor.x - _FORESIGHT * self._step * g, self._step)
            self._admit(used, np.where(used, 0.0, self._by_unit(ahead * ahead)), room)
        rows = np.flatnonzero(used[self._units])
        if self._saves(rows):
            return Choice(rows, provisional)
        # From a start with few zeros, it is worth waiting to see whether more appear.
        return Choice(None, in_use < (1 - _SETTLED) * min(sizes, default=math.inf))

    def _saves(self, rows: Array) -> bool:
        design = self.form.design
        near = design.gram_pays(rows.size) or design.can_fetch(rows)
        return near and rows.size <= _WIDEST_SHARE * self._units.size

    def _admit(self, used: Array, scores: Array, room: float) -> int:
        """Mark the units with the highest positive scores until the room is full; count rows."""
        best = np.flatnonzero(scores > 0)
        if best.size > room:
            best = best[np.argpartition(-scores[best], int(room))[: int(room) + 1]]
        best = best[np.argsort(-scores[best], kind="stable")]
        best = best[: np.cumsum(self._widths[best]).searchsorted(room) + 1]
        used[best] = True
        return int(self._widths[best].sum())

    def _by_unit(self, values: Array) -> Array:
        if self._untied:
            return values
        rows = values if self.form.classes == 1 else values.reshape(self._units.size, -1).sum(1)
        return np.bincount(self._units, rows, self._units.size)


def _units(labels: Array, classes: int) -> Array:
    """Label the rows, given for each entry another entry that it is tied to."""
    if classes == 1:
        return labels
    rows, size = np.arange(labels.size) // classes, labels.size // classes
    links = sparse.coo_array((np.ones(labels.size), (rows, labels // classes)), (size, size))
    return connected_components(links, directed=False)[1]
