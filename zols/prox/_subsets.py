"""An operator taken apart, so that it can be rebuilt on some entries of x, in other units."""

import copy
import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from zols._base.types import Array, Shape
from zols.prox._base import Clipped, Derived, Jacobian, Operator, Signed
from zols.prox._custom import Custom, as_operator
from zols.prox._groups import GroupL1, SparseGroupL1, _Listed
from zols.prox._matrices import PSDCone
from zols.prox._nonconvex import L0, MCP, SCAD
from zols.prox._norms import L1, ElasticNet
from zols.prox._pinball import Pinball
from zols.prox._rules import Blocks
from zols.prox._scaling import power_of_two, shared, with_scale
from zols.prox._sets import Box, NonNegative

# The parameters that can differ from entry to entry, and the power of a scale that each absorbs.
_POWERS: dict[type, dict[str, int | None]] = {
    L1: {"weight": 1},
    ElasticNet: {"l1": 1, "l2": 2},
    Pinball: {"weight": 1},
    GroupL1: {"weight": 1},
    SparseGroupL1: {"l1": 1, "weight": 1},
    Box: {"lower": -1, "upper": -1},
    L0: {"weight": 0},
    MCP: {"weight": None},
    SCAD: {"weight": None},
}
# The value of a parameter that leaves an entry free, where that is not zero.
_IDLE = {"lower": -math.inf, "upper": math.inf}


class Pieces:
    """A sum of operators on disjoint entries of a flat x. The other entries are free."""

    def __init__(self, pieces: list["_Known | _Opaque"], size: int) -> None:
        self._pieces, self.size = pieces, size

    @classmethod
    def of(cls, h: Any, shape: Shape, size: int) -> "Pieces":
        """Take apart a validated operator, or None, that sees the first entries in this shape."""
        entries = np.arange(math.prod(shape)).reshape(shape)
        return cls([] if h is None else _split(as_operator(h), entries), size)

    def free(self) -> Array:
        """Mark the entries on which h does not depend."""
        free = np.ones(self.size, bool)
        for piece in self._pieces:
            free[piece.entries] = piece.free()
        return free

    @property
    def finite(self) -> bool:
        """Whether h is known to be finite everywhere."""
        return all(isinstance(p, _Known) and not isinstance(p.h, Box) for p in self._pieces)

    def ties(self) -> tuple[Array, Array]:
        """Label alike the entries that a subset cannot part, and mark those that it must hold."""
        labels, needed = np.arange(self.size), np.zeros(self.size, bool)
        for piece in self._pieces:
            piece.tie(labels, needed)
        return labels, needed

    def scaled(self, wanted: Array, exact: bool) -> tuple["Pieces", Array]:
        """Give ``h(scale * u)``, for the scale nearest to the wanted one that its prox can follow.

        Zeros and limits map to and fro without rounding; so does every number, if ``exact``.
        """
        scale, pieces = power_of_two(wanted) if exact else wanted.copy(), []
        for piece in self._pieces:
            new, scale[piece.entries] = piece.scaled(wanted[piece.entries], exact)
            pieces.append(new)
        return Pieces(pieces, self.size), scale

    def subset(self, entries: Array) -> "Pieces":
        """Give h as a function of some entries, which respect `ties`. The others are zero."""
        places = np.full(self.size, -1)
        places[entries] = np.arange(entries.size)
        pieces = [piece.subset(places[piece.entries]) for piece in self._pieces]
        return Pieces([piece for piece in pieces if piece.entries.size], entries.size)

    def operator(self) -> Operator | None:
        """Put h together."""
        pieces = self._pieces
        if len(pieces) == 1 and isinstance(pieces[0], _Known):
            return pieces[0].operator(pieces[0].entries, self.size)
        return Blocks([piece.block() for piece in pieces]) if pieces else None


