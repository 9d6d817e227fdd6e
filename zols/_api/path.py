"""Regularization paths: one solution for each of a sequence of penalty weights."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from zols._api.reading import misplaced
from zols._api.reading.call import Call, gather, listed, read
from zols._api.resume import carry
from zols._api.statement import Statement
from zols._api.walk import Walk
from zols._base.checks import scalar
from zols._base.checks import weights as non_negative
from zols._base.progress import Table
from zols._base.status import Ending
from zols._base.types import Array
from zols.prox import L1
from zols.prox._interface import Term

_COLUMNS = {"point": "6d", "weight": "10.3e", "F": "16.9e", "nonzero": "8d", "status": "6d"}


def path(
    fun: Callable[..., Any] | None,
    x0: Any,
    jac: Any = None,
    prox: Any = None,
    weights: ArrayLike | None = None,
    method: str = "zo-lbfgs",
    *,
    n_weights: int = 50,
    ratio: float = 1e-3,
    args: Any = (),
    bounds: Any = None,
    constraints: Any = (),
    hess: Any = None,
    hessp: Any = None,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> OptimizeResult:
    """Minimize ``f(x) + weight * h(x)`` for each weight, starting from the previous solutions.

    Parameters
    ----------
    fun, x0, jac, args, bounds, constraints, hess, hessp
        As for `zols.minimize`.
    prox : operator, callable, list or dict, optional
        An operator, whose own weights are multiplied by each weight, or a function that makes
        the operator from a weight. The default is ``L1()``. In a sum or a dict, each term
        is either of these, or a set, which stays as it is.
    weights : array_like, optional
        Solved in the order given; from large to small is fastest. By default they fall
        geometrically from the smallest weight at which all that is penalized is zero.
    method : {'zo-lbfgs', 'zo-agd', 'zo-gd'}
        As for `zols.minimize`. The default gains most from the previous solutions.
    n_weights, ratio : int, float
        The number of default weights, and the last divided by the first.
    options, **keywords
        The options of `zols.minimize`, for each weight. ``disp`` shows the progress of the path.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``weights``, and along them ``x``, ``fun`` and the full ``results``. ``x`` has the form
        of x0, with a new first axis in each array. ``success`` tells whether all converged; if
        not, ``status`` and ``message`` are those of the first that failed. ``nit``, ``nfev``,
        ``njev`` and ``nprox`` are totals. The last ``intercepts`` entries of x are a loss's
        intercept. A `KeyboardInterrupt` carries the path so far as its ``.result``.

    Examples
    --------
    >>> import numpy as np, zols
    >>> c = np.array([4.0, 1.5])
    >>> res = zols.path(lambda x: ((x - c) ** 2).sum() / 2, [0, 0], lambda x: x - c,
    ...                 n_weights=3, ratio=0.25)
    >>> res.weights.round(6).tolist(), res.x.round(6).tolist()
    ([4.0, 2.0, 1.0], [[0.0, 0.0], [2.0, 0.0], [3.0, 0.5]])
    """
    prox, name, given = gather(prox, method, keywords, options)
    table = Table(_COLUMNS) if given.pop("disp", False) else None
    misplaced.refuse_arguments(prox=prox, weights=weights)
    factory, grid = _factory(prox), _given_grid(weights, n_weights, ratio)
    limits = {"bounds": bounds, "constraints": constraints}
    functions = {"args": args, "hess": hess, "hessp": hessp}
    call = read(fun, x0, jac, listed(factory(1.0)), name, given, **limits, **functions)
    with call.bridge.explaining():
        walk = Walk(
            call.statement,
            lambda weight: call.bridge.prox(listed(factory(weight))),
            _is_proportional(prox),
        )
        try:
            grid = walk.top_weight() * grid if weights is None else grid
            results = walk.along(grid, partial(_show, table, grid))
        except KeyboardInterrupt as interrupt:
            result = _joined(call, walk, grid, walk.so_far())
            message = f"Interrupted after {len(result.results)} of {grid.size} weights."
            result.update(status=Ending.INTERRUPTED.status, success=False, message=message)
            carry(interrupt, result)
            raise
    result = _joined(call, walk, grid, results)
    if table:
        table.close(f"{result.message}\n{result.nfev} values, {result.njev} gradients")
    return result


def _intercepts(statement: Statement) -> int:
    """Count the last entries of x that are a loss's intercept."""
    if statement.smooth.model is None:
        return 0
    layout = statement.smooth.model.design().layout
    return layout.intercept * math.prod(layout.classes)


