"""Nests: dicts, lists and tuples, to any depth, with arrays as their leaves."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from numbers import Number
from typing import Any

Path = tuple[Any, ...]


def branches(node: Any) -> Iterable[tuple[Any, Any]] | None:
    """Give the keys and the children of a nest, or None for a leaf. None is an empty nest."""
    if isinstance(node, Mapping):
        return node.items()
    if isinstance(node, list | tuple) and not _spells_an_array(node):
        return enumerate(node)
    return () if node is None else None


def _spells_an_array(node: Any) -> bool:
    """Tell whether this is a list of plain numbers, or of such lists."""
    if type(node) in (list, tuple):
        return len(node) > 0 and all(map(_spells_an_array, node))
    return isinstance(node, Number)


def leaves(node: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """Give each leaf in order, with the keys that lead to it."""
    if (children := branches(node)) is None:
        yield path, node
    for key, child in children or ():
        yield from leaves(child, (*path, key))


class Structure:
    """The containers of a nest, without its leaves."""

    def __init__(self, node: Any) -> None:
        self._node, children = node, branches(node)
        self._parts = None if children is None else {k: Structure(child) for k, child in children}

    def fill(self, new: Iterator[Any]) -> Any:
        """Make a nest like the one given, with new leaves."""
        if self._parts is None:
            return next(new)
        node, kind = self._node, type(self._node)
        children = {key: part.fill(new) for key, part in self._parts.items()}
        if kind is dict:
            return children
        if isinstance(node, list | tuple):
            return getattr(kind, "_make", kind)(children.values())
        if isinstance(node, dict):
            # A subclass's constructor can take anything, as that of defaultdict does.
            other = copy.copy(node)
            other.update(children)
            return other
        return None if node is None else kind(children)


def spell(name: str, path: Path) -> str:
    """Write a path as the user would index with it."""
    return name + "".join(f"[{key!r}]" for key in path)
