"""The Hessian of the Lagrangian ``f + y @ c``: measured by differences, or learnt by BFGS."""

from typing import Protocol

import numpy as np
from scipy import sparse

from zols._base.types import Array
from zols._base.vectors import is_finite
from zols._constrained.pattern import FEW, Sparsity, find_sparsity
from zols._constrained.program import DENSE
from zols._constrained.system import Hessian, is_convex
from zols._problem.coupled import Coupled, Sample
from zols._problem.noise import CERTAIN, direction

# The share of its curvature that BFGS keeps along a step that finds none (Powell's damping).
_DAMPED = 0.2
# A measurement leaves at least this share of the curvature in a direction.
_SOFTEST = 1e-6
# The pairs that are kept for a large x, unless maxcor says otherwise.
_PAIRS = 12
# The pattern is found by moves of this share of each unit, which rounding cannot hide.
_GENERIC = 1e-2


class Curvature(Protocol):
    """A source of Hessians."""

    # Whether f is quadratic and all rows are linear.
    constant: bool

    def at(self, sample: Sample, y: Array, unit: Array) -> Hessian:
        """Give the Hessian for the terms' multipliers y, where x has about these sizes."""

    def learn(self, s: Array, change: Array, damped: bool = True) -> None:
        """Take note of a move, and of the change that it made in the Lagrangian's gradient."""


class Pairs:
    """Damped BFGS: a dense matrix for a small x, and the last pairs for a large one."""

    constant = False

    def __init__(self, metric: Array, dense: bool, memory: float | None) -> None:
        self._metric, self._dense, self._memory = metric, dense, int(memory or _PAIRS)
        self._pairs: list[tuple[Array, Array]] = []
        self.H = Hessian.of(np.diag(metric) if dense else metric, True)

    def at(self, sample: Sample, y: Array, unit: Array) -> Hessian:
        return self.H

    def scale(self, factor: float) -> None:
        """Multiply the Hessian."""
        self._metric, self._pairs = factor * self._metric, [(s, factor * y) for s, y in self._pairs]
        self.H = self.H._replace(matrix=factor * self.H.matrix, U=factor**0.5 * self.H.U)

    def adopt(self, measured: Array) -> None:
        """Start again from a measured matrix, made definite. It keeps what that does not show."""
        flat = ~(np.abs(measured.diagonal()) > 0)
        if flat.all() or not is_finite(measured.ravel()):
            return
        root = np.sqrt(np.where(flat, _DAMPED * self.H.diagonal(), np.abs(measured.diagonal())))
        values, vectors = np.linalg.eigh((measured / root).T / root + np.diag(flat))
        vectors = (vectors.T * root).T * np.abs(values).clip(_SOFTEST) ** 0.5
        self.H, self._pairs = Hessian.of(vectors @ vectors.T, True), [(root, root)]

    def correct(self, directions: Array, curvatures: Array) -> None:
        """Take the curvatures that were measured along directions in which the model had 1."""
        for v, found in zip(directions, curvatures, strict=True):
            own = self.H.dot(v)
            # The rest of that 1 is the limits' and the slacks', which is exact.
            self.learn(v, own * max(abs(1 + (found - 1) / v.dot(own)), _SOFTEST), damped=False)

    def learn(self, s: Array, change: Array, damped: bool = True) -> None:
        found, first = float(s.dot(change)), not self._pairs
        if damped and found > 0 and (first or not self._dense):
            self._metric = self._metric * (found / s.dot(self._metric * s))
            if first:
                self.H = Hessian.of(np.diag(self._metric) if self._dense else self._metric, True)
        expected = self.H.dot(s)
        bend = float(s.dot(expected))
        if not (bend > 0 and is_finite(change)):
            return
        if damped and found < _DAMPED * bend and (self._dense or found <= 0):
            share = (1 - _DAMPED) * bend / (bend - found)
            change = share * change + (1 - share) * expected
        self._pairs = [*self._pairs, (s, change)][-self._memory :]
        if self._dense:
            gain = np.outer(change, change / s.dot(change)) - np.outer(expected, expected / bend)
            self.H = Hessian.of(self.H.matrix + gain, True)
            return
        U, signs = np.zeros((2 * len(self._pairs), s.size)), np.tile([-1.0, 1.0], len(self._pairs))
        for k, (s, change) in enumerate(self._pairs):
            expected = self._metric * s + (signs[: 2 * k] * (U[: 2 * k] @ s)) @ U[: 2 * k]
            if (bend := s.dot(expected)) > 0:
                U[2 * k], U[2 * k + 1] = expected / bend**0.5, change / s.dot(change) ** 0.5
        self.H = Hessian.of(self._metric, True)._replace(U=U.T, weights=signs)


