"""The least-squares problems of Moré, Garbow and Hillstrom, from their standard starts.

"Testing unconstrained optimization software", ACM Transactions on Mathematical Software 7 (1981).
Those that NIST also has (Kowalik and Osborne's, Meyer's and Osborne's first) are left to it, and
Osborne's second, which needs a long table, is left out. The residuals take complex points too.
"""

from collections.abc import Callable

import numpy as np
from numpy import cos, exp, sin
from numpy.polynomial.chebyshev import chebval

from benchmarks.problems.arrays import Array
from benchmarks.problems.fit import Fit

Residuals = Callable[[Array], Array]

_BARD = np.array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
_BELL = np.array([9, 44, 175, 540, 1295, 2420, 3521, 3989, 3521, 2420, 1295, 540, 175, 44, 9]) / 1e4


def _count(m: int) -> Array:
    return np.arange(1.0, m + 1)


def _rosenbrock(x: Array) -> Array:
    return np.concatenate([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]])


def _freudenstein(x: Array) -> Array:
    a, b = x
    return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b])


def _helix(x: Array) -> Array:
    turn = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0].real < 0)
    return np.array([10 * (x[2] - 10 * turn), 10 * (np.sqrt(x[0] ** 2 + x[1] ** 2) - 1), x[2]])


def _bard(x: Array) -> Array:
    u = _count(15)
    return _BARD - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def _gulf(x: Array) -> Array:
    t = _count(99) / 100
    distance = 25 + (-50 * np.log(t)) ** (2 / 3) - x[1]
    return exp(-((distance * np.sign(distance.real)) ** x[2]) / x[0]) - t


def _box(x: Array) -> Array:
    t = _count(10) / 10
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))


