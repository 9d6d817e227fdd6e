"""Problems on which accelerated steps are far faster than quasi-Newton steps, or far slower."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft, ndimage

from benchmarks.problems.arrays import Array
from benchmarks.problems.fit import Fit
from benchmarks.problems.large import phantom
from benchmarks.problems.objectives import LeastSquares
from zols.prox import L1, GroupL1, Nuclear, Orthogonal


def completion(side: int, rng: np.random.Generator) -> Fit:
    """Complete a matrix of rank 3 from two fifths of its entries, under the nuclear norm."""
    truth = rng.standard_normal((side, 3)) @ rng.standard_normal((3, side))
    noisy, seen = truth + 0.1 * rng.standard_normal(truth.shape), rng.random(truth.shape) < 0.4

    def misfit(x: Array) -> Array:
        return seen * (x - noisy)

    x0, prox = np.zeros_like(truth), Nuclear(0.15 * side**0.5)
    return Fit("completion", lambda x: _half_square(misfit(x)), x0, misfit, prox=prox)


def complex_image(side: int, rng: np.random.Generator) -> Fit:
    """Recover a complex image from half of its spectrum, under the l1 norm of its cosines."""
    phase = np.exp(1j * np.linspace(0, 2, side))
    image = ndimage.gaussian_filter(phantom(side, rng), 1.0) * phase
    noise = rng.standard_normal((*image.shape, 2)) @ [0.01, 0.01j]
    spectrum, seen = fft.fft2(image, norm="ortho") + noise, rng.random(image.shape) < 0.5

    def misfit(x: Array) -> Array:
        return seen * (fft.fft2(x, norm="ortho") - spectrum)

    cosines = partial(fft.dctn, norm="ortho"), partial(fft.idctn, norm="ortho")
    return Fit(
        "complex-image",
        lambda x: _half_square(misfit(x)),
        np.zeros_like(image),
        lambda x: fft.ifft2(misfit(x), norm="ortho"),
        prox=Orthogonal(L1(0.02), cosines),
    )


def cheap(n: int, rng: np.random.Generator) -> list[Fit]:
    """Minimize a diagonal quadratic with curvatures from 1 to 10, alone and with an l1 term."""
    curvatures, center = rng.uniform(1, 10, n), rng.standard_normal(n)

    def slope(x: Array) -> Array:
        return curvatures * (x - center)

    smooth = Fit("cheap/smooth", lambda x: float((x - center) @ slope(x)) / 2, np.zeros(n), slope)
    return [smooth, replace(smooth, name="cheap/l1", prox=L1(1.0))]


def raw_data(rows: int, rng: np.random.Generator) -> list[Fit]:
    """Regress on 12 columns that are not centered, and whose units span four decades."""
    standard, units = rng.standard_normal((rows, 12)), rng.permutation(np.logspace(-1, 3, 12))
    targets = standard @ (rng.standard_normal(12) * (np.arange(12) < 8)) + rng.standard_normal(rows)
    squares, weight = LeastSquares((standard + 2) * units, targets), 0.1 * rows
    fit = Fit("raw/built-in", squares.fun, np.zeros(12), squares.jac, prox=L1(weight))
    groups = GroupL1(weight, np.arange(12).reshape(4, 3))
    return [
        fit,
        replace(fit, name="raw/bare-separable", bare=True),
        replace(fit, name="raw/bare-groups", prox=groups, bare=True),
    ]


def choice_problems(seed: int = 0, small: bool = False) -> list[Fit]:
    """Draw every problem, at full size or ``small``."""
    rng = np.random.default_rng(seed)
    matrix, image, n, rows = (12, 12, 1000, 50) if small else (80, 96, 300_000, 500)
    return [
        completion(matrix, rng),
        complex_image(image, rng),
        *cheap(n, rng),
        *raw_data(rows, rng),
    ]


def _half_square(residual: Array) -> float:
    return float(np.vdot(residual, residual).real) / 2
