"""The 27 nonlinear regressions of NIST's Statistical Reference Datasets, each from two starts."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy import exp, pi
from numpy.polynomial.polynomial import polyval

from benchmarks.problems.arrays import Array
from benchmarks.problems.fit import Fit, complex_step

NIST_HELP = (
    "The nonlinear regressions are files of NIST's Statistical Reference Datasets, from "
    "https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml. Put them in one folder, under "
    "names like Misra1a.dat, and pass --nist FOLDER."
)
# A sum of squares counts as zero below this share of that of the responses: ten digits of each
# are then fitted. It matters only for Lanczos1, whose residuals are the rounding of its data.
_ZERO = 1e-20

Model = Callable[[Array, Array], Array]


def _saturation(b: Array, x: Array) -> Array:
    return b[0] * (1 - exp(-b[1] * x))


def _chwirut(b: Array, x: Array) -> Array:
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _cycles(b: Array, x: Array) -> Array:
    waves = (12, b[1], b[2]), b[3:6], b[6:9]
    return b[0] + sum(c * np.cos(2 * pi * x / t) + s * np.sin(2 * pi * x / t) for t, c, s in waves)


def _two_peaks(b: Array, x: Array) -> Array:
    peaks = (
        height * exp(-(((x - place) / width) ** 2)) for height, place, width in (b[2:5], b[5:])
    )
    return b[0] * exp(-b[1] * x) + sum(peaks)


def _rational(b: Array, x: Array) -> Array:
    """Divide two polynomials of one degree; the lower has the constant term 1."""
    upper, lower = np.array_split(b, 2)
    return polyval(x, upper) / (1 + x * polyval(x, lower))


def _decays(b: Array, x: Array) -> Array:
    return b[::2] @ exp(-np.outer(b[1::2], x))


MODELS: dict[str, Model] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _saturation,
    **dict.fromkeys(("Chwirut1", "Chwirut2"), _chwirut),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    **dict.fromkeys(("Gauss1", "Gauss2", "Gauss3"), _two_peaks),
    **dict.fromkeys(("Hahn1", "Kirby2", "Thurber"), _rational),
    **dict.fromkeys(("Lanczos1", "Lanczos2", "Lanczos3"), _decays),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": _saturation,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
}


class Regression:
    """One of NIST's files: data, two ``starts``, the certified ``solution`` and ``deviations``."""

    def __init__(self, path: Path) -> None:
        text = path.read_text()
        parameters = re.findall(r"^\s*b\d+\s*=(.*)", text, re.MULTILINE)
        certified = re.search(r"Residual Sum of Squares:\s*(\S+)", text)
        rows = re.search(r"^Data:\s+y\b.*\n([\s\S]*)", text, re.MULTILINE)
        if not (parameters and certified and rows):
            raise ValueError(f"{path} is not in the format of NIST's nonlinear regressions")
        self.name, self.minimum = path.stem, float(certified[1])
        *self.starts, self.solution, self.deviations = np.loadtxt(parameters, ndmin=2).T.copy()
        y, *predictors = np.loadtxt(rows[1].splitlines()).T
        self._model, self._x = MODELS[self.name], np.squeeze(predictors)
        self._y = np.log(y) if self.name == "Nelson" else y

    def residuals(self, b: Array) -> Array:
        """Return the model's values less the responses."""
        return self._model(b, self._x) - self._y

    def fun(self, b: Array) -> float:
        """Return the residual sum of squares."""
        return float(np.square(self.residuals(b)).sum())

    def jac(self, b: Array) -> Array:
        """Return its gradient."""
        return 2 * self.residuals(b) @ complex_step(self.residuals, b)

    def fits(self) -> list[Fit]:
        """Return the problem from each start."""
        floor = _ZERO * float(self._y @ self._y)
        return [
            Fit(
                f"{self.name}/{i}",
                self.fun,
                x0,
                self.jac,
                minimum=self.minimum,
                residuals=self.residuals,
                floor=floor,
            )
            for i, x0 in enumerate(self.starts, 1)
        ]


def nist_problems(folder: Path | None) -> list[Fit]:
    """Return the problems whose files are in the folder, under names like ``Misra1a/2``."""
    paths = [] if folder is None else [Path(folder) / f"{name}.dat" for name in sorted(MODELS)]
    return [fit for path in paths if path.is_file() for fit in Regression(path).fits()]
