"""A linear model solved in rounds, each on a working set, a Gram matrix, or both.

After a round, one gradient from all of A shows whether its answer holds for the whole problem.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from zols._base.continuation import Continuation
from zols._base.status import Ending, Stop
from zols._base.types import Array
from zols._base.vectors import is_finite, norm
from zols._driver.result import Outcome
from zols._driver.run import Run
from zols._engines.engine import Engine
from zols._engines.memory import default_pairs
from zols._engines.methods import make_engine
from zols._functions.objective import Point
from zols._linear.gram import Claim, Hessian, Quadratic
from zols._linear.inverse import hessian_at, inverse_hessian
from zols._linear.newton import Newton, suits
from zols._linear.pivoting import BOLD
from zols._linear.reweighting import Reweighting
from zols._linear.standard_form import StandardForm, UsersView
from zols._linear.sweep import Sweep
from zols._linear.variables import Substituted
from zols._linear.working_sets import WorkingSets
from zols._problem.iterate import Iterate
from zols._problem.penalty import Penalty
from zols._problem.problem import Problem
from zols.losses._interface import Design

# A round on a provisional set lowers the residual to this share; more would be lost with the set.
_ROUGH = 0.1
# After this many answers that A does not confirm, the Gram matrix is too inexact to be of use.
_ANCHORS = 3


@dataclass
class _Learnt:
    """What one round leaves for the next, in this run or in another with the same variables."""

    design: Design
    scale: Array
    # The last point at which all of A gave the value and the gradient.
    anchor: Point | None = None
    # The last run's answer, as a vector.
    end: Array | None = None
    # The last working set, or None for all rows; and what was made for it.
    rows: Array | None = None
    columns: Design | None = None
    hessian: Hessian | None = None
    engine: Engine | None = None


class Rounds:
    """One minimization of a `StandardForm`."""

    def __init__(self, run: Run, method: str, form: StandardForm, shared: Continuation) -> None:
        self.run, self.method, self.form, self.shared = run, method, form, shared
        self.gtol, design, scale = run.options.gtol, form.design, form.variables.scale
        self.gram = design.gram_pays(design.layout.shape[0], shared.many)
        learnt, shared.rounds = shared.rounds, None
        if not (learnt and learnt.design is design and np.array_equal(learnt.scale, scale)):
            learnt = _Learnt(design, scale)
        self.learnt: _Learnt = learnt
        use_sets = learnt.rows is not None or (not self.gram and WorkingSets.pay(form))
        self.sets = WorkingSets(form) if use_sets else None
        newton = self._allows_newton(form.h) and design.newton_pays(design.layout.shape[0])
        self.pay = bool(self.gram or self.sets or newton or not form.changes_little)
        # The current point, and the last round: its view, its outcome and its engine's extras.
        self.point = form.start(learnt.end)
        self.view: UsersView | None = None
        self.outcome: Outcome | None = None
        # The loss on the round's own columns, if they have been copied.
        self._columns: Substituted | None = None
        # Whether the last round ended with Newton's steps on a loss that is not quadratic.
        self._reweighted = False
        self._measured: tuple[Outcome, float] | None = None
        # The answers that A has not confirmed, and the optimality of the last that missed gtol.
        self._anchors, self._missed = 0, math.inf

    def solve(self) -> OptimizeResult:
        """Run the rounds, and describe their end in the user's terms."""
        form, budget = self.form, self.run.budget
        # The result needs a value from the user's own data.
        budget.reserved = int(bool(self.gram or self.sets) or not form.faithful)
        try:
            while (ending := self._round()) is None:
                pass
        except Stop as stop:
            ending = stop.ending
        budget.wind_down()
        if ending.status == 0:
            self.shared.rounds, self.learnt.end = self.learnt, self.point.x
            self._offer_sweep()
        if ending.status == 0 and self._defers():
            assert self.shared.unconfirmed is not None
            claim = self._claim()
            result = self.run.result(ending, **claim.describe(), **self._extras())
            self.shared.unconfirmed.append((claim, result))
            return result
        fields = form.describe(self.point, self._optimality)
        if self.point.g is not None:
            self.shared.gradient = self.point.g / form.user.scale.ravel()
        return self.run.result(ending, **fields, **self._extras())

    def _round(self) -> Ending | None:
        """Solve a stand-in for the problem, and tell how the run ends, if it does."""
        rows, goal = None, 0.0
        if self.sets or self.gram:
            anchor = self.learnt.anchor or self._anchor()
        if self.sets:
            moves = self.form.moves(anchor)
            rows, provisional = self.sets.choose(self.point.x, anchor, moves, self.learnt.rows)
            entries = slice(None) if rows is None else self.form.entries(rows)
            goal = provisional * _ROUGH * norm(moves[entries]) * self.form.curvature
        ending = self._follow(rows, goal)
        if ending.status not in (0, 2) or (ending.status == 0 and self._defers()):
            return ending
        if rows is not None and self._columns and self.outcome and self.point.f is None:
            self._share_image(self._columns, self.outcome.iterate.point)
        if self.sets or self.gram:
            self._anchor()
        return self._judge(ending, goal > 0)

    def _judge(self, ending: Ending, provisional: bool) -> Ending | None:
        """Hold a round's answer against all of A."""
        form, before, self._missed = self.form, self._missed, math.inf
        assert self.view is not None
        if self.gtol is not None and self._optimality() <= self.gtol:
            return Ending.CONVERGED
        if provisional or (self.sets and self.view.outside(form.moves(self.point)).any()):
            return None
        # The Gram matrix may be to blame for a stall, and may have led to a wrong point.
        expanded = isinstance(self.view.problem.f, Quadratic)
        stalled = ending.status and self.gtol is None
        if expanded and (stalled or not self._claim().agrees(self.point)):
            self._anchors += 1
            return None
        if ending.status or self.gtol is None:
            return ending
        # Only rounding parts the residual that passed from the user's own.
        self._missed = self._optimality()
        return None if self._missed < before / 2 else Ending.SHORT_OF_GTOL

    def _follow(self, rows: Array | None, goal: float) -> Ending:
        """Solve on some rows: to the end, or until the residual is within a goal."""
        learnt = self.learnt
        if rows is not learnt.rows:
            learnt.rows, learnt.columns, learnt.hessian, learnt.engine = rows, None, None, None
            if self.view:
                # The last copy of columns goes before the next is made.
                self._columns, self.view.problem = None, Problem(self.form.f, self.form.h)
        problem, newton = self._problem(rows, goal > 0)
        view = UsersView(problem, self.form, rows)
        until, outcome, self._reweighted = self._until(view, goal), None, False
        if newton and isinstance(problem.f, Quadratic):
            steps = Newton(problem.f, problem.h, problem.f.space.start)
            outcome = steps.follow(self.run, view, until)
        elif newton and self._columns:
            free = self.form.free if rows is None else self.form.free[rows]
            net = self.form.net and self.form.net.scaled(self.form.user.scale.ravel(), view.entries)
            outcome = Reweighting(self._columns, problem.h, net, free).follow(self.run, view, until)
            self._reweighted = outcome.ending.status == 0
        if outcome:
            problem.f.space.start = outcome.iterate.point.x
        if outcome is None or outcome.ending is Ending.PRECISION:
            engine, self.run.describe_best = self._engine(problem), None
            outcome = self.run.follow(engine, view, until)
        self.view, self.outcome = view, outcome
        self.point = self._whole(view, outcome.iterate.point)
        # That the bounds fix a working set says nothing of the other entries.
        return Ending.CONVERGED if outcome.ending is Ending.FIXED else outcome.ending

    def _problem(self, rows: Array | None, provisional: bool) -> tuple[Problem, bool]:
        """Give the stand-in on some rows, and whether Newton's steps could solve it."""
        form, learnt, design = self.form, self.learnt, self.form.design
        space, h = form.penalty(self.point.x, None if rows is None else form.entries(rows))
        variables = form.variables if rows is None else form.variables.subset(rows)
        newton = self._allows_newton(h)
        if rows is None:
            gram = self.gram
        else:
            # A provisional round takes few iterations, which are costly only as round trips.
            gram = design.gram_pays(rows.size, newton) and (design.remote or not provisional)
        gram = gram and self._anchors < _ANCHORS
        if not (learnt.columns or (gram and design.remote)):
            learnt.columns = design if rows is None else design.restricted(rows)
        self._columns = form.objective(learnt.columns, variables, space) if learnt.columns else None
        if self._columns and not gram:
            # In a working set, many entries are about to come or go, and each pivot solves anew.
            pays = design.newton_pays(len(variables.scale), 1 if rows is None else BOLD)
            return Problem(self._columns, h), newton and pays
        if learnt.hessian is None:
            hessian = learnt.columns.hessian() if learnt.columns else design.hessian(rows)
            learnt.hessian = Hessian(hessian, variables)
        assert learnt.anchor is not None
        expansion = Quadratic(learnt.hessian, learnt.anchor, rows, space, form.budget)
        return Problem(expansion, h), newton

    def _allows_newton(self, h: Penalty) -> bool:
        # 'zo-gd' promises plain steps, and step0 says what the first is to be.
        return self.method != "zo-gd" and self.run.options.step0 is None and suits(h)

    def _engine(self, problem: Problem) -> Engine:
        # gtol is in the user's units, which the view alone knows. step0 is for the first round.
        options = replace(
            self.run.options,
            gtol=None if self.gtol is None else 0.0,
            step0=None if self.view else self.run.options.step0,
        )
        size, columns = problem.f.space.size, self.learnt.columns
        if options.maxcor is None and columns and problem.h.differentiable:
            options.maxcor = columns.affordable_pairs(size, default_pairs(size, smooth=False))
        engine = make_engine(self.method, problem, options)
        if self.learnt.engine:
            engine.inherit(self.learnt.engine)
        self.learnt.engine = engine
        return engine

    def _until(self, view: UsersView, goal: float) -> Callable[[Iterate], bool] | None:
        gtol = self.gtol
        if gtol is None:
            return (lambda iterate: iterate.residual_norm <= goal) if goal else None
        return lambda iterate: 0 < iterate.residual_norm <= goal or view.meets(gtol, iterate)

    def _whole(self, view: UsersView, part: Point) -> Point:
        """Give a round's point as one of the whole problem."""
        if self.learnt.rows is None and view.problem.f is self._columns:
            return part
        u = view.whole(part.x)
        return self.point if np.array_equal(u, self.point.x) else Point(u)

    def _share_image(self, columns: Substituted, part: Point) -> None:
        """Take the predictions from the working set, since the other columns add nothing."""
        assert self.view is not None
        if self.view.problem.f is not columns:
            part = Point(part.x)
        original = self.form.f.original(self.point)
        original.f, original.image = columns.value(part), columns.original(part).image

    def _anchor(self) -> Point:
        """Evaluate the current point on all of A."""
        if not math.isfinite(self.form.f.value(self.point)):
            raise Stop(Ending.BAD_FUN)
        if not is_finite(self.form.f.gradient(self.point)):
            raise Stop(Ending.BAD_JAC)
        self.learnt.anchor = self.point
        return self.point

    def _offer_sweep(self) -> None:
        """Leave a path the means to solve its next weights on the last round's Gram matrix."""
        form, learnt, view = self.form, self.learnt, self.view
        if not (self.shared.many and view and isinstance(view.problem.f, Quadratic)):
            return
        if form.net and form.original.f.space.dtype == float and self._allows_newton(form.h):
            assert learnt.hessian is not None
            assert learnt.anchor is not None
            sweep = Sweep(form, learnt.rows, learnt.hessian, learnt.anchor, self.point.x)
            self.shared.sweep = sweep

    def _defers(self) -> bool:
        """Tell whether the check of this answer against A can wait for those of other runs."""
        return self.shared.unconfirmed is not None and self.gram and self.form.faithful

    def _claim(self) -> Claim:
        assert self.view is not None
        assert self.outcome is not None
        return Claim(self.form, self.view, self.outcome.iterate, self.gtol)

    def _optimality(self) -> float:
        """Give the result's ``optimality`` at the current point."""
        form, view, outcome = self.form, self.view, self.outcome
        if view is None or outcome is None:
            return form.optimality(self.point, form.subgradient(self.point))
        if self._measured is None or self._measured[0] is not outcome:
            subgradient = view.subgradient(outcome.iterate, self.point)
            self._measured = outcome, form.optimality(self.point, subgradient)
        return self._measured[1]

    def _extras(self) -> dict[str, Any]:
        """Give the last step, and what the method adds to a result."""
        form, learnt, view = self.form, self.learnt, self.view
        extras: dict[str, Any] = {"step": self.outcome.step if self.outcome else math.nan}
        # A path keeps no inverse Hessians.
        smooth = self.method == "zo-agd" and form.original.h.exact
        if (smooth or self.method == "zo-lbfgs") and not self.shared.many:
            source = learnt.hessian or learnt.engine
            if self._reweighted and self._columns and self.outcome:
                source = hessian_at(self._columns, self.outcome.iterate.point)
            measured = self.outcome.pairs if self.outcome else tuple
            if view is None or source is None:
                view, source, measured = None, self._engine(Problem(form.f, form.h)), tuple
            extras["hess_inv"] = inverse_hessian(form, view, source, measured)
        return extras
