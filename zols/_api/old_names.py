"""Pickles name the modules of what they hold. This table keeps the released names loadable."""

import sys
from importlib import import_module

MOVED = {
    "zols._functions.variables": "zols._linear.variables",
    "zols._memory": "zols._engines.memory",
    "zols._minimize": "zols._api.minimize",
    "zols._outer": "zols._linear",
    "zols._outer.gram": "zols._linear.gram",
    "zols._outer.variables": "zols._linear.variables",
    "zols._path": "zols._api.path",
    "zols._plot": "zols._api.plot",
    "zols._problem.space": "zols._functions.space",
    "zols._problem.variables": "zols._linear.variables",
    "zols._space": "zols._functions.space",
}


def register() -> None:
    """Make each old name import its successor."""
    for old, new in MOVED.items():
        sys.modules[old] = import_module(new)