def second_differences(sample: Sample, y: Array, moved: Array, unit: Array, crossed: bool) -> Array:
    """Measure the Hessian on some variables from values: one for each entry of a triangle.

    Where f is differenced, that is half the cost of differencing its gradient. Unless ``crossed``,
    only the diagonal is measured. What does not stand out of the noise is 0.
    """
    problem, x, y = sample.problem, sample.x, y * sample.problem.stack.curved
    lengths = problem.eps**0.25 * np.maximum(np.abs(x), unit)
    terms = np.abs(y).dot(np.abs(sample.c)) + np.abs(sample.g).dot(np.abs(x))
    noise = CERTAIN * (problem.f.noise(sample.f) + problem.eps * terms)
    if problem.stiffness.any():
        lengths = np.fmin(lengths, (noise / _SOFTEST / problem.stiffness) ** 0.5)
    steps = problem.at(x + direction(problem.space, x, lengths)).x - x
    slopes, changes = sample.curved_gradient(y) * steps, np.zeros((x.size, x.size))
    own = np.flatnonzero(moved & (steps != 0))
    for i, j in zip(
        *(
            own[each]
            for each in (np.triu_indices(own.size) if crossed else np.diag_indices(own.size))
        ),
        strict=True,
    ):
        near = x.copy()
        near[[i, j]] += steps[[i, j]]
        other = problem.at(near)
        changes[i, j] = changes[j, i] = (
            other.f - sample.f + (y.dot(other.c - sample.c) if y.any() else 0.0)
        )
    single = changes.diagonal().copy()
    changes = (changes - np.add.outer(single, single)) * np.outer(moved, moved) * crossed
    errors = noise + 2 * sample.gradient_error(y) * np.abs(steps)
    np.fill_diagonal(changes, 2 * (single - slopes) * moved * (np.abs(single - slopes) > errors))
    changes[np.abs(changes) <= noise] = 0
    return np.where(changes != 0, changes / np.outer(steps, steps), 0.0)


def seems_quadratic(a: Sample, b: Sample) -> bool:
    """Tell whether the trapezoid rule gives the change in f between two points exactly."""
    s, f = b.x - a.x, a.problem.f
    miss = b.f - a.f - s.dot(a.g + b.g) / 2
    noise = (
        f.noise(a.f) + f.noise(b.f) + (np.abs(a.x) + np.abs(s)).dot(np.abs(a.g) * f.gradient_eps)
    )
    return abs(miss) <= CERTAIN * (noise + np.abs(s).dot(a.gradient_error(a.c[:0]))) + 1e-9 * abs(
        s.dot(b.g - a.g)
    )


