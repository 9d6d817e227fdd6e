"""Recognises an operator, a constraint or bounds that were passed under another name.

To go on without one would solve another problem than the user's, so it is an error.
"""

from collections.abc import Iterator, Mapping, ValuesView
from itertools import islice
from types import FunctionType
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from zols._base.options import Options

_WHAT = {"prox": "an operator", "constraints": "a constraint", "bounds": "bounds"}
# Plain functions and numbers show their meaning only by a name. These are other libraries' names.
_PROX = {"h", "g", "penalty", "penalties", "regularizer", "regulariser", "reg", "projection"}
_CONSTRAINTS = {"cons", "eqcons", "ieqcons", "f_eqcons", "f_ieqcons", "a_eq", "a_ub"}
_BOUNDS = {"lb", "ub", "lower", "upper", "bnds", "box", "limits"}
# Options of SciPy's other methods, whose matrices may look like pairs of bounds.
_MATRICES = {"direc", "initial_simplex", "hess_inv0"}
_PLAIN = {type(None), bool, int, float, str, FunctionType, np.ndarray}


def refuse_arguments(**given: Any) -> None:
    """Refuse a value that belongs to another argument."""
    for name, value in given.items():
        if value is not None and (meant := _belongs_to(value)) not in (None, name):
            third = " The third argument is jac." * (name == "jac")
            error = ValueError if name in ("jac", "method") else TypeError
            raise error(f"{name} was given {_WHAT[meant]}: pass that as {meant}= instead.{third}")


def refuse_options(given: Mapping[str, Any], size: int) -> None:
    """Refuse the unknown options that state a part of the problem, for x of this size."""
    for name, value in given.items():
        if name not in Options.__dataclass_fields__:
            refuse_option(name, value, size)


def refuse_option(name: Any, value: Any, size: int) -> None:
    """Do that for one option."""
    if isinstance(value, Iterator):
        # Nothing else will read it, and it may have no end.
        value = list(islice(value, size + 1))
    word = str(name).lower()
    meant = _belongs_to(value) or _named(word, value)
    if meant is None and word not in _MATRICES and _are_pairs(value, size):
        meant = "bounds"
    if meant is not None:
        through_scipy = " (through SciPy, as options={'prox': ...})" * (meant == "prox")
        raise TypeError(
            f"{name!r} is not an option, and was given {_WHAT[meant]}: pass that as the argument "
            f"{meant}={through_scipy}"
        )


def _belongs_to(value: Any) -> str | None:
    """Name the argument that takes a value, if its type tells. Look into containers."""
    if type(value) in _PLAIN:
        return None
    if callable(getattr(value, "prox", None)):
        return "prox"
    if isinstance(value, Bounds):
        return "bounds"
    if isinstance(value, LinearConstraint | NonlinearConstraint):
        return "constraints"
    if isinstance(value, Mapping):
        if isinstance(value.get("type"), str) and "fun" in value:
            return "constraints"
        value = value.values()
    if isinstance(value, list | tuple | ValuesView):
        # The first entries that say anything speak for all: bounds can be a million pairs.
        entries = islice((entry for entry in value if entry is not None), 2)
        return next(filter(None, map(_belongs_to, entries)), None)
    is_method = getattr(value, "__name__", None) == "prox" and hasattr(value, "__self__")
    return "prox" if is_method else None


def _named(word: str, value: Any) -> str | None:
    """Name the argument that an option's name points to, if it takes such a value."""
    entries = list(value.values()) if isinstance(value, Mapping) else value
    entries = entries if isinstance(entries, list | tuple) else [entries]
    functions = any(map(callable, entries))
    numbers = any(not isinstance(e, bool | str | None) and not callable(e) for e in entries)
    if functions and (word in _PROX or word.startswith("prox")):
        return "prox"
    if (functions or numbers) and word in _CONSTRAINTS:
        return "constraints"
    if functions and word.startswith("constr"):
        return "constraints"
    return "bounds" if numbers and (word in _BOUNDS or word.endswith(("bound", "bounds"))) else None


def _are_pairs(value: Any, size: int) -> bool:
    """Tell whether a value has one pair (min, max) for each variable, or one for all."""
    if not isinstance(value, list | tuple | np.ndarray):
        return False
    try:
        table = np.array(value, dtype=float)
    except (TypeError, ValueError):
        return False
    return table.shape in ((size, 2), (1, 2)) and not (table[:, 0] > table[:, 1]).any()
