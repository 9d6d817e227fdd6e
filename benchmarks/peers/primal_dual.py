"""PD3O (Yan, 2018), a primal-dual method for a smooth f, a prox and g(Kx), on an image."""

from collections.abc import Iterator

import numpy as np

from benchmarks.problems.arrays import Array
from benchmarks.problems.composite import Image, differences


def pd3o(problem: Image, step: float) -> Iterator[Array]:
    """Give an iterate for each gradient. The step is below 2; the dual one is its longest."""
    x = problem.x0
    gradient, dual, dual_step = problem.jac(x), np.zeros((2, *x.shape)), 1 / (8 * step)
    ahead = x
    while True:
        dual += differences(dual_step * ahead)
        dual /= np.maximum(np.sqrt(np.einsum("kij,kij->ij", dual, dual)) / problem.weight, 1)
        forward = x - step * gradient
        pull = dual[0] + dual[1]
        pull[1:] -= dual[0, :-1]
        pull[:, 1:] -= dual[1, :, :-1]
        x = np.maximum(forward + step * pull, 0)
        yield x
        gradient = problem.jac(x)
        ahead = 2 * x - forward - step * gradient
