"""Problems of 25,000 variables or more: an image, an obstacle, and models of word counts."""

import numpy as np
from scipy import ndimage, sparse

from benchmarks.problems.arrays import Array
from benchmarks.problems.objectives import Logistic
from benchmarks.problems.problem import Problem
from zols.prox import L1, Box

SIDE = 160


class _Grid:
    """A function on a square grid, too large for a dense Hessian."""

    def __init__(self, side: int) -> None:
        self.shape = side, side

    def hess(self, x: Array) -> Array:
        raise NotImplementedError("a function on a grid has no dense Hessian")

    def lipschitz(self, x0: Array) -> float:
        raise NotImplementedError("no solver of a large problem takes a fixed step")


class Deblurring(_Grid):
    """``||blur(x) - observed||**2 / 2``, plus a weight times the smoothed total variation."""

    weight, smoothing = 2e-3, 1e-2

    def __init__(self, image: Array, rng: np.random.Generator) -> None:
        side = len(image)
        super().__init__(side)
        self.observed = self._blur(image) + 0.02 * rng.standard_normal(image.size)
        forward = sparse.diags_array(
            [np.r_[-np.ones(side - 1), 0], np.ones(side - 1)], offsets=[0, 1]
        )
        same = sparse.identity(side)
        self.slopes = sparse.vstack([sparse.kron(forward, same), sparse.kron(same, forward)], "csr")
        self.transposed = self.slopes.T.tocsr()

    def fun(self, x: Array) -> float:
        residual = self._blur(x) - self.observed
        return float(residual @ residual / 2 + self.weight * self._edges(x)[1].sum())

    def jac(self, x: Array) -> Array:
        slopes, lengths = self._edges(x)
        variation = self.transposed @ (slopes / lengths).ravel()
        return self._blur(self._blur(x) - self.observed) + self.weight * variation

    def _blur(self, x: Array) -> Array:
        # With periodic edges the blur is its own transpose.
        return ndimage.gaussian_filter(x.reshape(self.shape), 1.5, mode="wrap").ravel()

    def _edges(self, x: Array) -> tuple[Array, Array]:
        slopes = (self.slopes @ x).reshape(2, -1)
        return slopes, np.sqrt((slopes**2).sum(axis=0) + self.smoothing**2)


class Membrane(_Grid):
    """The energy of a membrane under its own weight, held at zero round the unit square."""

    def __init__(self, side: int) -> None:
        super().__init__(side)
        second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=self.shape)
        self.stiffness, self.load = sparse.kronsum(second, second, "csr"), 1 / (side + 1) ** 2

    def fun(self, x: Array) -> float:
        return float(x @ (0.5 * (self.stiffness @ x) + self.load))

    def jac(self, x: Array) -> Array:
        return self.stiffness @ x + self.load


def phantom(side: int, rng: np.random.Generator) -> Array:
    """Draw discs of several grays on black; some are white."""
    rows, columns = np.indices((side, side)) / side
    image = np.zeros((side, side))
    for row, column, size, gray in rng.random((12, 4)):
        image[np.hypot(rows - row, columns - column) < 0.05 + 0.15 * size] = min(1.3 * gray, 1)
    return image


def word_counts(words: int, rng: np.random.Generator) -> tuple[sparse.csr_array, Array]:
    """Draw documents of some 80 words that follow Zipf's law, and a label of each."""
    documents = words // 3
    shares = 1 / (np.arange(words) + 2.7)
    rows = np.repeat(np.arange(documents), 1 + rng.poisson(80, documents))
    columns = rng.choice(words, rows.size, p=shares / shares.sum())
    counts = sparse.csr_array((np.ones(rows.size), (rows, columns)), shape=(documents, words))
    scores = counts @ (rng.standard_normal(words) * (rng.random(words) < 0.1))
    return counts, np.where(scores - np.median(scores) > rng.logistic(size=documents), 1.0, -1.0)


def large_problems(seed: int = 0, side: int = SIDE) -> list[Problem]:
    """Draw four problems, each in ``side**2`` variables."""
    rng, origin = np.random.default_rng(seed), np.zeros(side**2)
    image = Deblurring(phantom(side, rng), rng)
    wave = np.sin(3 * np.pi * np.arange(1, side + 1) / (side + 1))
    obstacle = 0.1 * np.outer(wave, wave).ravel() - 0.02
    counts, signs = word_counts(side**2, rng)
    return [
        Problem("deblurring", image, image.observed.clip(0, 1), Box(0.0, 1.0)),
        Problem("obstacle", Membrane(side), obstacle.clip(0), Box(obstacle, np.inf)),
        Problem("words/ridge", Logistic(counts, signs, ridge=1 / signs.size), origin),
        Problem("words/l1", Logistic(counts, signs), origin, L1(4 / signs.size)),
    ]
