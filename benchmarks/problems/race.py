"""The problems of the race: the paper's synthetic ones, and fits to real data."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.problems.arrays import Array
from benchmarks.problems.objectives import (
    Cubic,
    LeastSquares,
    Logistic,
    LogSumExp,
    MaxCut,
    Quadratic,
)
from benchmarks.problems.problem import Problem
from zols.prox import L1, L1Ball, NonNegative

CLASSIFICATION = ("a1a", "breast-cancer", "breast-cancer_scale", "mushrooms", "w4a")
REGRESSION = ("abalone", "cpusmall", "cpusmall_scale", "triazines")
DATA_HELP = (
    "The real data are files of the LIBSVM collection (Chang and Lin), from "
    "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/. Put them in one folder, under "
    f"the names {', '.join(sorted(CLASSIFICATION + REGRESSION))}, and pass --data FOLDER."
)
RACED = (
    "logistic",
    "quadratic",
    "logsumexp",
    "maxcut-0.01",
    "cubic-5",
    "lasso",
    "l1-ball",
    "l1-logistic",
)


def race_problems(data: Path | None, seed: int = 0) -> list[Problem]:
    """Return eight of the paper's problems, and 22 more if the folder has every data set."""
    synthetic = synthetic_problems(seed)
    return [synthetic[name] for name in RACED] + real_problems(data)


def synthetic_problems(seed: int = 0, n: int = 200) -> dict[str, Problem]:
    """Draw the paper's synthetic problems by name, and a cubic that is not convex."""
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((n, n))
    for j in range(1, n):
        matrix[:, j] += 0.5 * matrix[:, j - 1]
    targets = matrix @ rng.standard_normal(n) + 0.05 * rng.standard_normal(n)
    x0 = rng.standard_normal(n)

    logistic = Logistic(matrix, targets, ridge=1 / n)
    gram = matrix.T @ matrix
    quadratic = Quadratic(gram / np.linalg.norm(gram, 2), targets / np.linalg.norm(targets))
    problems = [
        Problem("logistic", logistic, x0),
        Problem("quadratic", quadratic, x0),
        Problem("logsumexp", LogSumExp(matrix, targets, ridge=1 / n), x0),
    ]

    root = rng.standard_normal((n // 2, n // 2))
    cost, y0 = root.T @ root / np.linalg.norm(root, 2) ** 2, rng.standard_normal(n // 2)
    problems += [Problem(f"maxcut-{eta}", MaxCut(cost, eta), y0) for eta in (0.1, 0.01, 0.001)]

    uniform, labels = 5 * rng.random((n, n)), rng.random(n)
    squares, ball = LeastSquares(uniform, labels), L1Ball(1.0)
    problems += [
        Problem("lasso", squares, x0, L1(1 / n)),
        Problem("l1-ball", squares, ball.prox(x0), ball),
        Problem("l1-logistic", Logistic(uniform, labels), x0, L1(1 / n)),
    ]

    origin = np.zeros(n)
    hessian, gradient = logistic.hess(origin), logistic.jac(origin)
    problems += [Problem(f"cubic-{m}", Cubic(hessian, gradient, m), x0) for m in (0.5, 5, 50)]
    indefinite = hessian - np.median(np.linalg.eigvalsh(hessian)) * np.eye(n)
    problems.append(Problem("cubic-indefinite", Cubic(indefinite, gradient, 5), x0))
    return {problem.name: problem for problem in problems}


def real_problems(data: Path | None) -> list[Problem]:
    """Return the fits to each known data set that is in the folder, unscaled."""
    if data is None:
        return []
    problems = []
    for name in sorted(set(CLASSIFICATION + REGRESSION) - set(missing_data(data))):
        fits = classifications if name in CLASSIFICATION else regressions
        problems += fits(name, *read_libsvm(Path(data) / name))
    return problems


def missing_data(data: Path | None) -> list[str]:
    """Name the data sets that the folder lacks."""
    names = sorted(CLASSIFICATION + REGRESSION)
    return [name for name in names if data is None or not (Path(data) / name).is_file()]


def read_libsvm(path: Path) -> tuple[Any, Array]:
    """Read a matrix and its targets. The matrix stays sparse if under a quarter of it is set."""
    from sklearn.datasets import load_svmlight_file

    matrix, targets = load_svmlight_file(str(path))
    rows, columns = matrix.shape
    return (matrix if matrix.nnz < rows * columns / 4 else matrix.toarray()), targets


def classifications(name: str, matrix: Any, labels: Array) -> list[Problem]:
    """Return logistic regression on two labels, with a ridge and with an l1 penalty."""
    signs = np.where(labels == labels.max(), 1.0, -1.0)
    weight = 1 / signs.size
    return [
        _fit(name, "ridge", Logistic(matrix, signs, ridge=weight), None),
        _fit(name, "l1", Logistic(matrix, signs), L1(weight)),
    ]


def regressions(name: str, matrix: Any, targets: Array) -> list[Problem]:
    """Return least squares with an l1 penalty, on the unit l1 ball, and with x >= 0."""
    squares = LeastSquares(matrix, targets)
    return [
        _fit(name, "lasso", squares, L1(0.002 * np.abs(matrix.T @ targets).max())),
        _fit(name, "ball", squares, L1Ball(1.0)),
        _fit(name, "nnls", squares, NonNegative()),
    ]


def _fit(name: str, kind: str, loss: Logistic | LeastSquares, prox: Any) -> Problem:
    x0 = np.zeros(loss.matrix.shape[1])
    return Problem(f"{name}/{kind}", loss, x0, prox, kind, loss.matrix, loss.targets)
