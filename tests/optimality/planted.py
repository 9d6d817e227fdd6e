"""Problems with a planted solution for any operator, in any units and about any origin."""

import numpy as np

import zols
from zols.prox._base import Scaled


class Disguised:
    """A quadratic whose slope at ``h.prox(v)`` cancels a subgradient of h there.

    Each coordinate is then shifted and given a curvature of its own, and F is scaled and raised.
    All these factors lie between 1e-6 and 1e6; ``spread`` narrows that for unequal curvatures.
    """

    def __init__(self, h, shape, seed, spread=6):
        rng, n = np.random.default_rng(seed), int(np.prod(shape))

        def magnitudes(*size, powers=6):
            return 10.0 ** rng.uniform(-powers, powers, size or None)

        v = 2 * rng.standard_normal(shape)
        self.h, self.z = h, v if h is None else h.prox(v, 1.0)
        self.slope = self.z - v
        self.scale = (
            magnitudes(*shape, powers=spread) if seed % 2 else magnitudes() * np.ones(shape)
        )
        self.shift = magnitudes(*shape) * rng.standard_normal(shape) * (seed % 3 > 0)
        self.k, self.constant = magnitudes(), magnitudes() * rng.choice([-1, 0, 1])
        root = np.linalg.qr(rng.standard_normal((n, n)))[0] * np.geomspace(1, 10, n)
        self.Q = root @ root.T / 10
        self.x0 = self.shift + self.z + np.minimum(self.scale, 1e3) * rng.standard_normal(shape)
        self.prox = None
        if h is not None:
            self.prox = zols.prox.Shift(h, self.shift) if self.shift.any() else h
            self.prox = self.prox._reweighted(self.k) if h._convex else Scaled(self.prox, self.k)

    def _parts(self, x):
        d = x - self.shift - self.z
        u = (d / self.scale).ravel()
        return d, u, self.Q @ u

    def fun(self, x):
        d, u, pull = self._parts(x)
        return self.k * (u @ pull / 2 + np.vdot(self.slope, d) + self.constant)

    def jac(self, x):
        return self.k * (self._parts(x)[2].reshape(x.shape) / self.scale + self.slope)

    def gap(self, x):
        """Give F - F* in the units of the plain problem, in which F* is of the order of 1."""
        d, u, pull = self._parts(x)
        change = 0.0 if self.h is None or self.h._indicator else self.h(self.z + d) - self.h(self.z)
        return u @ pull / 2 + np.vdot(self.slope, d) + change
