"""The Hessian of the Lagrangian ``f + y @ c``: stated by the user, measured, or learnt by BFGS."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from zols._base.types import Array
from zols._base.user import warn
from zols._base.vectors import is_finite
from zols._derivatives.noise import direction
from zols._interior.bending import GENERIC, GradientDifferences, explains, seems_quadratic
from zols._interior.form import DENSE
from zols._interior.kkt import Hessian, is_convex
from zols._problem.coupled import Coupled, Sample

# The share of its curvature that BFGS keeps along a step that finds none (Powell's damping).
_DAMPED = 0.2
# A measurement leaves at least this share of the curvature in a direction.
SOFTEST = 1e-6
# The pairs that are kept for a large x, unless maxcor says otherwise.
_PAIRS = 12


class Whole:
    """The whole Hessian at each point. It is taken only once if f is quadratic and c linear."""

    def __init__(self, source: "GradientDifferences | Stated", free: Array) -> None:
        self.source, self._free, self.constant = source, free, False
        self.H: Hessian | None = None

    def settle(self, sample: Sample, unit: Array, far: Sample | None) -> None:
        """Find out whether it is constant, from a second point."""
        problem, y = sample.problem, np.zeros(sample.problem.stack.size)
        far = far or problem.at(sample.x + direction(problem.space, sample.x, GENERIC * unit))
        if seems_quadratic(sample, far):
            matrix = self.source.at(sample, y, unit, True)
            self.H, self.constant = _wrapped(matrix, True), True
            self.see(sample, far, y)

    def at(self, sample: Sample, y: Array, unit: Array) -> Hessian:
        """Give the Hessian for the terms' multipliers y, where x has about these sizes."""
        if self.H is None or not self.constant:
            self.H = _wrapped(self.source.at(sample, y * sample.problem.stack.curved, unit), False)
        return self.H

    def see(self, before: Sample, after: Sample, y: Array) -> None:
        """Take note of a step."""
        if self.constant and self.H is not None:
            share = before.problem.eps ** (1 / 5 if before.problem.differenced else 1 / 3)
            self.constant = bool(explains(self.H.matrix, before, after, y, share)[self._free].all())

    def agrees(self, sample: Sample, y: Array, unit: Array) -> bool:
        """Tell whether a difference of gradients bears it out."""
        problem, H = sample.problem, self.at(sample, y, unit).matrix
        near = problem.at(sample.x + direction(problem.space, sample.x, problem.eps**0.3 * unit))
        return bool(explains(H, sample, near, y, _DAMPED)[self._free].all())


def _wrapped(matrix: sparse.csr_array, constant: bool) -> Hessian:
    sums = abs(matrix) @ np.ones(matrix.shape[0])
    convex = bool((2 * matrix.diagonal() >= sums).all()) or (constant and is_convex(matrix))
    return Hessian.of(matrix.toarray() if sums.size <= DENSE / 2 else matrix, convex)


class Stated:
    """The sum of the user's Hessians. One that is missing counts as 0, until that shows."""

    def __init__(self, problem: Coupled) -> None:
        self._parts: list[tuple[Any, slice | None]] = [(problem.f.hess, None)]
        for term, rows in problem.stack.blocks:
            self._parts += [
                (each, slice(rows.start + own.start, rows.start + own.stop))
                for each, own in term.hessians
            ]
        self._parts = [(each, rows) for each, rows in self._parts if each and each.hessian.stated]

    def __bool__(self) -> bool:
        return bool(self._parts)

    def at(self, sample: Sample, y: Array, unit: Array, constant: bool = False) -> sparse.csr_array:
        """Add them up. An operator is read by columns, if it has few."""
        n, total = sample.x.size, None
        for each, rows in list(self._parts):
            try:
                H = each.at(sample.x) if rows is None else each.at(sample.x, y[rows])
                if isinstance(H, LinearOperator):
                    if n > DENSE:
                        raise NotImplementedError(f"it must be a matrix beyond {DENSE} variables")
                    H = H @ np.eye(n)
            except NotImplementedError as error:
                warn(f"{each.hessian.name} is not used with constraints: {error!r}.")
                self._parts.remove((each, rows))
            else:
                total = sparse.csr_array(H) if total is None else total + sparse.csr_array(H)
        total = sparse.csr_array((n, n) if total is None else (total + total.T) / 2)
        total.data[~np.isfinite(total.data)] = 0
        return total


class Pairs:
    """Damped BFGS: a dense matrix for a small x, and the last pairs for a large one."""

    constant = False

    def __init__(self, metric: Array, dense: bool, memory: float | None) -> None:
        self._metric, self._dense, self._memory = metric, dense, int(memory or _PAIRS)
        self._pairs: list[tuple[Array, Array]] = []
        self.H = Hessian.of(np.diag(metric) if dense else metric, True)

    def at(self, sample: Sample, y: Array, unit: Array) -> Hessian:
        """Give the Hessian as it has been learnt."""
        return self.H

    def see(self, before: Sample, after: Sample, y: Array) -> None:
        """Learn from a step, unless it is so short that its pair is mostly error."""
        s, problem = after.x - before.x, before.problem
        if np.abs(s / problem.size(before)).max() > problem.eps ** (
            0.45 if problem.differenced else 0.75
        ):
            self.learn(s, after.curved_gradient(y) - before.curved_gradient(y))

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
        vectors = (vectors.T * root).T * np.abs(values).clip(SOFTEST) ** 0.5
        self.H, self._pairs = Hessian.of(vectors @ vectors.T, True), [(root, root)]

    def restart(self, diagonal: Array, flat: Array, pairs: Iterable[tuple[Array, Array]]) -> None:
        """Start again from a measured diagonal, but for its ``flat`` entries, and from pairs."""
        self._metric = np.where(flat, _DAMPED * self.H.diagonal(), diagonal)
        self.H = Hessian.of(np.diag(self._metric) if self._dense else self._metric, True)
        self._pairs = [(self._metric, self._metric)] * self._dense
        for s, change in pairs:
            self.learn(s, change, damped=False)

    def learn(self, s: Array, change: Array, damped: bool = True) -> None:
        """Take a move, and the change that it made in the gradient."""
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
