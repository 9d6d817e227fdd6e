"""Each data set as a user would fit it: unscaled, with a built-in loss and an intercept."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.problems.arrays import Array
from benchmarks.problems.objectives import LeastSquares, Logistic, Smooth
from benchmarks.problems.problem import Problem
from benchmarks.problems.race import CLASSIFICATION, REGRESSION, missing_data, read_libsvm
from zols import losses
from zols.prox import L1


class Model(NamedTuple):
    """The ``arguments`` that zols gets, and the same ``problem`` written without its losses."""

    problem: Problem
    arguments: dict[str, Any]

    @property
    def name(self) -> str:
        """The name of the problem."""
        return self.problem.name


class _Ridged:
    """``factor * f(x)``, plus a ridge on every entry of x but the last."""

    def __init__(self, smooth: Smooth, factor: float, ridges: Array) -> None:
        self.smooth, self.factor, self.ridges = smooth, factor, ridges

    def fun(self, x: Array) -> float:
        return self.factor * self.smooth.fun(x) + float(x @ (self.ridges * x)) / 2

    def jac(self, x: Array) -> Array:
        return self.factor * self.smooth.jac(x) + self.ridges * x

    def hess(self, x: Array) -> Array:
        return self.factor * self.smooth.hess(x) + np.diag(self.ridges)

    def lipschitz(self, x0: Array) -> float:
        return self.factor * self.smooth.lipschitz(x0) + float(self.ridges.max())


def dataset_models(data: Path | None) -> Iterator[Model]:
    """Give two fits to each known data set that is in the folder."""
    if data is not None:
        for name in sorted(set(CLASSIFICATION + REGRESSION) - set(missing_data(data))):
            yield from _models(name, *read_libsvm(Path(data) / name))


def _models(name: str, matrix: Any, targets: Array) -> Iterator[Model]:
    """Give logistic regression with a ridge and with an l1 term, or least squares and the lasso."""
    rows, columns = matrix.shape
    parts = [matrix, np.ones((rows, 1))]
    extended = sparse.hstack(parts, "csr") if sparse.issparse(matrix) else np.hstack(parts)
    loss: type[losses.Logistic | losses.LeastSquares]
    smooth: Smooth
    if name in CLASSIFICATION:
        signs = np.where(targets == targets.max(), 1.0, -1.0)
        loss, smooth, factor = losses.Logistic, Logistic(extended, signs), 1.0
        penalties = {"ridge": (1 / rows, 0.0), "l1": (0.0, 1 / rows)}
    else:
        loss, smooth, factor = losses.LeastSquares, LeastSquares(extended, targets), 0.5 / rows
        top = np.abs(matrix.T @ (targets - targets.mean())).max() / rows
        penalties = {"plain": (0.0, 0.0), "lasso": (0.0, 1e-3 * top)}
    penalized, x0 = np.r_[np.ones(columns), 0.0], np.zeros(columns + 1)
    for kind, (ridge, weight) in penalties.items():
        total = _Ridged(smooth, factor, ridge * penalized)
        yield Model(
            Problem(f"{name}/{kind}", total, x0, L1(weight * penalized) if weight else None),
            {
                "fun": loss(matrix, targets, ridge=ridge, intercept=True),
                "prox": L1(weight) if weight else None,
            },
        )
