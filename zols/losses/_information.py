"""The Fisher information of a loss, and the dispersion of its targets."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from zols._base.types import Array
from zols.losses._block import Block
from zols.losses._design import Design


class Information(NamedTuple):
    """What the covariance of a fit needs, in variables u with ``x = basis @ u``.

    If all of x is free, that covariance is
    ``dispersion(x.size) / weight * basis @ inv(hessian) @ basis.T``.
    """

    # The expected Hessian of f by u, with the ridge. It is f's own but for `Huber` and `Tweedie`.
    hessian: Array
    # The identity, but for the row of the intercept or of a constant column, which centres the
    # columns that lie far from zero. By x, their Hessian would have lost its digits.
    basis: sparse.csr_array
    # The total weight of the rows, which counts as their number.
    weight: float
    # Gives the dispersion for a number of fitted parameters; NaN if the rows are too few.
    dispersion: Callable[[int], float]
    # Whether that is an estimate, rather than 1.
    estimated: bool
    # The share of ``hessian`` that f itself has.
    bent: float


def information(
    design: Design,
    x: Array,
    dispersion: Callable[[Array, int], float],
    bent: Callable[[Array], float],
) -> Information:
    """Measure a loss at a flat x, given its estimate of the dispersion from sums over the rows."""
    rows, mean = design.layout.shape[0], design.mean
    u, mixing = x.astype(float).reshape(rows, -1), sparse.lil_array((rows, rows))
    with np.errstate(all="ignore"):
        centring = design.centred(np.ones(rows, bool)) if design.explicit else None
    if centring and centring.shift is not None:
        design, mixing[[centring.pivot]] = centring.design, centring.shift
        u[centring.pivot] += centring.shift @ u
    sums = design.store.total(partial(_sums, u.ravel()))
    hessian = mean.hessian(sums[: x.size**2].reshape(x.size, x.size))
    basis = sparse.kron(sparse.identity(rows) - mixing, sparse.identity(u.shape[1]))
    scatter = sums[x.size**2 :].copy()
    estimate = partial(dispersion, scatter)
    return Information(
        hessian, sparse.csr_array(basis), mean.weight, estimate, scatter.size > 0, bent(scatter)
    )


def _sums(x: Array, block: Block) -> Array:
    with np.errstate(all="ignore"):
        terms, shared = block.terms, block.shared(block.image(x))
        matrix = terms.information(shared, block.matrix, block.layout.intercept)
        return np.concatenate([matrix.ravel(), terms.scatter(shared)])
