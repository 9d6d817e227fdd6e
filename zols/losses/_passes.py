"""What a `Design` asks of each block of rows, wherever that block is."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zols._base.types import Array
from zols.losses._block import Block
from zols.losses._shifted import shifted


def quiet(function: Callable[..., Array], *args: Any) -> Array:
    """Call a function, perhaps on a worker, where the solver's own settings do not hold."""
    with np.errstate(all="ignore"):
        return function(*args)


def column_sums(means: bool, counts: bool, block: Block) -> Array:
    """Give the columns' sums, sums of squares and counts as rows; the stiffnesses come last."""
    matrix, weights = block.matrix, block.terms.weights
    sums = np.zeros((2 + counts, matrix.shape[1] + 1))
    if means:
        sums[0, :-1] = matrix.backward(np.ones(matrix.shape[0]) if weights is None else weights)
    sums[1, :-1], sums[:2, -1] = matrix.squares(weights), block.terms.stiffness()
    sums[1, -1] *= block.terms.KEPT
    if block.terms.IGNORES_LEVEL:
        # Only the spread of a column counts. Such a loss has one block, and no far columns.
        ones = np.ones(matrix.shape[0]) if weights is None else weights
        sums[1, :-1] = np.maximum(sums[1, :-1] - matrix.backward(ones) ** 2 / ones.sum(), 0.0)
    if counts:
        sums[2, :-1] = matrix.counts()
    return sums


def gram_of(columns: Array | None, block: Block) -> Array:
    """Give the weighted Gram matrix of some columns, or of all."""
    matrix = block.matrix if columns is None else block.matrix.columns(columns)
    return matrix.gram(block.terms.weights)


def fits_at(xs: Array, block: Block) -> Array:
    """Give a row for each x: the sum of the squares over two, and then its gradient."""
    (features, intercept, _), weights = block.layout, block.terms.weights
    sums, used = np.zeros((len(xs), 1 + xs.shape[1])), np.flatnonzero(xs[:, :features].any(axis=0))
    # A copy of the columns in use pays only if they are few.
    columns = used if used.size < features / 4 else slice(features)
    coefficients = xs[:, columns].T
    for rows, part in block.matrix.chunks(4 * len(xs)):
        residuals = (part[:, used] if columns is used else part) @ coefficients
        residuals -= block.terms.y[rows, None]
        if intercept:
            residuals += xs[:, -1]
        slopes = residuals if weights is None else residuals * weights[rows, None]
        sums[:, 0] += np.einsum("ij,ij->j", residuals, slopes) / 2
        sums[:, 1 : 1 + features] += (part.T @ slopes).T
        if intercept:
            sums[:, -1] += slopes.sum(axis=0)
    return sums


def on_columns(columns: Array, block: Block) -> Block:
    """Copy some columns."""
    return block.with_matrix(block.matrix.columns(columns))


def less_origin(index: Array, origin: Array, block: Block) -> Block:
    """Take a constant from each of some columns."""
    return block.with_matrix(shifted(block.matrix, index, origin))
