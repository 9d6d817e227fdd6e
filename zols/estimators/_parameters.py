"""The parameters of a penalty, under names such as ``penalty__gamma`` and ``penalty__1__weight``.

Operators do not change once they are made, so setting a parameter makes a new one.
"""

import inspect
from collections.abc import Iterator
from typing import Any

from sklearn.base import clone


def nested(penalty: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """Give the name and the value of each parameter, at every depth."""
    for name, value in _own(penalty).items():
        yield f"{prefix}__{name}", value
        yield from nested(value, f"{prefix}__{name}")


def rebuilt(penalty: Any, changes: dict[str, Any], prefix: str) -> Any:
    """Give a penalty with some parameters changed. Their names are without the prefix."""
    if hasattr(penalty, "set_params"):
        return clone(penalty).set_params(**changes)
    own, deeper = _own(penalty), dict[str, dict[str, Any]]()
    for key, value in changes.items():
        name, _, rest = key.partition("__")
        if name not in own:
            raise ValueError(
                f"Invalid parameter {name!r} for {prefix}={penalty!r}. Valid parameters are: "
                f"{list(own)}."
            )
        if rest:
            deeper.setdefault(name, {})[rest] = value
        else:
            own[name] = value
    for name, inner in deeper.items():
        own[name] = rebuilt(own[name], inner, f"{prefix}__{name}")
    if isinstance(penalty, list | tuple):
        return type(penalty)(own.values())
    return type(penalty)(**own)


def _own(penalty: Any) -> dict[str, Any]:
    """Give the terms of a list, or the arguments of an operator that keeps them as attributes."""
    if not _holds_operator(penalty):
        return {}
    if isinstance(penalty, list | tuple):
        return {str(i): term for i, term in enumerate(penalty)}
    names, kept = inspect.signature(type(penalty)).parameters, getattr(penalty, "__dict__", {})
    return {name: kept[name] for name in names} if kept.keys() >= names.keys() else {}


def _holds_operator(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_operator, value))
    return hasattr(value, "prox") and not isinstance(value, type)
