"""A model written in CasADi, so that every solver gets the same derivatives."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from benchmarks.problems.arrays import Array
from benchmarks.problems.constrained import Constrained

__all__ = ["Model", "ca", "constant"]


class Model:
    """Collects variables and constraints, and then an objective."""

    # A model with the same minimum and a sparse Hessian, if this one's is dense.
    twin: Callable[[], "Model"] | None = None

    def __init__(self) -> None:
        self._columns: list[tuple[Any, Array, Array, Array]] = []
        self._rows: list[tuple[Any, Array, Array]] = []

    def variable(
        self, start: Any, lower: float = -np.inf, upper: float = np.inf, **ends: float
    ) -> Any:
        """Add a vector. Its bounds fix the entries that are given as ``first`` or ``last``."""
        low, high = np.full(len(start), float(lower)), np.full(len(start), float(upper))
        for end, value in ends.items():
            i = {"first": 0, "last": -1}[end]
            low[i] = high[i] = value
        symbol = ca.SX.sym("x", len(start))
        self._columns.append((symbol, np.clip(start, low, high), low, high))
        return symbol

    def require(self, c: Any, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        """Add ``lower <= c <= upper``."""
        self._rows.append((c, lower + np.zeros(c.numel()), upper + np.zeros(c.numel())))

    def follow(self, step: Any, *equations: tuple[Any, Any]) -> None:
        """Tie each state to its rate of change by the trapezoid rule."""
        for state, rate in equations:
            self.require(ca.diff(state) - step / 2 * (rate[1:] + rate[:-1]), 0, 0)

    def minimize(self, f: Any) -> "Model":
        """Complete the model."""
        symbols, *columns = zip(*self._columns, strict=True)
        rows, *limits = zip(*self._rows, strict=True)
        self.f, self.x, self.c = f, ca.vertcat(*symbols), ca.vertcat(*rows)
        values = map(np.concatenate, (*columns, *limits))
        # The start and the limits, by the names that CasADi's solvers give them.
        self.data = dict(zip(("x0", "lbx", "ubx", "lbg", "ubg"), values, strict=True))
        return self

    def for_scipy(self, name: str, hessians: bool = False) -> Constrained:
        """Give the arguments of ``minimize``: one linear constraint, and one nonlinear."""
        x, constraints = self.x, list[Any]()
        for linear in (True, False):
            if not (own := [rows for rows in self._rows if ca.is_linear(rows[0], x) == linear]):
                continue
            blocks, *limits = zip(*own, strict=True)
            c, (lower, upper) = ca.vertcat(*blocks), map(np.concatenate, limits)
            fun, jac = _vector(c, x), _matrix(ca.jacobian(c, x), x)
            if linear:
                offset = fun(zero := np.zeros(x.numel()))
                constraints.append(LinearConstraint(jac(zero), lower - offset, upper - offset))
            else:
                y = ca.SX.sym("y", c.numel())
                hess = _matrix(ca.hessian(ca.dot(y, c), x)[0], x, y) if hessians else None
                constraints.append(NonlinearConstraint(fun, lower, upper, jac, hess))
        value, gradient = _vector(self.f, x), _vector(ca.gradient(self.f, x), x)
        bounds = Bounds(self.data["lbx"], self.data["ubx"])
        hess = _matrix(ca.hessian(self.f, x)[0], x) if hessians else None
        start = self.data["x0"]
        return Constrained(name, lambda z: value(z)[0], gradient, start, bounds, constraints, hess)


def constant(matrix: Any) -> Any:
    """Give a matrix to CasADi without its zeros."""
    return ca.DM(sparse.csc_matrix(matrix, dtype=float))


def _entries(expression: Any, *symbols: Any) -> Callable[..., Array]:
    """Evaluate through a buffer, which costs microseconds where a plain call converts types."""
    function: Any = ca.Function("f", list(symbols), [expression])
    buffer, evaluate = function.buffer()
    inputs, output = [np.zeros(s.numel()) for s in symbols], np.zeros(expression.nnz())
    for i, array in enumerate(inputs):
        buffer.set_arg(i, array.data)
    buffer.set_res(0, output.data)

    def entries(*values: Array, _alive: Any = buffer) -> Array:
        for array, value in zip(inputs, values, strict=True):
            array[:] = value
        evaluate()
        return output.copy()

    return entries


def _vector(expression: Any, x: Any) -> Callable[[Array], Array]:
    return _entries(ca.densify(expression), x)


def _matrix(expression: Any, *symbols: Any) -> Callable[..., Any]:
    entries = _entries(expression.T, *symbols)
    starts, columns = (np.array(each, np.int32) for each in expression.T.sparsity().get_ccs())
    return lambda *values: sparse.csr_array((entries(*values), columns, starts), expression.shape)
