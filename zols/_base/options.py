"""The solver's options: their names, defaults and valid ranges."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from zols._base.checks import check_choice
from zols._base.user import warn

SCHEMES = ("2-point", "3-point", "cs")

_Range = tuple[Callable[[float], bool], str]
_NON_NEGATIVE: _Range = (lambda value: value >= 0, "at least 0")
_AT_LEAST_ONE: _Range = (lambda value: 1 <= value < math.inf, "finite and at least 1")
_RANGES: dict[str, _Range] = {
    "gtol": _NON_NEGATIVE,
    "tol": _NON_NEGATIVE,
    "ftol": _NON_NEGATIVE,
    "xtol": (lambda value: not math.isnan(value), "a number"),
    "xrtol": _NON_NEGATIVE,
    "norm": (lambda value: not math.isnan(value), "a number"),
    "verbose": _NON_NEGATIVE,
    "maxiter": _NON_NEGATIVE,
    "maxtime": _NON_NEGATIVE,
    "maxfun": (lambda value: value >= 1, "at least 1"),
    "maxfev": (lambda value: value == 0 or value >= 1, "at least 1, or 0 for no limit"),
    "maxcor": (lambda value: value == 0 or 1 <= value < math.inf, "0, or finite and at least 1"),
    "maxls": _AT_LEAST_ONE,
    "growth": _AT_LEAST_ONE,
    "alpha": _AT_LEAST_ONE,
    # A run that took no step reports NaN, and can be resumed like any other.
    "step0": (lambda value: 0 < value < math.inf or math.isnan(value), "positive and finite"),
    "shrink": (lambda value: 0 < value < 1, "between 0 and 1, exclusive"),
    "rho": (lambda value: 0 < value < 2, "between 0 and 2, exclusive"),
    "iprint": (math.isfinite, "finite"),
}

# These steer the steps of one of SciPy's methods, and say nothing of the problem or its answer.
_STEERING = {
    *("c1", "c2", "hess_inv0"),
    *("scale", "offset", "mesg_num", "maxCGit", "eta", "stepmx", "accuracy", "minfev", "rescale"),
    *("barrier_tol", "sparse_jacobian", "factorization_method", "initial_tr_radius"),
    *("initial_constr_penalty", "initial_barrier_parameter", "initial_barrier_tolerance"),
    *("initial_trust_radius", "max_trust_radius", "inexact", "subproblem_maxiter"),
}


@dataclass
class Options:
    """The checked options of one run. `zols.minimize` documents them."""

    gtol: float | None = None
    tol: float | None = None
    ftol: float | None = None
    xtol: float | None = None
    xrtol: float | None = None
    norm: float = math.inf
    maxiter: float = 50_000
    maxfun: float = math.inf
    maxfev: float = math.inf
    maxtime: float = math.inf
    maxcor: float | None = None
    maxls: float = 20
    eps: Any = None
    finite_diff: str = "2-point"
    finite_diff_rel_step: Any = None
    workers: Any = None
    iprint: float = -1
    disp: bool | None = None
    verbose: float = 0
    history: bool = False
    return_all: bool = False
    variant: str = "default"
    step0: float | None = None
    shrink: float = 0.8
    growth: float | None = None
    restart: bool | None = None
    rho: float = 1.0
    alpha: float = 2.0

    # Whether ftol is a share of F alone, as for SciPy's least squares. No caller can set it.
    relative_ftol = False

    @property
    def paper(self) -> bool:
        return self.variant == "paper"

    @property
    def first_order(self) -> bool:
        """Whether the user has ruled out any use of curvature."""
        return self.paper or self.maxcor == 0

    @property
    def restarts(self) -> bool:
        return not self.paper and self.restart in (None, True)


def parse_options(given: Mapping[str, Any], method: str) -> Options:
    """Check the user's options. None stands for an option's default."""
    names = Options.__dataclass_fields__
    for name in [name for name in given if name not in names and name not in _STEERING]:
        nearest = difflib.get_close_matches(str(name).lower(), [*names, "prox", "method"], 1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        warn(f"Unknown solver options: {name}.{hint}")
    options = Options()
    for name, value in given.items():
        if name in names and value is not None:
            setattr(options, name, _number(name, value) if name in _RANGES else value)
    if options.gtol is None:
        options.gtol = options.tol
    options.maxfun = min(options.maxfun, options.maxfev or math.inf)
    # TNC reads a negative xtol as its default. A norm below 1 is none, and only loosens the test.
    options.xtol = max(options.xtol or 0.0, options.xrtol or 0.0) or None
    options.norm = options.norm if options.norm >= 1 else math.inf
    if options.disp is None or options.verbose:
        options.disp = options.iprint >= 0 or options.verbose > 0
    check_choice("variant", options.variant, ("default", "paper"))
    check_choice("finite_diff", options.finite_diff, SCHEMES)
    check_choice("restart", options.restart, (True, False, None))
    workers = options.workers
    counted = isinstance(workers, int | np.integer) and (workers >= 1 or workers == -1)
    if not (workers is None or counted or callable(workers)):
        raise ValueError(
            f"workers must be a positive integer, -1 or a map-like callable, not {workers!r}"
        )
    _check_rule(options, method)
    return options


def _number(name: str, value: Any) -> float:
    try:
        if isinstance(value, str):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number, not {value!r}") from None
    valid, description = _RANGES[name]
    if not valid(number):
        raise ValueError(f"{name} must be {description}, got {value!r}")
    return number


def _check_rule(options: Options, method: str) -> None:
    if options.alpha != 2 and method != "zo-gd":
        raise ValueError("alpha other than 2 has a guarantee only with method='zo-gd'")
    if options.alpha <= 2 - options.rho / 2:
        raise ValueError(
            f"alpha must exceed 2 - rho/2 = {2 - options.rho / 2:g}, or the rule accepts no "
            f"step; got {options.alpha:g}"
        )
    if options.maxcor == 0 and method == "zo-lbfgs":
        raise ValueError("maxcor must be at least 1 for method='zo-lbfgs'; 0 is for 'zo-agd'")
    if options.paper and method == "zo-lbfgs":
        raise ValueError("variant='paper' exists for method='zo-gd' and 'zo-agd' only")
    if options.paper and (options.restart or options.growth not in (None, 1)):
        raise ValueError("variant='paper' has no restart and no growth: leave those options out")
