"""Columns that lie far from zero, moved to it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from zols._base.types import Array
from zols.losses._matrix import Dense, Matrix


class Shifted(Matrix):
    """A matrix with a constant taken from each of some columns, which are kept as a dense copy.

    Taken from a product instead, a large constant would cancel most of the product's digits.
    """

    def __init__(self, base: Matrix, index: Array, origin: Array) -> None:
        self.base, self.index, self.origin = base, index, origin
        entries = base.columns(index).dense()
        entries -= origin
        self.shifted = Dense(entries)
        self.shape, self.nbytes = base.shape, base.nbytes + entries.nbytes

    @property
    def stored(self) -> int:
        return self.base.stored

    def forward(self, w: Array) -> Array:
        rest = w.copy()
        rest[self.index] = 0
        return self.base.forward(rest) + self.shifted.forward(w[self.index])

    def backward(self, r: Array) -> Array:
        product = self.base.backward(r)
        product[self.index] = self.shifted.backward(r)
        return product

    def columns(self, index: Array) -> Matrix:
        _, own, places = np.intersect1d(self.index, index, True, True)
        return shifted(self.base.columns(index), places, self.origin[own])

    def counts(self) -> Array:
        return self.base.counts()

    def squares(self, weights: Array | None) -> Array:
        squares = self.base.squares(weights).copy()
        squares[self.index] = self.shifted.squares(weights)
        return squares

    def chunks(self, more: int = 0) -> Iterator[tuple[slice, Any]]:
        origin = np.zeros((1, self.shape[1]))
        origin[0, self.index] = self.origin
        for rows, part in self.base.chunks(more):
            if sparse.issparse(part):
                yield (
                    rows,
                    part - sparse.kron(np.ones((part.shape[0], 1)), sparse.csr_array(origin)),
                )
            else:
                yield rows, part - origin

    def gram(self, weights: Array | None) -> Array:
        gram, entries = self.base.gram(weights), self.shifted.A.T
        gram[:, self.index] = self.backward(entries if weights is None else entries * weights)
        gram[self.index] = gram[:, self.index].T
        return gram


def shifted(matrix: Matrix, index: Array, origin: Array) -> Matrix:
    """Take a constant from each of some columns, of which there may be none or all."""
    if not index.size:
        return matrix
    result = Shifted(matrix, index, origin)
    return result.shifted if index.size == matrix.shape[1] else result