def _given_grid(weights: Any, n_weights: int, ratio: float) -> Array:
    """Give the user's weights, or else the default ones as shares of the first."""
    if weights is None:
        if not isinstance(n_weights, int | np.integer) or n_weights < 1:
            raise ValueError(f"n_weights must be a positive integer, not {n_weights!r}")
        if not scalar(ratio, "ratio", positive=True) < 1:
            raise ValueError(f"ratio must be below 1, got {ratio!r}")
        return np.geomspace(1, ratio, n_weights)
    weights = list(weights) if isinstance(weights, Iterator) else weights
    grid = np.atleast_1d(non_negative(weights, "weights"))
    if grid.ndim != 1 or grid.size == 0:
        raise ValueError(f"weights must be a non-empty sequence of numbers, not {weights!r}")
    return grid


def _show(table: Table | None, grid: Array, k: int, last: OptimizeResult) -> None:
    if table and (table.due() or k + 1 == grid.size or not last.success):
        table.row(k + 1, grid[k], last.fun, np.count_nonzero(last.x), last.status)


def _joined(call: Call, walk: Walk, grid: Array, results: list[OptimizeResult]) -> OptimizeResult:
    """Make the path's result from those of its first weights."""
    space = call.statement.space
    x = np.array([result.x for result in results], space.dtype).reshape(len(results), *space.shape)
    failed = [k for k, result in enumerate(results) if not result.success]
    message = f"Converged at all {grid.size} weights."
    if failed:
        message = f"Failed at {len(failed)} of {grid.size} weights, first at {grid[failed[0]]:g}. "
        message += results[failed[0]].message
    return OptimizeResult(
        weights=grid[: len(results)],
        x=call.bridge.show(x),
        intercepts=_intercepts(call.statement),
        fun=np.array([result.fun for result in results]),
        results=[call.result(result) for result in results],
        status=results[failed[0]].status if failed else 0,
        success=not failed,
        message=message,
        **walk.totals,
    )


def _factory(prox: Any) -> Callable[[float], Any]:
    """Give the function that makes the operator for a weight."""
    if prox is None:
        return L1
    if (factory := _weighted(prox)) is None:
        raise ValueError(
            f"prox={prox!r} is a set, which has no weight. To vary its size, pass a function such "
            "as lambda radius: L1Ball(radius), and the sizes as weights."
        )
    return factory


def _is_proportional(prox: Any) -> bool:
    """Tell whether no term is made by a function, which could do anything with the weight."""
    if isinstance(prox, list | tuple):
        return all(map(_is_proportional, prox))
    return prox is None or prox is L1 or (hasattr(prox, "prox") and not isinstance(prox, type))


def _weighted(prox: Any) -> Callable[[float], Any] | None:
    """Give that function, or None if no term has a weight."""
    if prox is None or isinstance(prox, type):
        return prox
    if isinstance(prox, Mapping | list | tuple):
        terms = dict(prox) if isinstance(prox, Mapping) else dict(enumerate(prox))
        varied = {key: make for key, term in terms.items() if (make := _weighted(term))}

        def factory(weight: float) -> Any:
            made = terms | {key: make(weight) for key, make in varied.items()}
            return made if isinstance(prox, Mapping) else list(made.values())

        return factory if varied else None
    if callable(prox) and not hasattr(prox, "prox"):
        try:
            inspect.signature(prox).bind(0.0)
            return prox
        except (TypeError, ValueError):
            pass
    term = Term(prox)
    return None if term.is_set else term.reweighted
