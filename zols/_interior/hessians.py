"""Which source gives the Hessian of the Lagrangian.

The user's serves for as long as gradients bear it out, and that of Gauss and Newton for a few
steps. Otherwise differences do, if they are cheap: because the problem is quadratic, or large with
a sparse Hessian. Otherwise BFGS does, until it has cost as much as differences would.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from zols._base.assembly import entrywise
from zols._base.continuation import WarmStart
from zols._base.pattern import FEW, Sparsity
from zols._base.types import Array
from zols._base.user import warn
from zols._base.vectors import every, how_many, is_finite, some
from zols._derivatives.curvature import Curvature, Hessian, Stated
from zols._derivatives.noise import direction
from zols._derivatives.quasi_newton import BFGS, KEPT, DenseBFGS, LimitedBFGS
from zols._derivatives.second_differences import (
    ColouredDifferences,
    bends_by,
    explains,
    from_values,
    is_resolved,
    of_quadratic,
    precision_of_differences,
    seems_quadratic,
    sparsity_of,
)
from zols._derivatives.squares import GaussNewton, SumOfSquares
from zols._functions.hessian import HessianFunction
from zols._functions.magnitudes import FEW_ROUNDS, LONG_PROBE, NEARBY
from zols._functions.objective import Objective
from zols._functions.sizes import scale_of
from zols._interior.algebra import DENSE
from zols._interior.form import Program
from zols._interior.kkt import REGULAR, Factors, NoMinimum
from zols._interior.units import Units
from zols._optimality.check import Measured
from zols._optimality.lagrangian import Rows, generic_multipliers, lagrangian_at
from zols._optimality.model import SINGULAR
from zols._problem.coupled import Coupled, PrimalDual, Sample

# Up to this many variables a factorization is cheap beside f. It is also how many gradients a
# Hessian may take before BFGS has been tried.
SMALL = 30
# Each iteration by BFGS allows a Hessian this many more; and a differenced f, so many times SMALL.
_RENT = 10
# The pairs that are kept for a large x, unless maxcor says otherwise.
_PAIRS = 12


class Hessians:
    """Gives the Hessian at each point of one run. The multipliers y are those of the terms."""

    def __init__(
        self,
        program: Program,
        units: Units,
        memory: float | None,
        start: PrimalDual,
        kept: WarmStart,
    ) -> None:
        """``kept`` comes from an earlier run, whose problem may have been another."""
        problem, n = program.problem, program.n
        self.program, self.problem, self.units = program, problem, units
        self.small = n <= SMALL * (_RENT if problem.differenced else 1)
        # The gradients that a Hessian may take where one is needed.
        self._affordable = max(SMALL, n) if self.small else SMALL
        self._free, self._memory = ~program.fixed[:n], int(memory or _PAIRS)
        # The steps so far, and the step at which BFGS is next reviewed. It needs n to learn.
        self._steps = 0
        self._review_at = SMALL // 2 + (n if self.small and not self._from_values else 0)
        # The Hessian of a quadratic program, while the steps bear it out.
        self.constant: Hessian | None = None
        # The last point at which a far one was probed; that one; and what the way there showed.
        self._probed: tuple[Sample, Sample] | None = None
        self._quadratic: bool | None = None
        sample, y, _ = start
        self.source: Curvature = self._guessed(sample)
        if isinstance(problem.f, SumOfSquares):
            # Gauss–Newton steps that do not end soon lack a curvature that matters.
            self.source, self._review_at = GaussNewton(problem.f, self._added), FEW_ROUNDS
        elif not (self._take_stated(sample) or self._take_kept(sample, kept)):
            self._estimate(sample, y)

    @property
    def whole(self) -> bool:
        """Whether it gives the Hessian itself, rather than what steps have shown of it."""
        return self.constant is not None or not isinstance(self.source, BFGS)

    @property
    def solved(self) -> bool:
        """Whether a step has borne out a constant Hessian, and so has solved the problem."""
        return self.constant is not None and self._steps > 0

    @property
    def reliable(self) -> bool:
        """Whether the test of success may use it in place of its own measurements.

        One from differences is only as good as its units. So that serves only if it is constant,
        or if probes could not span the face.
        """
        exact = self.constant is not None or isinstance(self.source, Stated)
        return exact or (isinstance(self.source, ColouredDifferences) and self.program.n > SMALL)

    def at(self, sample: Sample, y: Array) -> Hessian:
        """Give the Hessian."""
        if self.constant:
            return self.constant
        if isinstance(self.source, BFGS):
            return self.source.H
        H = self.source.at(*lagrangian_at(sample, y), self.units.at(sample.x))
        return H._replace(convex=H.convex or _is_dominant(H.matrix))

    def update(self, before: Sample, after: Sample, y: Array) -> None:
        """Take note of a step."""
        self._steps += 1
        if self.constant:
            self._check_constant(before, after, y)
        else:
            change = after.curved_gradient(y) - before.curved_gradient(y)
            self.source.update(after.x - before.x, change)

    def learn(self, measured: Measured, stuck: bool) -> None:
        """Start BFGS again from what a test has measured; also where differences have got stuck."""
        # Differences of a differenced gradient are less exact than the test's in any case.
        if not self.whole or ((stuck or self._from_values) and not self.reliable):
            scaling, known = measured.scaling, self.problem.stiffness
            known = np.where(known > 0, known, scaling.diagonal)
            self.source = learnt = self._bfgs(
                np.where(scaling.flat, KEPT * known, scaling.diagonal)
            )
            for s, change in measured.pairs:
                learnt.add(s, change)

    def forget(self, sample: Sample) -> None:
        """Start BFGS afresh."""
        self.source, self.constant = self._guessed(sample), None

    def review(self, sample: Sample, y: Array) -> bool:
        """Give BFGS a measurement at intervals, and tell whether the Hessian has changed."""
        if self._steps < self._review_at:
            return False
        if self._from_values and not self.whole and self._steps < 4 * SMALL:
            self._review_at = self._steps + SMALL // 2
            self._estimate(sample, y)
            return True
        self._review_at = 2 * self._steps
        return self.improve(sample, y)

    def improve(self, sample: Sample, y: Array) -> bool:
        """Replace BFGS by differences, or a stated Hessian that is wrong here; tell if it was."""
        if not self.whole or isinstance(self.source, GaussNewton):
            return self._take_differences(sample, max(_RENT * self._steps, self._affordable))
        if not isinstance(self.source, Stated) or self._agrees(sample, y):
            return False
        self.forget(sample)
        self._estimate(sample, y)
        return True

    @property
    def _from_values(self) -> bool:
        return self.small and self.problem.f.differenced

    def of_rows(self, sample: Sample, guess: Array) -> Curvature:
        """Give a source for the rows alone. It calls no f, so it may take many differences.

        Those of a differenced Jacobian would be more noise than curvature.
        """
        y = generic_multipliers(sample, self.units.at(sample.x))
        rows = Rows(sample, y * self.problem.stack.curved)
        exact = rows.claimed and not self.problem.stack.linear
        return (exact and self._differences(rows, sample, _RENT * SMALL)) or self._bfgs(guess)

    def _bfgs(self, diagonal: Array, guessed: bool = False) -> BFGS:
        if self.small:
            return DenseBFGS(np.diag(diagonal), guessed)
        return LimitedBFGS(diagonal, self._memory)

    def _guessed(self, sample: Sample) -> BFGS:
        unit = self.units.at(sample.x)
        return self._bfgs(scale_of(sample.g * unit * self._free) / unit**2, True)

    def _estimate(self, sample: Sample, y: Array) -> None:
        """Improve on BFGS's Hessian, as far as that is cheap."""
        if self._from_values:
            self._take_values(sample, y)
        elif self.small and self._seems_quadratic(sample):
            self._take_differences(sample, self._affordable)
        elif self.program.n > SMALL:
            self._take_differences(sample, SMALL * (_RENT if self.program.conic.size else 1))

    def _take_values(self, sample: Sample, y: Array) -> None:
        """Start BFGS from second differences. Those of a quadratic program are its Hessian."""
        (f, point), count = lagrangian_at(sample, y), how_many(self._free)
        if count > SMALL or not self._seems_quadratic(sample):
            lengths = self._lengths(sample, f.gradient_eps**0.25)
            self._seed(from_values(f, point, lengths, count <= FEW))
            return
        lengths = self._lengths(sample, LONG_PROBE)
        H = of_quadratic(self.problem.f, sample.point, lengths)
        self._seed(H)
        if is_resolved(H, self.problem.f, sample.point, lengths):
            self._fix(Hessian.of(self.program.algebra.matrix(H)), sample)

    def _take_kept(self, sample: Sample, kept: WarmStart) -> bool:
        """Go on from an earlier Hessian: of this quadratic program, or else of this point."""
        H, f = kept.fitting("hessian", self.program.n, self.program.n), self.problem.f
        if H is None or not self.small:
            return False
        if self._seems_quadratic(sample):
            near, far = sample.point, self._far(sample).point
            s = far.x - near.x
            if not (bends_by(f, near, far, s.dot(H).dot(s)) and is_resolved(H, f, near, s)):
                return False
            self._fix(Hessian.of(self.program.algebra.matrix(H)), sample)
        elif not kept.ended_near(sample.x):
            return False
        self._seed(H)
        return True

    def _lengths(self, sample: Sample, share: float) -> Array:
        return share * np.maximum(np.abs(sample.x), self.units.at(sample.x)) * self._free

    def _seed(self, H: Array) -> None:
        """Start BFGS from a matrix, made definite. It keeps what that does not show."""
        assert isinstance(self.source, BFGS)
        flat = H.diagonal() == 0
        root = np.sqrt(np.where(flat, KEPT * self.source.H.diagonal(), np.abs(H.diagonal())))
        scaled = (H / root).T / root + np.diag(flat)
        if every(flat) or not is_finite(scaled.ravel()):
            return
        values, vectors = np.linalg.eigh(scaled)
        vectors = root[:, None] * vectors * np.maximum(np.abs(values), SINGULAR) ** 0.5
        self.source = DenseBFGS(vectors @ vectors.T)

    def _differences(self, f: Objective, sample: Sample, most: int) -> ColouredDifferences | None:
        """Give differences of f's gradient, if x is small or they take at most so many."""
        x, n, matrix = sample.x, self.program.n, self.program.algebra.matrix
        # The error of a forward difference would drown a second one.
        self.problem.refine_terms(sample)
        if n <= SMALL:
            return ColouredDifferences(Sparsity.full(self._free), matrix)
        most = min(most, 10**7 // n + SMALL)
        sparsity = sparsity_of(f, x, self._free, self.units.at(x), most + 1)
        return None if sparsity is None else ColouredDifferences(sparsity, matrix)

    def _take_differences(self, sample: Sample, most: int) -> bool:
        # Entries can vanish for some multipliers, and for no others.
        y = self._generic(sample) if self.program.n > SMALL else 0 * sample.c
        f = lagrangian_at(sample, y)[0]
        if (source := self._differences(f, sample, most)) is None:
            return False
        self.source = source
        if self._seems_quadratic(sample):
            self._fix(
                source.over(self.problem.f, sample.point, self._lengths(sample, LONG_PROBE)), sample
            )
        return True

    def _take_stated(self, sample: Sample) -> bool:
        """Take the user's Hessians, unless they are refuted. One that is missing counts as 0."""
        if not (parts := _stated_parts(self.problem)):
            return False
        # Values show that f bends, where differences are too coarse to, or the rows drown it.
        if all(rows for _, rows in parts) and self._f_bends(sample):
            return False
        self.source, unit = Stated(parts, self._added), self.units.at(sample.x)
        try:
            if self._seems_quadratic(sample):
                self._fix(self.source.at(self.problem.f, sample.point, unit), sample)
            if self._agrees(sample, self._generic(sample)):
                return True
        except NotImplementedError as error:
            names = " and ".join(each.hessian.name for each, _ in parts)
            warn(f"{names} is not used with constraints: {error!r}.")
        self.forget(sample)
        return False

    def _f_bends(self, sample: Sample) -> bool:
        return not bends_by(self.problem.f, sample.point, self._far(sample).point)

    def _added(self, parts: list[Any]) -> Any:
        return self.program.algebra.symmetric_sum(list(map(_explicit, parts)))

    def _generic(self, sample: Sample) -> Array:
        if self.problem.stack.linear:
            return 0 * sample.c
        unit = self.units.at(sample.x)
        return generic_multipliers(sample, unit) * scale_of(sample.g * unit)

    def _beside(self, sample: Sample, share: float) -> Sample:
        x = sample.x
        return self.problem.at(x + direction(self.problem.space, x, share * self.units.at(x)))

    def _far(self, sample: Sample) -> Sample:
        if not (self._probed and self._probed[0] is sample):
            self._probed, self._quadratic = (sample, self._beside(sample, NEARBY)), None
        return self._probed[1]

    def _seems_quadratic(self, sample: Sample) -> bool:
        """Tell whether the rows are straight and f is quadratic, on the way to a far point."""
        problem, far = self.problem, self._far(sample)
        if self._quadratic is None:
            straight = not some(problem.bends(sample, far))
            self._quadratic = straight and seems_quadratic(problem.f, sample.point, far.point)
        return self._quadratic

    def _fix(self, H: Hessian, sample: Sample) -> None:
        self.constant = H._replace(convex=_is_dominant(H.matrix) or self._is_convex(H.matrix))
        self._check_constant(sample, self._far(sample), 0 * sample.c)

    def _check_constant(self, before: Sample, after: Sample, y: Array) -> None:
        assert self.constant
        if not self._explains(self.constant, before, after, y, 0.0):
            self.constant = None

    def _agrees(self, sample: Sample, y: Array) -> bool:
        near = self._beside(sample, precision_of_differences(lagrangian_at(sample, y)[0]))
        return self._explains(self.at(sample, y), sample, near, y, KEPT)

    def _explains(self, H: Hessian, a: Sample, b: Sample, y: Array, share: float) -> bool:
        (f, first), (_, second) = lagrangian_at(a, y), lagrangian_at(b, y)
        share = max(share, precision_of_differences(f))
        return every(explains(H.matrix, f, first, second, share)[self._free])

    def _is_convex(self, matrix: Any) -> bool:
        """Tell whether a matrix is positive semidefinite, but for the errors of measuring it."""
        algebra, n, none = type(self.program.algebra)(), self.program.n, np.zeros(0, int)
        system = algebra.system(
            Hessian.of(matrix), algebra.rows(algebra.matrix(np.zeros((0, n))), none, none)
        )
        # The regularization is a small share of this metric, so an empty diagonal excuses nothing.
        metric = np.maximum(system.stiffness, REGULAR * _row_sums(matrix))
        try:
            Factors(system, np.zeros(n), np.where(metric > 0, metric, 1.0))
        except NoMinimum:
            return False
        return system.shows_inertia


def _explicit(H: Any) -> Any:
    """Read an operator by its columns, if it has few."""
    if not isinstance(H, LinearOperator):
        return H
    if H.shape[0] >= DENSE:
        raise NotImplementedError(f"it must be a matrix from {DENSE} variables on")
    return H @ np.eye(H.shape[0])


def _row_sums(matrix: Any) -> Array:
    return entrywise(np.abs, matrix).dot(np.ones(matrix.shape[0]))


def _is_dominant(matrix: Any) -> bool:
    return every(2 * matrix.diagonal() >= _row_sums(matrix))


def _stated_parts(problem: Coupled) -> list[tuple[HessianFunction, slice | None]]:
    parts: list[tuple[Any, slice | None]] = [(problem.f.hess, None)]
    for term, rows in problem.stack.blocks:
        for each, own in term.hessians:
            parts.append((each, slice(rows.start + own.start, rows.start + own.stop)))
    return [(each, rows) for each, rows in parts if each and each.hessian.stated]