def _powell(x: Array) -> Array:
    a, b, c, d = x.reshape(-1, 4).T
    return np.concatenate([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def _wood(x: Array) -> Array:
    a, b, c, d = x
    valleys = 10 * (b - a * a), 1 - a, 90**0.5 * (d - c * c), 1 - c
    return np.array([*valleys, 10**0.5 * (b + d - 2), (b - d) / 10**0.5])


def _brown_dennis(x: Array) -> Array:
    t = _count(20) / 5
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2


def _biggs(x: Array) -> Array:
    t = _count(13) / 10
    y = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
    return x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - y


def _watson(x: Array) -> Array:
    powers = (_count(29)[:, None] / 29) ** np.arange(x.size)
    fitted = powers[:, :-1] @ (x[1:] * _count(x.size - 1)) - (powers @ x) ** 2 - 1
    return np.concatenate([fitted, [x[0], x[1] - x[0] ** 2 - 1]])


def _penalty_2(x: Array) -> Array:
    e, y = exp(x / 10), exp(_count(x.size) / 10)
    pairs, singles = e[1:] + e[:-1] - y[1:] - y[:-1], e[1:] - exp(-0.1)
    ends = [x[0] - 0.2, _count(x.size)[::-1] @ x**2 - 1]
    return np.concatenate([ends, 1e-5**0.5 * pairs, 1e-5**0.5 * singles])


def _varied(x: Array) -> Array:
    total = _count(x.size) @ (x - 1)
    return np.concatenate([x - 1, [total, total**2]])


def _padded(x: Array) -> tuple[Array, Array]:
    return np.concatenate([[0], x[:-1]]), np.concatenate([x[1:], [0]])


def _boundary(x: Array) -> Array:
    h = 1 / (x.size + 1)
    return 2 * x - sum(_padded(x)) + h * h * (x + h * _count(x.size) + 1) ** 3 / 2


def _integral(x: Array) -> Array:
    t = _count(x.size) / (x.size + 1)
    kernel = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return x + t[0] * kernel @ (x + t + 1) ** 3 / 2


def _banded(x: Array) -> Array:
    band = np.tri(x.size, k=1) - np.tri(x.size, k=-6) - np.eye(x.size)
    return x * (2 + 5 * x * x) + 1 - band @ (x * (1 + x))


def _rank_one(x: Array) -> Array:
    return _count(20) * (_count(x.size) @ x) - 1


def _rank_one_with_zeros(x: Array) -> Array:
    return np.append(np.arange(19), 0) * (_count(x.size)[1:-1] @ x[1:-1]) - 1


def _chebyquad(x: Array) -> Array:
    degrees = _count(x.size)
    integrals = (degrees % 2 == 0) / np.minimum(1 - degrees**2, -1)
    return chebval(2 * x - 1, np.eye(x.size + 1)[:, 1:]).mean(axis=1) - integrals


_GRID = _count(10) / 11
# Each has its residuals, its start, and the least sum of squares that the start leads to.
_PROBLEMS: dict[str, tuple[Residuals, object, float]] = {
    "Rosenbrock": (_rosenbrock, [-1.2, 1], 0),
    "Freudenstein and Roth": (_freudenstein, [0.5, -2], 48.9842),
    "Powell badly scaled": (
        lambda x: np.array([1e4 * x[0] * x[1] - 1, exp(-x[0]) + exp(-x[1]) - 1.0001]),
        [0, 1],
        0,
    ),
    "Brown badly scaled": (
        lambda x: np.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2]),
        [1, 1],
        0,
    ),
    "Beale": (lambda x: [1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** np.arange(1, 4)), [1, 1], 0),
    "Jennrich and Sampson": (
        lambda x: 2 + 2 * _count(10) - exp(_count(10) * x[0]) - exp(_count(10) * x[1]),
        [0.3, 0.4],
        124.362,
    ),
    "Helical valley": (_helix, [-1, 0, 0], 0),
    "Bard": (_bard, [1, 1, 1], 8.21487e-3),
    "Gaussian": (
        lambda x: x[0] * exp(-x[1] * ((8 - _count(15)) / 2 - x[2]) ** 2 / 2) - _BELL,
        [0.4, 1, 0],
        1.12793e-8,
    ),
    "Gulf": (_gulf, [5, 2.5, 0.15], 0),
    "Box": (_box, [0, 10, 20], 0),
    "Powell singular": (_powell, [3, -1, 0, 1], 0),
    "Wood": (_wood, [-3, -1, -3, -1], 0),
    "Brown and Dennis": (_brown_dennis, [25, 5, -5, -1], 85822.2),
    "Biggs": (_biggs, [1, 2, 1, 1, 1, 1], 5.65565e-3),
    "Watson": (_watson, np.zeros(9), 1.39976e-6),
    "Extended Rosenbrock": (_rosenbrock, [-1.2, 1] * 5, 0),
    "Extended Powell": (_powell, [3, -1, 0, 1] * 3, 0),
    "Penalty I": (lambda x: np.append(1e-5**0.5 * (x - 1), x @ x - 0.25), _count(10), 7.08765e-5),
    "Penalty II": (_penalty_2, [0.5] * 10, 2.93660e-4),
    "Variably dimensioned": (_varied, 1 - _count(10) / 10, 0),
    "Trigonometric": (
        lambda x: 10 - cos(x).sum() + _count(10) * (1 - cos(x)) - sin(x),
        [0.1] * 10,
        2.79506e-5,
    ),
    "Brown almost linear": (
        lambda x: np.append(x[:-1] + x.sum() - 11, x.prod() - 1),
        [0.5] * 10,
        0,
    ),
    "Boundary value": (_boundary, _GRID * (_GRID - 1), 0),
    "Integral equation": (_integral, _GRID * (_GRID - 1), 0),
    "Broyden tridiagonal": (
        lambda x: (3 - 2 * x) * x - _padded(x)[0] - 2 * _padded(x)[1] + 1,
        [-1] * 10,
        0,
    ),
    "Broyden banded": (_banded, [-1] * 10, 0),
    "Linear": (lambda x: np.append(x, np.zeros(10)) - x.sum() / 10 - 1, [1] * 10, 10),
    "Rank one": (_rank_one, [1] * 10, 20 * 19 / 82),
    "Rank one with zeros": (_rank_one_with_zeros, [1] * 10, 454 / 74),
    "Chebyquad": (_chebyquad, _count(8) / 9, 3.51687e-3),
}
# Every third one took no part in tuning.
SET_ASIDE = tuple(_PROBLEMS)[2::3]


def mgh_problems() -> list[Fit]:
    """Give each problem. Its ``minimum`` has six digits."""

    def stated(name: str, residuals: Residuals, x0: object, least: float) -> Fit:
        def fun(x: Array) -> float:
            return float(np.sum(residuals(x) ** 2))

        start = np.array(x0, float)
        floor = 1e-5 * least + 1e-14 * min(fun(start), 1)
        return Fit(name, fun, start, minimum=least, residuals=residuals, floor=floor)

    return [stated(name, *each) for name, each in _PROBLEMS.items()]
