"""Linear models as their specialists pose them: a mean loss, and a weight or a path of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal, sparse
from scipy.special import entr, expit

from benchmarks.problems.arrays import Array
from benchmarks.problems.large import word_counts
from benchmarks.problems.problem import Problem

SHAPES = {"wide": (500, 20_000), "tall": (50_000, 200), "words": (20_000, 100_000)}
SHARES, PATH_LENGTH, GROUP = (0.05, 0.01), 50, 10
# The correlation of neighbouring columns, and the spread of the signal over that of the noise.
_CORRELATION, _SIGNAL_TO_NOISE = 0.6, 3.0


@dataclass(frozen=True, eq=False)
class Model:
    """A lasso or a group lasso (``kind`` 'lasso', 'group'), or a logistic fit ('l1', 'ridge').

    Labels are -1 and 1. A group is `GROUP` neighbouring columns. Solutions come as a row for
    each of the ``weights``.
    """

    name: str
    kind: str
    A: Any
    y: Array
    weights: Array

    @classmethod
    def of(cls, problem: Problem) -> "Model":
        """Pose one of the race's fits in these terms."""
        rows, kind = problem.matrix.shape[0], str(problem.kind)
        weight = 1 / rows if kind == "ridge" else problem.prox.weight
        weights = np.array([weight / (2 * rows if kind == "lasso" else 1)])
        return cls(problem.name, kind, problem.matrix, np.asarray(problem.targets), weights)

    @property
    def logistic(self) -> bool:
        """Whether y holds labels."""
        return self.kind in ("l1", "ridge")

    def slopes(self, x: Array) -> Array:
        """Give the derivative of each row's loss by its prediction."""
        z = self.A @ x
        return -self.y * expit(-self.y * z) if self.logistic else z - self.y

    def pull(self, slopes: Array) -> float:
        """Give the least weight that would hold all coefficients at zero against these slopes."""
        return float(self._sizes(self.A.T @ slopes).max()) / self.y.size

    def values(self, xs: Array) -> Array:
        """Give F for each weight."""
        z = (self.A @ xs.T).T
        terms = np.logaddexp(0, -self.y * z) if self.logistic else (z - self.y) ** 2 / 2
        sizes = [self._sizes(x).sum() for x in xs]
        return terms.mean(axis=1) + self.weights * sizes

    def lower_bounds(self, xs: Array) -> Array:
        """Bound each minimum by the dual's value, which holds whoever found the points."""
        bounds = []
        for x, weight in zip(xs, self.weights, strict=True):
            dual = self.slopes(x)
            dual *= min(weight / self.pull(dual), 1)
            if self.logistic:
                bounds.append(np.mean(entr(np.abs(dual)) + entr(1 - np.abs(dual))))
            else:
                bounds.append(-np.mean(dual * (self.y + dual / 2)))
        return np.array(bounds)

    def _sizes(self, x: Array) -> Array:
        return np.linalg.norm(x.reshape(-1, GROUP), axis=1) if self.kind == "group" else np.abs(x)


def _data(shape: str, shrink: int, rng: np.random.Generator) -> tuple[Any, Array]:
    """Draw a matrix, and targets that depend on 50 of its columns in 5 groups, and on 50 more."""
    rows, columns = (max(size // shrink, 10 * GROUP) for size in SHAPES[shape])
    if shape == "words":
        A = word_counts(columns, rng)[0][:rows]
        # As tf-idf does, keep the commonest words from drowning all others.
        A = sparse.csr_array(A * np.log((1 + rows) / (1 + (A > 0).sum(axis=0))))
    else:
        fresh = np.sqrt(1 - _CORRELATION**2) * rng.standard_normal((rows, columns))
        A = signal.lfilter([1], [1, -_CORRELATION], fresh, axis=1)
    truth, pool = np.zeros(columns), min(columns, 5000) if shape == "words" else columns
    truth.reshape(-1, GROUP)[rng.choice(pool // GROUP, 5, replace=False)] = 1
    truth[rng.choice(pool, 50, replace=False)] = 1
    z = A @ (truth * rng.standard_normal(columns))
    return A, z + rng.normal(0, z.std() / _SIGNAL_TO_NOISE, rows)


def large_models(seed: int = 0, shrink: int = 1) -> Iterator[Model]:
    """Draw each kind on each shape, at two shares of the largest useful weight; then a path.

    Examples
    --------
    >>> [model.name for model in large_models(shrink=100)][:3]
    ['wide/lasso/0.05', 'wide/lasso/0.01', 'wide/l1/0.05']
    """
    for shape in SHAPES:
        A, b = _data(shape, shrink, np.random.default_rng(seed))
        tops = {}
        for kind in ("lasso", "l1", "group"):
            y = np.where(b > np.median(b), 1.0, -1.0) if kind == "l1" else b
            model = Model("", kind, A, y, np.ones(1))
            tops[kind] = model.pull(model.slopes(np.zeros(A.shape[1])))
            for share in SHARES:
                yield Model(f"{shape}/{kind}/{share}", kind, A, y, np.array([share * tops[kind]]))
        shares = np.geomspace(1, SHARES[-1], PATH_LENGTH + 1)[1:]
        yield Model(f"{shape}/path", "lasso", A, b, shares * tops["lasso"])
