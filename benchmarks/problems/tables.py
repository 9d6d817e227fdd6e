"""Tables of rows for the estimators' benchmark: real ones, unscaled, and generated ones."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, sparse

from benchmarks.problems.arrays import Array
from benchmarks.problems.race import CLASSIFICATION, REGRESSION, missing_data, read_libsvm

# The correlation of neighbouring columns, and the number of columns that matter.
_CORRELATION, _USEFUL = 0.6, 10
_SHAPES = {"tall": (10_000, 50), "middle": (1000, 200), "wide": (200, 2000), "sparse": (2000, 5000)}


class Table(NamedTuple):
    """``kind`` is 'lasso', 'l1' or 'ridge' (both logistic), 'tweedie' or 'cox'."""

    name: str
    kind: str
    X: Any
    # For 'cox', a column of times and one of events.
    y: Array


def tables(data: Path | None, seed: int, shrink: int) -> Iterator[Table]:
    """Give each kind on each source that suits it, under the name ``kind/source``."""
    for source, kinds, X, y in (*_shipped(), *_files(data), *_generated(seed, shrink)):
        for kind in kinds:
            yield Table(f"{kind}/{source}", kind, X, y)


def _shipped() -> Iterator[tuple[Any, ...]]:
    """Give the data that come with scikit-learn and statsmodels."""
    from sklearn import datasets
    from statsmodels.datasets import fair, heart, randhie

    yield "diabetes", ["lasso"], *datasets.load_diabetes(return_X_y=True, scaled=False)
    yield "wdbc", ["l1", "ridge"], *datasets.load_breast_cancer(return_X_y=True)
    yield "wine", ["ridge"], *datasets.load_wine(return_X_y=True)
    yield "digits", ["ridge"], *datasets.load_digits(return_X_y=True)
    for name, module in {"randhie": randhie, "fair": fair}.items():
        table = module.load_pandas()
        yield name, ["tweedie"], table.exog.to_numpy(float), table.endog.to_numpy(float)
    table = heart.load_pandas().data
    yield "heart", ["cox"], table[["age"]].to_numpy(), table[["survival", "censors"]].to_numpy()
    # Real columns, with the progress of the disease as a time, which 300 censors.
    X, y = datasets.load_diabetes(return_X_y=True, scaled=False)
    yield "diabetes", ["cox"], X, np.c_[np.minimum(y, 300), y < 300]


def _files(data: Path | None) -> Iterator[tuple[str, list[str], Any, Array]]:
    for name in sorted(set(CLASSIFICATION + REGRESSION) - set(missing_data(data))):
        assert data is not None
        X, y = read_libsvm(data / name)
        if name in CLASSIFICATION:
            yield name, ["l1", "ridge"], X, (y == y.max()).astype(int)
        else:
            yield name, ["lasso", "tweedie"], X, y
        if name == "abalone":
            # The age in rings, as a time with many ties.
            yield name, ["cox"], X, np.c_[y, np.ones(y.size)]


def _generated(seed: int, shrink: int) -> Iterator[tuple[str, list[str], Any, Array]]:
    for name, shape in _SHAPES.items():
        rng = np.random.default_rng(seed)
        rows, columns = max(shape[0] // shrink, 100), max(shape[1] // shrink, 2 * _USEFUL)
        X = signal.lfilter([1], [1, -_CORRELATION], rng.standard_normal((rows, columns)), axis=1)
        if name == "sparse":
            X = sparse.csr_array(X * (rng.random(X.shape) < 50 / shape[1] * shrink))
        truth = np.zeros(columns)
        useful = columns // 50 if name == "sparse" else 0
        truth[rng.choice(columns, max(useful, _USEFUL), replace=False)] = 1
        z = X @ (truth * rng.standard_normal(columns))
        z /= z.std()
        yield name, ["lasso"], X, z + rng.normal(0, 0.5, rows)
        yield name, ["l1", "ridge"], X, (2 * z + rng.logistic(size=rows) > 0).astype(int)
        yield name, ["tweedie"], X, rng.gamma(2.0 * rng.poisson(0.5 * np.exp(z / 2)), 500)
        time, censoring = rng.exponential(np.exp(-z)), rng.exponential(2, rows)
        yield name, ["cox"], X, np.c_[np.ceil(100 * np.minimum(time, censoring)), time < censoring]
