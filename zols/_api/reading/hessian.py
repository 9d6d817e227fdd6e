"""Reads SciPy's forms of a Hessian into one."""

from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from zols._base.checks import brief
from zols._base.options import SCHEMES
from zols._base.user import with_args
from zols._functions.hessian import GivenHessian


def read_hessian(hess: Any, hessp: Any, args: tuple, owner: str = "") -> GivenHessian | None:
    """Check ``hess`` and ``hessp``. As in SciPy, a function ``hess`` is preferred to ``hessp``."""
    name = f"the hess{owner}" if owner else "hess"
    if not (_is_absent(hessp) or callable(hessp)):
        raise TypeError(f"hessp must be callable or None, not {brief(hessp)}")
    # Operators, sparse matrices and tensors all have axes.
    if isinstance(hess, np.ndarray | list | tuple) or getattr(hess, "ndim", None):
        return GivenHessian(name, matrix=lambda *point: hess)
    estimated = isinstance(hess, HessianUpdateStrategy) or (
        isinstance(hess, str) and hess in SCHEMES
    )
    if callable(hess) and not estimated:
        return GivenHessian(name, matrix=with_args(hess, args))
    if not (estimated or _is_absent(hess)):
        raise ValueError(
            f"{name} must be a callable, a matrix, a HessianUpdateStrategy or one of {SCHEMES}, "
            f"not {brief(hess)}"
        )
    if callable(hessp):
        return GivenHessian("hessp", product=with_args(hessp, args))
    if isinstance(hess, str):
        return GivenHessian(name, scheme=hess)
    return GivenHessian(name, strategy=hess) if estimated else None


def _is_absent(given: Any) -> bool:
    return given is None or given is False
