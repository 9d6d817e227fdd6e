"""Where each leaf of x0 lies in the one array that the solver gets."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from zols._api.bridge import nests
from zols._api.bridge.library import Library
from zols._base.types import Array, Shape


@dataclass
class Leaf:
    """One array of x0."""

    path: nests.Path
    shape: Shape
    # The types in which the user's function gets it, and in which a result holds it.
    dtype: np.dtype
    result_dtype: np.dtype
    # The array whose device it takes, and whether a result holds it in the library's form.
    like: Any
    owned: bool
    # Its entries in the solver's array, and whether each complex number takes two real ones there.
    place: slice
    split: bool

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Layout:
    """Joins the leaves in their order in x0. A lone array keeps its shape.

    The solver's array has the lowest precision among the leaves, so that each can hold every
    point. It is complex if they all are. The leaves at the paths in ``constant`` stay out of it.
    """

    def __init__(self, x0: Any, library: Library, constant: Collection[nests.Path] = ()) -> None:
        self.library, self.x0, self._structure = library, x0, nests.Structure(x0)
        self._all = dict(nests.leaves(x0))
        self.constant = set(constant)
        found = [(path, value) for path, value in self._all.items() if path not in self.constant]
        arrays = [_read(library, value, path) for path, value in found]
        if not any(array.size for array in arrays):
            raise ValueError("x0 is empty: give a starting value for each variable")
        values = [value for _, value in found]
        types = [
            library.working_type(array.dtype, library.owns(value))
            for array, value in zip(arrays, values, strict=True)
        ]
        # Integers have no precision of their own, and follow the other arrays if there are any.
        whole = [library.is_whole(value) for value in values]
        own = [t for t, w, v in zip(types, whole, values, strict=True) if not (w or _is_plain(v))]
        if own and any(whole):
            single_precision = any(dtype in (np.float32, np.complex64) for dtype in own)
            followed = np.dtype(np.float32 if single_precision else float)
            types = [followed if w else t for t, w in zip(types, whole, strict=True)]
        coarse = any(dtype in (np.float32, np.complex64) for dtype in types)
        self.real_type = np.dtype(np.float32 if coarse else float)
        complex_type = np.result_type(self.real_type, np.complex64)
        self.dtype = complex_type if all(t.kind == "c" for t in types) else self.real_type
        first = next(filter(library.owns, values), None)
        self.leaves: list[Leaf] = []
        self.size = 0
        for (path, value), array, dtype in zip(found, arrays, types, strict=True):
            owned = library.owns(value)
            if first is not None and _is_plain(value):
                # Python's numbers have no type or library of their own, and follow the arrays.
                dtype, owned = complex_type if dtype.kind == "c" else self.real_type, True
            split = dtype.kind != self.dtype.kind
            place = slice(self.size, self.size + array.size * (1 + split))
            like = value if library.owns(value) else first
            shown = dtype if owned else Library().working_type(array.dtype, False)
            self.leaves.append(Leaf(path, array.shape, dtype, shown, like, owned, place, split))
            self.size = place.stop
        self.nested = nests.branches(x0) is not None
        self.shape = (self.size,) if self.nested else arrays[0].shape
        self.start = self.join(arrays).reshape(self.shape)

    def under(self, path: nests.Path) -> list[Leaf]:
        """Give the leaves that a path leads to."""
        return [leaf for leaf in self.leaves if leaf.path[: len(path)] == path]

    def join(self, arrays: Sequence[Array | None], rows: int = 1) -> Array:
        """Put an array for each leaf into the solver's order, row by row. None stands for zeros."""
        joined = np.zeros((rows, self.size), self.dtype)
        for leaf, array in zip(self.leaves, arrays, strict=True):
            if array is not None:
                target = joined[:, leaf.place]
                part = array.reshape(rows, leaf.size)
                if leaf.split:
                    target[:, ::2], target[:, 1::2] = part.real, part.imag
                else:
                    target[...] = part
        return joined

    def split(self, x: Array) -> list[Array]:
        """Copy the leaves out of the solver's array, in the types that the user's function gets."""
        flat = x.reshape(-1)
        if flat.dtype.kind != self.dtype.kind:
            # Complex steps make every leaf complex.
            return [flat[leaf.place].reshape(leaf.shape) for leaf in self.leaves]
        return [_extract(flat, leaf, leaf.dtype) for leaf in self.leaves]

    def nest(self, leaves: Sequence[Any], axes: Shape = (), slope: bool = False) -> Any:
        """Put leaves into the structure of x0, among copies of its constants; or of their slope."""
        new = iter(leaves)
        if not self.constant:
            return self._structure.fill(new)
        return self._structure.fill(
            self.library.repeated(value, axes, slope) if path in self.constant else next(new)
            for path, value in self._all.items()
        )

    def argument(self, x: Array) -> Any:
        """Give x as the user's functions get it."""
        pairs = zip(self.split(x), self.leaves, strict=True)
        return self.nest([self.library.write(array, leaf.like) for array, leaf in pairs])

    def vector(self, v: Array) -> Any:
        """Give a real vector that goes with x, such as multipliers, to the user's functions."""
        return self.library.write(v.astype(self.real_type), self.leaves[0].like)

    def result(self, x: Array, slope: bool = False) -> Any:
        """Give x, or a stack of them, with the structure, library, type and device of x0."""
        flat = x.reshape(*x.shape[: x.ndim - len(self.shape)], self.size)
        shown = []
        for leaf in self.leaves:
            array = _extract(flat, leaf, leaf.result_dtype)
            if leaf.owned:
                array = self.library.write(array, leaf.like)
            elif self.nested:
                array = Library().write(array, None)
            shown.append(array)
        return self.nest(shown, flat.shape[:-1], slope)

    def derivative(self, given: Any, name: str, stacked: bool = False) -> Array:
        """Read a user's derivative that has the structure of x0, with rows if it is stacked."""
        arrays = []
        for leaf in self.leaves:
            node = given
            try:
                for key in leaf.path:
                    node = nests.child(node, key)
            except (LookupError, TypeError):
                raise ValueError(
                    f"{name} must return the structure of x0, but gave nothing for "
                    f"{nests.spell('x0', leaf.path)}"
                ) from None
            arrays.append(self.library.read(node))
        rows = max(sum(a.size for a in arrays) // sum(leaf.size for leaf in self.leaves), 1)
        rows = rows if stacked else 1
        for array, leaf in zip(arrays, self.leaves, strict=True):
            self._check_derivative(array, leaf, name, rows)
        joined = self.join(arrays, rows)
        return single(joined) if any(map(is_single, arrays)) else joined

    def _check_derivative(self, array: Array, leaf: Leaf, name: str, rows: int) -> None:
        where, shape = nests.spell("x0", leaf.path), (rows, *leaf.shape)
        if array.dtype.kind not in ("biufc" if leaf.dtype.kind == "c" else "biuf"):
            raise TypeError(f"{name} must return numbers like those of {where}, not {array.dtype}")
        allowed = shape, (shape[0], leaf.size)
        if _squeezed(array.shape) not in map(_squeezed, allowed):
            raise ValueError(
                f"{name} must return the shape {shape[rows == 1 :]} for {where}, but "
                f"returned {array.shape}"
            )


def is_single(array: Array) -> bool:
    """Tell whether an array has no more than single precision."""
    return array.dtype.char in "efF"


def single(array: Array) -> Array:
    """Round an array to single precision, from which type the solver learns its accuracy."""
    return array.astype(np.complex64 if array.dtype.kind == "c" else np.float32, copy=False)


def _extract(flat: Array, leaf: Leaf, dtype: np.dtype) -> Array:
    part = flat[..., leaf.place]
    if leaf.split:
        part = part[..., ::2] + 1j * part[..., 1::2]
    return part.astype(dtype).reshape(flat.shape[:-1] + leaf.shape)


def _squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


def _is_plain(value: Any) -> bool:
    return isinstance(value, Number | list | tuple) and not isinstance(value, np.generic)


def _read(library: Library, value: Any, path: nests.Path) -> Array:
    name = nests.spell("x0", path)
    if hasattr(value, "named_parameters") or hasattr(value, "__next__"):
        raise TypeError(
            f"{name} must be an array or a nest of arrays. For a torch.nn.Module, pass "
            "dict(module.named_parameters()), and call it with torch.func.functional_call."
        )
    if library.owns(value) and str(value.dtype).endswith(("float16", "complex32")):
        raise TypeError(
            f"{name} has type {value.dtype}, which is too coarse: convert it to float32"
        )
    try:
        array = library.read(value)
        if array.dtype.kind not in "biufc":
            raise TypeError
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of numbers, not {value!r}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity: start from a finite point")
    return array
