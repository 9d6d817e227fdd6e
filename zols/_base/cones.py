"""The algebra of second-order cones ``norm(tail) <= head``, with many in one flat vector."""

import numpy as np

from zols._base.entries import Entries
from zols._base.types import Array


class Cones:
    """Each cone's head is followed by its tail."""

    def __init__(self, is_head: Array) -> None:
        self.heads, self.label = np.flatnonzero(is_head), np.cumsum(is_head) - 1
        self.count, self.sizes = self.heads.size, np.bincount(self.label)
        # The identity of `product`, and the signs of the determinant's terms.
        self.identity, self.signs = is_head * 1.0, np.where(is_head, 1.0, -1.0)

    def sums(self, values: Array) -> Array:
        """Add up the values of each cone."""
        return np.bincount(self.label, values, self.count)

    def norms(self, u: Array) -> Array:
        """Give the lengths of the tails."""
        return np.sqrt(self.sums((1 - self.identity) * u * u))

    def determinants(self, u: Array) -> Array:
        """Give ``head**2 - norm(tail)**2``, which is positive inside."""
        head, length = u[self.heads], self.norms(u)
        return (head - length) * (head + length)

    def product(self, u: Array, v: Array) -> Array:
        """Give Jordan's product, which is 0 where two points are complementary."""
        found = u[self.heads][self.label] * v + v[self.heads][self.label] * u
        found[self.heads] = self.sums(u * v)
        return found

    def quotient(self, r: Array, u: Array) -> Array:
        """Give the v whose product with u is r."""
        head = self.sums(self.signs * u * r) / self.determinants(u)
        found = (r - head[self.label] * u) / u[self.heads][self.label]
        found[self.heads] = head
        return found

    def longest(self, u: Array, change: Array, share: float) -> float:
        """Give the longest step, at most 1, that goes no more than a share of the way out."""
        root = np.sqrt(self.determinants(u))[self.label]
        moved = self.turn(self.signs * u / root, change) / root
        fastest = float((self.norms(moved) - moved[self.heads]).max(initial=0))
        return 1.0 if fastest <= share else share / fastest if fastest < np.inf else 0.0

    def turn(self, w: Array, v: Array) -> Array:
        """Apply the hyperbolic rotation that takes the identity to w, whose determinants are 1."""
        head = self.sums(w * v)
        found = v + w * ((head + v[self.heads]) / (1 + w[self.heads]))[self.label]
        found[self.heads] = head
        return found


class ConeScaling:
    """Nesterov and Todd's W, for which ``W @ z`` and ``inv(W) @ s`` are the same point."""

    def __init__(self, cones: Cones, s: Array, z: Array) -> None:
        self.cones, label = cones, cones.label
        a, b = (np.sqrt(cones.determinants(each))[label] for each in (s, z))
        self._w = (s / a + cones.signs * z / b) / np.sqrt(2 + 2 * cones.sums(s * z / a / b))[label]
        self._size = np.sqrt(a / b)
        self.point = self.times(z)

    def times(self, v: Array) -> Array:
        """Multiply by W."""
        return self._size * self.cones.turn(self._w, v)

    def over(self, v: Array) -> Array:
        """Divide by W."""
        return self.cones.turn(self.cones.signs * self._w, v) / self._size

    def curvature(self, places: Array, n: int) -> tuple[Entries, Array]:
        """Give the inverse square of W on some of n places, as ``matrix + U @ U.T``.

        A cone is a dense block of the matrix, or a column of U where that takes less room.
        """
        cones, label = self.cones, self.cones.label
        v, large = 2**0.5 * cones.signs * self._w / self._size, cones.sizes**2 > max(n, 1000)
        U, own = np.zeros((n, np.count_nonzero(large))), large[label]
        U[places[own], (np.cumsum(large) - 1)[label[own]]] = v[own]
        widths = np.where(own, 1, cones.sizes[label])
        rows, starts = np.repeat(np.arange(v.size), widths), np.cumsum(widths) - widths
        first = np.where(own, np.arange(v.size), cones.heads[label])
        columns = np.arange(rows.size) + (first - starts)[rows]
        values = (v * ~own)[rows] * v[columns] - (rows == columns) * (cones.signs / self._size**2)[
            rows
        ]
        return Entries(places[rows], places[columns], values, (n, n)), U
