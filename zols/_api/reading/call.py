"""The one reading of a call's arguments, for `minimize`, `path`, `covariance` and SciPy."""

from collections.abc import Iterator, Mapping, ValuesView
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from zols._api.bridge.entry import Bridge, open_bridge
from zols._api.callbacks import read_callback
from zols._api.reading import misplaced
from zols._api.reading.constraints import as_list, read_constraints
from zols._api.reading.residuals import Squares
from zols._api.reading.smooth import check_loss, read_smooth
from zols._api.reading.space import read_space
from zols._api.statement import Statement, Terms
from zols._base.budget import Budget
from zols._base.checks import brief
from zols._base.options import parse_options
from zols._base.types import Array
from zols._base.user import quietly, warn, with_args
from zols._engines.methods import ENGINES
from zols._functions.space import Space
from zols._problem.penalty import Penalty


class Call(NamedTuple):
    """A statement, and the way back to the form of the user's x0."""

    statement: Statement
    bridge: Bridge

    def result(self, result: OptimizeResult) -> OptimizeResult:
        """Put a result into the user's terms."""
        return self.bridge.result(result, self.statement.smooth.differenced)


def gather(
    prox: Any, method: Any, keywords: Mapping[str, Any], options: Any
) -> tuple[Any, str, dict[str, Any]]:
    """Give ``prox``, the method's name and the options, wherever each of them was passed."""
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {brief(options)}")
    given = {**keywords, **(options or {})}
    # SciPy lets options['tol'] override tol.
    for name in [name for name in options or () if name in keywords and name != "tol"]:
        if given[name] is None:
            given[name] = keywords[name]
        elif keywords[name] is not None and not np.array_equal(given[name], keywords[name]):
            misplaced.refuse_option(name, keywords[name], 0)
            warn(f"{name} is given twice: its value in options is used, not the keyword's.")
    if (inner := given.pop("prox", None)) is not None:
        if prox is not None:
            raise ValueError("prox is given twice: as an argument and in options")
        prox = inner
    return prox if prox is None else listed(prox), _method_name(given.pop("method", method)), given


def listed(prox: Any) -> Any:
    """Turn each iterator of terms into a list, which can be read again."""
    if isinstance(prox, list | tuple | Iterator | ValuesView):
        return [listed(term) for term in prox]
    return {key: listed(term) for key, term in prox.items()} if isinstance(prox, Mapping) else prox


def read(
    fun: Any,
    x0: Any,
    jac: Any,
    prox: Any,
    method: str,
    given: Mapping[str, Any],
    *,
    args: Any = (),
    bounds: Any = None,
    constraints: Any = (),
    callback: Any = None,
    hess: Any = None,
    hessp: Any = None,
    squares: Squares | None = None,
) -> Call:
    """Check every argument, and state the problem. `gather` gives prox, method and given.

    With ``squares``, ``fun`` gives residuals.
    """
    given = dict(given)
    smooth, scheme, library = read_smooth(fun, jac, args, hess, hessp, given.pop("autodiff", None))
    misplaced.refuse_arguments(prox=prox, callback=callback)
    callback = read_callback(callback)
    constraints = as_list(constraints)
    bounds = _keyed(bounds) if isinstance(bounds, Mapping) else bounds
    alone = smooth.differenced and smooth.fun and not (constraints or squares)
    bridge = open_bridge(x0, library, with_args(fun, smooth.args) if alone else None, prox, bounds)
    with bridge.explaining():
        try:
            space = read_space(bridge.x0, bridge.bounds(bounds))
        except (TypeError, ValueError):
            misplaced.refuse_arguments(bounds=bounds)
            raise
        misplaced.refuse_options(given, space.size)
        options = parse_options(given, method)
        if scheme is not None:
            if given.get("finite_diff") not in (None, scheme):
                warn(f"jac={scheme!r} is used, not finite_diff={options.finite_diff!r}.")
            options = replace(options, finite_diff=scheme)
        if smooth.hessian and (method == "zo-gd" or options.paper or options.maxcor == 0):
            warn(f"{smooth.hessian.name} is not used by a first-order method.")
            smooth = replace(smooth, hessian=None)
        if squares:
            smooth = squares.read(smooth, space, options, bridge)
        else:
            smooth = bridge.smooth(smooth, options.finite_diff)
        if smooth.model:
            smooth = check_loss(smooth, space)
        terms = Terms.of(bridge.prox(prox), smooth, space)
        rows = read_constraints(constraints, space, options, bridge) if constraints else ()
        if smooth.fun is None and prox is None and not rows:
            raise TypeError("fun must be callable; it may be None only with prox or constraints")
        if options.alpha != 2 and (terms.exact is not None or space.bounds is not None):
            raise ValueError(
                "alpha other than 2 has no guarantee with a prox or bounds: leave it out"
            )
    if rows and bridge.autodiff:
        near = partial(_near_start, space, terms)
        rows = tuple(bridge.affordable(each, near, options.finite_diff) for each in rows)
    watcher = bridge.callback(callback)
    return Call(Statement(space, smooth, terms, rows, method, options, watcher), bridge)


def _keyed(bounds: Any) -> Any:
    """Turn each iterator in a dict of bounds into a list: one key can lead to several arrays."""
    if isinstance(bounds, Mapping):
        return {key: _keyed(each) for key, each in bounds.items()}
    return list(bounds) if isinstance(bounds, Iterator) else bounds


def _near_start(space: Space, terms: Terms, share: float) -> Array:
    move = (np.abs(space.start) + 1) * np.random.default_rng(0).uniform(-1, 1, space.size)
    h = Penalty(terms.exact, space, Budget())
    return space.shaped(quietly(lambda: h.project(space.start + share * move)))


def _method_name(method: Any) -> str:
    """Give the name of a method, from any form that ``method=`` takes."""
    if method is None:
        return "zo-agd"
    name = method.lower() if isinstance(method, str) else getattr(method, "method", None)
    if not isinstance(name, str) or name not in ENGINES:
        misplaced.refuse_arguments(method=method)
        choices = ", ".join(map(repr, ENGINES))
        raise ValueError(f"method must be one of {choices}, not {brief(method)}")
    return name
