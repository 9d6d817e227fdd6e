"""Which engine stands behind each method."""

from zols._base.options import Options
from zols._derivatives.squares import SumOfSquares
from zols._engines.agd import Accelerated
from zols._engines.engine import Engine
from zols._engines.gd import Descent
from zols._engines.hybrid import Hybrid
from zols._engines.lbfgs import QuasiNewton
from zols._engines.marquardt import Marquardt
from zols._engines.newton import Newton
from zols._problem.problem import Problem

ENGINES: dict[str, type[Engine]] = {"zo-agd": Hybrid, "zo-gd": Descent, "zo-lbfgs": QuasiNewton}


def make_engine(method: str, problem: Problem, options: Options) -> Engine:
    """Give the engine for a method's name. Nothing is evaluated."""
    if isinstance(problem.f, SumOfSquares):
        return Marquardt(problem, options)
    if method == "zo-lbfgs" and problem.f.hess:
        return Newton(problem, options)
    return (Accelerated if method == "zo-agd" and options.first_order else ENGINES[method])(
        problem, options
    )
