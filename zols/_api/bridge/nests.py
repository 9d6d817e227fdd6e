"""Nests: dicts, lists, tuples and the pytrees of JAX, to any depth, with arrays as their leaves."""

import copy
import sys
from collections.abc import Iterable, Iterator, Mapping
from numbers import Number
from typing import Any

Path = tuple[Any, ...]


def branches(node: Any) -> Iterable[tuple[Any, Any]] | None:
    """Give the keys and the children of a nest, or None for a leaf. None is an empty nest."""
    if isinstance(node, Mapping):
        return node.items()
    if isinstance(node, list | tuple):
        return None if _spells_an_array(node) else enumerate(node)
    if registered := _one_level(node):
        return [(_plain_key(key), part) for (key,), part in registered[0]]
    return () if node is None else None


def _one_level(node: Any) -> tuple[list[Any], Any] | None:
    """Take apart an instance of a class that is registered with JAX; give None for all else."""
    jax = sys.modules.get("jax")
    if jax is None or node is None or jax.tree_util.all_leaves([node]):
        return None
    return jax.tree_util.tree_flatten_with_path(node, lambda part: part is not node)


def _plain_key(key: Any) -> Any:
    return next((getattr(key, n) for n in ("name", "key", "idx") if hasattr(key, n)), key)


def child(node: Any, key: Any) -> Any:
    """Give one child of a nest."""
    indexed = isinstance(node, Mapping | list | tuple) or (children := branches(node)) is None
    return node[key] if indexed else dict(children or ())[key]


def _spells_an_array(node: Any) -> bool:
    """Tell whether this is a list of plain numbers, or of such lists."""
    if type(node) in (list, tuple):
        return len(node) > 0 and all(map(_spells_an_array, node))
    return isinstance(node, Number)


def leaves(node: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """Give each leaf in order, with the keys that lead to it."""
    if (children := branches(node)) is None:
        yield path, node
    for key, part in children or ():
        yield from leaves(part, (*path, key))


class Structure:
    """The containers of a nest, without its leaves."""

    def __init__(self, node: Any) -> None:
        self._node, children = node, branches(node)
        self._parts = None if children is None else {k: Structure(part) for k, part in children}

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
        if not isinstance(node, Mapping) and (registered := _one_level(node)):
            return registered[1].unflatten(children.values())
        return None if node is None else kind(children)


def spell(name: str, path: Path) -> str:
    """Write a path as the user would index with it."""
    return name + "".join(f"[{key!r}]" for key in path)