class Measured:
    """Differences of the Lagrangian's gradient, one for each colour of the pattern."""

    def __init__(self, problem: Coupled, sparsity: Sparsity, far: Sample | None) -> None:
        self.problem, self._sparsity, self._far, self.constant = problem, sparsity, far, False
        rows, columns, *_ = sparsity
        self._mirror = np.lexsort((rows, columns))
        self._starts = np.searchsorted(rows, np.arange(problem.space.size + 1))
        self.H: Hessian | None = None
        self._share = problem.eps ** (1 / 5 if problem.differenced else 1 / 3)

    @classmethod
    def find(
        cls, sample: Sample, free: Array, unit: Array, most: int, far: Sample | None
    ) -> "Measured | None":
        """Find the pattern near a sample, or give None if it has more than ``most`` colours."""
        problem, x, lengths = sample.problem, sample.x, _GENERIC * unit * free
        if x.size <= FEW:
            return cls(problem, Sparsity.full(free), far)
        # Entries can vanish at the start, or for some multipliers, and nowhere else.
        weights = np.sqrt(problem.row_weights(sample, unit**-2.0, nudged=False))
        y = weights * np.random.default_rng(0).uniform(1, 2, weights.size) * problem.stack.curved
        y *= np.abs(sample.g * unit).max() or 1.0
        base = problem.at(x + direction(problem.space, x, lengths))
        move, before = direction(problem.space, base.x, lengths, 1), base.curved_gradient(y)
        if not is_finite(before):
            return None
        noise = CERTAIN * base.gradient_error(y)

        def changes(moved: Array) -> Array:
            after = problem.at(base.x + move * moved).curved_gradient(y)
            return ~(np.abs(after - before) <= noise)

        sparsity = find_sparsity(changes, free, most)
        return sparsity and cls(problem, sparsity, base)

    def at(self, sample: Sample, y: Array, unit: Array) -> Hessian:
        problem, far = self.problem, self._far
        if self.H is None and problem.stack.linear and far is None:
            far = problem.at(sample.x + direction(problem.space, sample.x, _GENERIC * unit))
        if self.H is None and far and problem.stack.linear and seems_quadratic(sample, far):
            # Long moves measure a constant Hessian to its last digits.
            self.H = self._measure(sample, y, unit, 10 * _GENERIC)
            self.constant = self._explains(far.x - sample.x, far.g - sample.g)
            self.H = self.H._replace(
                convex=self.H.convex or is_convex(sparse.csr_array(self.H.matrix))
            )
        if self.H is None or not self.constant:
            self.H = self._measure(sample, y * problem.stack.curved, unit, self._share)
        return self.H

    def learn(self, s: Array, change: Array, damped: bool = True) -> None:
        self.constant = self.constant and (self._explains(s, change))

    def _explains(self, s: Array, change: Array) -> bool:
        assert self.H is not None
        allowed = self._share * (abs(self.H.matrix) @ np.abs(s)) + self._noise
        free = self._sparsity.colours >= 0
        return bool((np.abs(change - self.H.dot(s)) <= allowed)[free].all())

    def _measure(self, sample: Sample, y: Array, unit: Array, share: float) -> Hessian:
        problem, x, (rows, columns, dense, colours) = self.problem, sample.x, self._sparsity
        before, error = sample.curved_gradient(y), sample.gradient_error(y)
        lengths = share * np.maximum(np.abs(x), unit)
        if self.H is not None:
            # Near a pole, or far from the origin, a far shorter move stands out of the error.
            felt = (error + problem.eps * (abs(self.H.matrix) @ np.abs(x))) / np.abs(
                self.H.diagonal()
            )
            lengths = np.fmin(
                lengths,
                np.where(felt > 0, felt, np.nan) / share ** (1.5 if problem.differenced else 2),
            )
        steps = direction(problem.space, x, lengths)
        steps = problem.at(x + steps).x - x
        changes = np.array(
            [
                problem.at(x + steps * (colours == colour)).curved_gradient(y) - before
                for colour in range(colours.max() + 1)
            ]
        )
        values = changes[colours[columns], rows] / steps[columns]
        # An entry is seen from its row and from its column. Each counts by its precision.
        weights = (steps[columns] / (error[rows] + np.finfo(float).tiny ** 0.25)) ** 2
        weights *= np.isfinite(values) & (dense[columns] | ~dense[rows])
        values = np.where(weights > 0, values, 0.0) * weights
        values = np.nan_to_num((values + values[self._mirror]) / (weights + weights[self._mirror]))
        matrix = sparse.csr_array((values, columns, self._starts), (x.size, x.size))
        self._noise = CERTAIN * (error + problem.eps * (abs(matrix) @ np.abs(x))) / self._share
        convex = bool((2 * matrix.diagonal() >= np.bincount(rows, np.abs(values), x.size)).all())
        return Hessian.of(matrix.toarray() if x.size <= DENSE / 2 else matrix, convex)