def rescaled(h: Operator, wanted: Array) -> tuple[Operator, Array]:
    """Give ``h(scale * u)`` and the scale: powers of two, as near to those wanted as h allows."""
    if type(h) in (Clipped, Signed):
        bounded: Any = copy.copy(h)
        bounded.operator, scale = rescaled(bounded.operator, wanted)
        bounded.lower, bounded.upper = bounded.lower / scale, bounded.upper / scale
        return bounded, scale
    if type(h) is PSDCone:
        # D X D lies in the cone if X does. The wanted scale is fitted by such a D.
        powers = np.log2(wanted).reshape(h.shape or wanted.shape)
        d = np.exp2(np.round((powers.mean(0) + powers.mean(1) - powers.mean()) / 2))
        return h, np.outer(d, d).reshape(wanted.shape)
    pieces, scale = Pieces.of(h, wanted.shape, wanted.size).scaled(wanted.ravel(), exact=True)
    flat = pieces.operator() or h
    return flat if wanted.ndim == 1 else _Flat(flat), scale.reshape(wanted.shape)


def _split(h: Operator, entries: Array) -> list["_Known | _Opaque"]:
    if type(h) is Blocks:
        return [piece for index, g in h.blocks for piece in _split(g, h._part(entries, index))]
    if type(h) is NonNegative:
        h = Box(0.0)
    if type(h) not in _POWERS:
        if h._separable and _is_belied(h, entries.shape):
            h = copy.copy(h)
            h._separable = False
        return [_Opaque(h, entries, np.ones(entries.shape))]
    shape, groups, values = getattr(h, "shape", None) or entries.shape, None, {}
    if isinstance(h, GroupL1):
        index, counts = h._layout.members(shape)
        groups, values["weight"] = np.full(entries.size, -1), np.zeros(entries.size)
        groups[index] = np.repeat(np.arange(counts.size), counts)
        values["weight"][index] = (np.ravel(h.weight) * np.ones(counts.size))[groups[index]]
    for name in _POWERS[type(h)].keys() - values.keys():
        values[name] = np.full(shape, getattr(h, name), float).ravel()
    return [_Known(h, entries.ravel(), values, groups)]


def _is_belied(h: Operator, shape: Shape) -> bool:
    """Tell whether h rests on a user's prox that is declared separable, and is not."""
    while isinstance(h, Derived) and not isinstance(h, _Embedded | _Flat):
        h = h.operator
    return isinstance(h, Custom) and h._couples(np.full(shape, -np.inf), np.full(shape, np.inf))


@dataclass
class _Known:
    """An operator of `_POWERS`, with the parameters and the group (or -1) of each entry."""

    h: Operator
    entries: Array
    values: dict[str, Array]
    groups: Array | None
    # A scale that the parameters could not absorb.
    scale: Array | None = None

    def free(self) -> Array:
        return reduce(np.logical_and, (v == _IDLE.get(name, 0) for name, v in self.values.items()))

    def tie(self, labels: Array, needed: Array) -> None:
        if self.groups is not None:
            groups, entries = self.groups[self.groups >= 0], self.entries[self.groups >= 0]
            leader = np.empty(groups.max() + 1, int)
            leader[groups] = entries
            labels[entries] = leader[groups]

    def scaled(self, scale: Array, exact: bool) -> tuple["_Known", Array]:
        powers: Any = _POWERS[type(self.h)]
        if self.groups is not None:
            scale = np.where(self.groups < 0, scale, shared(scale, self.groups + 1))
        if None in powers.values():
            return replace(self, scale=(scale := power_of_two(scale))), scale
        if exact or (isinstance(self.h, Box) and has_limits(*self.values.values())):
            scale = power_of_two(scale)
        values = {name: v * scale ** powers[name] for name, v in self.values.items()}
        return _Known(self.h, self.entries, values, self.groups), scale

    def subset(self, places: Array) -> "_Known":
        kept = np.flatnonzero(places >= 0)
        groups, scale = (None if v is None else v[kept] for v in (self.groups, self.scale))
        values = {name: v[kept] for name, v in self.values.items()}
        return _Known(self.h, places[kept], values, groups, scale)

    def block(self) -> tuple[Array, Operator]:
        return self.entries, self.operator(np.arange(self.entries.size), self.entries.size)

    def operator(self, places: Array, size: int) -> Operator:
        """Give the operator on a vector, in which the entries have these places."""

        def spread(values: Array, rest: float) -> Array:
            vector = np.full(size, rest, float)
            vector[places] = values
            return vector

        h: Any = copy.copy(self.h)
        vars(h).update({name: spread(v, _IDLE.get(name, 0)) for name, v in self.values.items()})
        if self.groups is not None:
            order = np.argsort(self.groups, kind="stable")[np.count_nonzero(self.groups < 0) :]
            if not order.size:
                return L1(getattr(h, "l1", 0.0))
            h._layout = layout = _Members(places[order], self.groups[order])
            h.shape, h.weight = None, h.weight[layout.index[layout.starts]]
        return h if self.scale is None else with_scale(h, spread(self.scale, 1))


