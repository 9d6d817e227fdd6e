"""Reads ``fun``, ``jac``, ``args``, ``hess`` and ``hessp``."""

from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np

from zols._api.bridge.entry import LIBRARIES
from zols._api.reading import misplaced
from zols._api.reading.hessian import read_hessian
from zols._api.statement import Smooth
from zols._base.budget import Budget
from zols._base.checks import brief, check_choice
from zols._base.options import SCHEMES
from zols._base.user import quietly, takes
from zols._base.vectors import is_finite, max_norm
from zols._functions.functions import Functions
from zols._functions.objective import Point
from zols._functions.space import Space
from zols.losses._interface import as_model

# A jac beside a loss may miss the loss's gradient by this share, as differences or float32 do.
_SAME_GRADIENT = 1e-3


def read_smooth(
    fun: Any, jac: Any, args: Any, hess: Any, hessp: Any, autodiff: Any
) -> tuple[Smooth, str | None, str | None]:
    """Give f, with the scheme of differences and the library that the call names, if any."""
    fun, jac = _undo_memoization(fun, jac)
    if fun is not None and not callable(fun):
        raise TypeError(f"fun must be callable or None, not {brief(fun)}")
    misplaced.refuse_arguments(jac=jac, hess=hess, hessp=hessp)
    check_choice("autodiff", autodiff, (*LIBRARIES, None))
    scheme = None
    if isinstance(jac, str) and (jac in LIBRARIES or autodiff):
        if autodiff not in (None, jac):
            raise ValueError(f"jac={jac!r} contradicts autodiff={autodiff!r}: give only one")
        jac, autodiff = None, jac
    elif isinstance(jac, str) and jac in SCHEMES:
        jac, scheme = None, jac
    elif jac is not None and not callable(jac):
        jac = _flag(jac) or None
    args = args if isinstance(args, tuple) else (args,)
    hessian = None if hess is None and hessp is None else read_hessian(hess, hessp, args)
    if fun is None:
        if callable(jac):
            raise ValueError("jac must be left out when fun is None. Pass an operator as prox=.")
        return Smooth(), scheme, autodiff
    if (model := as_model(fun)) and args:
        raise ValueError("args cannot be passed to a loss, which holds its own data")
    return Smooth(fun, jac, args, model, hessian), scheme, autodiff


def _undo_memoization(fun: Any, jac: Any) -> tuple[Any, Any]:
    """Recognise the pair that SciPy makes of ``jac=True``, and give back the user's function."""
    made_by_scipy = type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun
    return (fun.fun, True) if made_by_scipy else (fun, jac)


def check_loss(smooth: Smooth, space: Space) -> Smooth:
    """Refuse an x0 that does not fit a loss, and a ``jac`` that is not the loss's gradient."""
    assert smooth.model is not None
    loss, jac = smooth.model.loss, smooth.jac
    own = smooth.model.objective(space, Budget())
    if callable(jac) and jac != loss.grad and not (takes(jac, 1) and _agrees(own, jac)):
        raise ValueError(
            "jac, the third argument, is not the gradient of the loss. Leave it out: a loss "
            "brings its own. Pass a penalty as prox=."
        )
    return smooth if jac is None else replace(smooth, jac=None)


def _agrees(own: Any, jac: Any) -> bool:
    """Compare gradients away from x0, where an added term may vanish; if they overflow, at x0."""
    space = own.space
    theirs = Functions(float, jac, (), space, Budget())
    move = (np.abs(space.start) + 1) * np.random.default_rng(0).uniform(-1, 1, space.size)

    def compare() -> bool:
        for x in space.confine(space.round(space.start + move)), space.start:
            if is_finite(g := own.gradient(Point(x))):
                return max_norm(theirs.gradient(Point(x)) - g) <= _SAME_GRADIENT * max_norm(g)
        return True

    return quietly(compare)


def _flag(jac: Any) -> bool:
    scalar = isinstance(jac, Number | np.bool_) or getattr(jac, "shape", None) == ()
    if scalar and jac in (True, False):
        return bool(jac)
    habit = ". The third argument is jac, not args as in SciPy: pass the data of fun as args="
    raise ValueError(
        f"jac must be a callable, True, None or one of {(*SCHEMES, *LIBRARIES)}, not {brief(jac)}"
        + habit * (not isinstance(jac, str))
    )
