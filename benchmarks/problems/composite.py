"""Problems with a term g(Kx): images under total variation, trends, and absolute deviations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse

from benchmarks.problems.arrays import Array


class Image(NamedTuple):
    """Minimize ``|blur(x) - seen|**2 / 2 + weight * TV(x)`` over x >= 0, from the seen image."""

    name: str
    seen: Array
    # Symmetric, and of norm 1.
    blur: Callable[[Array], Array]
    weight: float

    @property
    def x0(self) -> Array:
        """The start."""
        return np.maximum(self.seen, 0)

    def fun(self, x: Array) -> float:
        """Give the misfit."""
        misfit = (self.blur(x) - self.seen).ravel()
        return float(misfit @ misfit) / 2

    def jac(self, x: Array) -> Array:
        """Give its gradient."""
        return self.blur(self.blur(x) - self.seen)

    def total(self, x: Array) -> float:
        """Give F, without zols."""
        return self.fun(x) + self.weight * float(np.sqrt((differences(x) ** 2).sum(axis=0)).sum())


def differences(x: Array) -> Array:
    """Give the forward differences of an image, down and across."""
    slopes = np.zeros((2, *x.shape))
    np.subtract(x[1:], x[:-1], out=slopes[0, :-1])
    np.subtract(x[:, 1:], x[:, :-1], out=slopes[1, :, :-1])
    return slopes


def image(side: int, blurred: bool, seed: int = 0) -> Image:
    """Draw discs and boxes on black, with a ramp; add noise of 0.1, or a blur and noise of 0.02."""
    rng = np.random.default_rng(seed)
    row, column = np.mgrid[:side, :side] / side
    truth = np.where(row > 0.8, column, 0.0)
    for k in range(12):
        (a, b), size = rng.uniform(0.1, 0.8, 2), rng.uniform(0.03, 0.15)
        distance = (np.hypot if k % 2 else np.maximum)(abs(row - a), abs(column - b))
        truth[distance < size] = rng.uniform(0.2, 1)
    noise = rng.standard_normal(truth.shape)
    if not blurred:
        return Image(f"denoising {side}x{side}", truth + 0.1 * noise, lambda x: x, 0.1)
    # A periodic Gaussian of two pixels.
    transfer = np.exp(-8 * np.pi**2 * (fft.fftfreq(side)[:, None] ** 2 + fft.rfftfreq(side) ** 2))

    def blur(x: Array) -> Array:
        return fft.irfft2(transfer * fft.rfft2(x), x.shape)

    return Image(f"deblurring {side}x{side}", blur(truth) + 0.02 * noise, blur, 0.002)


class Absolute(NamedTuple):
    """Minimize ``weight * |K x - target|_1``, plus ``|x - seen|**2 / 2`` if anything was seen."""

    name: str
    K: Any
    target: Array
    weight: float
    seen: Array | None = None


def trend(n: int, seed: int = 0) -> Absolute:
    """Fit a broken line to a noisy one, with a weight that leaves about ten knots."""
    line = np.interp(np.linspace(0, 1, n), [0, 0.2, 0.5, 0.7, 1], [0, 2, -1, 1, 0])
    seen = line + 0.3 * np.random.default_rng(seed).standard_normal(n)
    K = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(n - 2, n), format="csr")
    return Absolute(f"trend filter, {n:,} points", K, np.zeros(n - 2), n**1.5 / 200, seen)


def deviations(rows: int, seed: int = 0) -> Absolute:
    """Regress on a constant, a calendar year and 18 columns of sizes from 1e-3 to 1e5."""
    rng = np.random.default_rng(seed)
    K = rng.standard_normal((rows, 20)) * 10.0 ** rng.integers(-3, 6, 20)
    K[:, 0], K[:, 1] = 1, rng.integers(1990, 2021, rows)
    target = K[:, 1:] @ (rng.standard_normal(19) / K[:, 1:].std(axis=0)) + rng.standard_t(2, rows)
    return Absolute(f"absolute deviations, {rows:,} rows", K, target, 1.0)