@dataclass
class _Opaque:
    """Any other operator. ``entries`` and ``scale`` have the shape in which it sees x."""

    h: Operator
    entries: Array
    scale: Array

    def free(self) -> bool:
        return False

    def tie(self, labels: Array, needed: Array) -> None:
        # One entry is enough to keep a separable piece, with its value at zero, in the sum.
        needed[self.entries.flat[0] if self.h._separable and self.h._convex else self.entries] = 1

    def scaled(self, scale: Array, exact: bool) -> tuple["_Opaque", Array]:
        if not self.h._separable:
            scale = shared(scale.ravel(), np.zeros(scale.size, int)).reshape(scale.shape)
        return replace(self, scale=(scale := power_of_two(scale))), scale

    def subset(self, places: Array) -> "_Opaque":
        kept = places >= 0
        if kept.all():
            return replace(self, entries=places)
        return _Opaque(_Embedded(self.h, kept), places[kept], self.scale[kept])

    def block(self) -> tuple[Array, Operator]:
        return self.entries, with_scale(self.h, self.scale)


class _Members(_Listed):
    """Listed groups, from their entries in the order of their sorted labels."""

    def __init__(self, index: Array, labels: Array) -> None:
        self.index, self.reach = index, int(index.max()) + 1
        self.starts = np.flatnonzero(np.diff(labels, prepend=-1))
        self.counts = np.diff(self.starts, append=index.size)
        self.where = slice(self.reach) if np.array_equal(index, np.arange(self.reach)) else index


class _Flat(Derived):
    """An operator on vectors, applied to an array of any shape."""

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        self.operator._validate((math.prod(shape),), dtype)

    def _prox(self, v: Array, step: float) -> Array:
        return self.operator._prox(v.ravel(), step).reshape(v.shape)

    def _value(self, x: Array) -> float:
        return self.operator._value(x.ravel())

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        return self.operator._jacobian(v.ravel(), y.ravel(), step)


class _Embedded(Derived):
    """A separable operator as a function of the marked entries, with the others at zero."""

    def __init__(self, operator: Operator, kept: Array) -> None:
        super().__init__(operator)
        self.kept = kept

    def _whole_of(self, x: Array) -> Array:
        whole = np.zeros(self.kept.shape)
        whole[self.kept] = x
        return whole

    def _validate(self, shape: Shape, dtype: np.dtype) -> None:
        self.operator._validate(self.kept.shape, dtype)

    def _prox(self, v: Array, step: float) -> Array:
        return self.operator._prox(self._whole_of(v), step)[self.kept]

    def _value(self, x: Array) -> float:
        return self.operator._value(self._whole_of(x))

    def _jacobian(self, v: Array, y: Array, step: float) -> Jacobian | None:
        whole = self.operator._jacobian(self._whole_of(v), self._whole_of(y), step)
        return whole and Jacobian(whole.diagonal[self.kept.ravel()])


def has_limits(*sides: Array) -> bool:
    """Tell whether a box has a limit that a scale could round: any but zero and infinity."""
    return any((np.isfinite(side) & (side != 0)).any() for side in sides)
