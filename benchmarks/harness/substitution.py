"""Put zols in the place of SciPy's method inside another library, and run both on each call."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy import optimize

import zols

_MINIMIZE, _FMIN = optimize.minimize, optimize.fmin_l_bfgs_b
# Libraries use these where gradients will not do, so they are left alone.
_WITHOUT_GRADIENTS = "nelder-mead", "powell", "cobyla", "cobyqa"
# The options of `minimize` for the arguments of `fmin_l_bfgs_b`.
_RENAMED = {"m": "maxcor", "pgtol": "gtol", "epsilon": "eps"}


class Run(NamedTuple):
    """A solver's result, and how often it called the library's ``fun`` and ``jac``."""

    result: optimize.OptimizeResult
    calls: int


class Call(NamedTuple):
    """One call of SciPy by a library: both runs, the start's value, and the arguments."""

    theirs: Run
    ours: Run
    start: float
    arguments: dict[str, Any]


def counted(arguments: dict[str, Any], **changes: Any) -> Run:
    """Make a call of `minimize`, with some of its arguments changed."""
    calls: list[None] = []
    given = arguments | changes

    def count(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            calls.append(None)
            return function(*args)

        return call

    given |= {name: count(given[name]) for name in ("fun", "jac") if callable(given.get(name))}
    return Run(_MINIMIZE(**given | {"x0": np.array(given["x0"])}), len(calls))


@contextmanager
def substituted(record: Callable[[Call], None]) -> Iterator[None]:
    """Give a library, which must be imported, zols's results.

    Each call is recorded before it returns, since a library may change its function after that.
    """

    def minimize(fun: Any, x0: Any, args: Any = (), **keywords: Any) -> optimize.OptimizeResult:
        given = {"fun": fun, "x0": x0, "args": args, **keywords}
        if str(given.get("method")).lower() in _WITHOUT_GRADIENTS:
            return _MINIMIZE(**given)
        start = fun(np.array(x0), *(args if isinstance(args, tuple) else (args,)))
        start = float(start[0] if given.get("jac") is True else np.squeeze(start))
        theirs = counted(given, callback=None)
        record(call := Call(theirs, counted(given, method=zols.minimize), start, given))
        return call.ours.result

    def fmin_l_bfgs_b(func: Any, x0: Any, fprime: Any = None, **keywords: Any) -> tuple:
        jac = None if keywords.pop("approx_grad", False) else fprime or True
        shared = {name: keywords.pop(name) for name in {"args", "bounds", "callback"} & {*keywords}}
        if "factr" in keywords:
            keywords["ftol"] = keywords.pop("factr") * np.finfo(float).eps
        options = {_RENAMED.get(name, name): value for name, value in keywords.items()}
        found = minimize(func, x0, jac=jac, method="L-BFGS-B", options=options, **shared)
        details = {"grad": found.jac, "task": found.message, "funcalls": found.nfev}
        return found.x, found.fun, details | {"nit": found.nit, "warnflag": min(found.status, 2)}

    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            # SciPy's own modules keep theirs, but for the public one that libraries look into.
            if name == "scipy.optimize" or not name.startswith(("scipy", "zols", __name__)):
                for old, new in (_MINIMIZE, minimize), (_FMIN, fmin_l_bfgs_b):
                    if getattr(module, "__dict__", {}).get(new.__name__) is old:
                        stack.enter_context(mock.patch.object(module, new.__name__, new))
        yield
