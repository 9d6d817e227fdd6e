"""The sets of runs, and the budget of each. A run's name is its set's, a slash, and its own."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.defaults import convex_fit
from benchmarks.problems import constrained, cutest, hard, libraries, models, nist
from benchmarks.problems.case import UNBOUNDED, Case, call, idle_row
from benchmarks.problems.constrained_traps import constrained_traps
from benchmarks.problems.fit import Fit
from benchmarks.problems.planted import planted
from benchmarks.problems.problem import Problem
from benchmarks.problems.programs import program
from benchmarks.problems.race import race_problems
from benchmarks.problems.traps import traps
from benchmarks.scorecard import baseline, judges, left_out
from benchmarks.scorecard.calls import Call, Posed, Run
from benchmarks.scorecard.libraries import LibraryFit
from benchmarks.scorecard.records import set_of

# Budgets are counts, so that results repeat. This is the race's, and ends only a crawl.
_VALUES = 20_000
# NIST's curved valleys take this many without jac.
_NIST_VALUES = 40_000
# CUTEst's problems are evaluated term by term in Python.
_CUTEST_VALUES = 2000
# A step with constraints costs a subproblem. This is the limit in benchmarks.constrained.
_CONSTRAINED_STEPS = 1000
# CUTEst gives no answers to size an idle row by. The largest of them have entries of 1e6.
_CUTEST_SIZE = 1e6
_PLANTED = 250
# Enough draws of a singular Hessian to meet some that SuperLU does not survive.
_SINGULAR_SIZE, _SINGULAR_SEEDS = 500, 30

Runs = Iterator[tuple[str, Run]]


class Folders(NamedTuple):
    """Where the data are. A set without its data has fewer runs, or none."""

    nist: Path | None = None
    qp: Path | None = None
    data: Path | None = None


def _budgeted(arguments: dict[str, Any], values: int = _VALUES) -> dict[str, Any]:
    steps = {"maxiter": _CONSTRAINED_STEPS} if arguments.get("constraints") else {}
    return arguments | steps | {"maxfun": values}


def _fit(name: str, fit: Fit, answer: Any = None, values: int = _VALUES) -> Posed:
    """Pose a fit. Given the size of its ``answer``, add an idle row."""
    rows = [] if answer is None else [idle_row(fit.x0, answer)]
    given = call(fit.fun, fit.x0, fit.jac, bounds=fit.bounds, prox=fit.prox, constraints=rows)
    # Steps are cheap beside one idle row, so the budget is the same with it as without.
    return Posed(given | {"maxfun": values}, partial(judges.of_fit, fit, baseline.reference(name)))


def _nist(title: str, folders: Folders, row: bool = False) -> Runs:
    paths = [folders.nist / f"{name}.dat" for name in sorted(nist.MODELS)] if folders.nist else []
    for regression in (nist.Regression(path) for path in paths if path.is_file()):
        answer = regression.solution if row else None
        for fit in regression.fits():
            for label, each in ("jac", fit), ("no-jac", replace(fit, jac=None)):
                name = f"{title}/{fit.name}/{label}"
                yield name, Call(partial(_fit, name, each, answer, _NIST_VALUES))


def _cutest(title: str, folders: Folders, row: bool = False) -> Runs:
    def pose(name: str) -> Posed:
        fit = cutest.cutest_problem(name)
        return _fit(f"{title}/{name}", fit, _CUTEST_SIZE if row else None, _CUTEST_VALUES)

    for name in cutest.cutest_names() if find_spec("optiprofiler") else []:
        if name not in left_out.CUTEST:
            yield f"{title}/{name}", Call(partial(pose, name))


def _constrained(name: str, p: constrained.Constrained, judge: Any, values: int) -> Posed:
    given = call(p.fun, p.x0, p.jac, bounds=p.bounds, constraints=p.constraints)
    return Posed(_budgeted(given, values), partial(judge, p, baseline.reference(name)))


def _cutest_constrained(title: str, folders: Folders) -> Runs:
    def pose(name: str) -> Posed:
        problem = constrained.cutest_problem(name)
        return _constrained(f"{title}/{name}", problem, judges.of_nonlinear, _CUTEST_VALUES)

    for name in constrained.cutest_names() if find_spec("optiprofiler") else []:
        if name not in left_out.CONSTRAINED:
            yield f"{title}/{name}", Call(partial(pose, name))


def _programs(title: str, folders: Folders) -> Runs:
    def pose(path: Path) -> Posed:
        return _constrained(f"{title}/{path.stem}", program(path), judges.of_program, _VALUES)

    for path in sorted(folders.qp.glob("*.mat")) if folders.qp else []:
        if path.stem not in left_out.PROGRAMS:
            yield f"{title}/{path.stem}", Call(partial(pose, path))


def _planted(title: str, folders: Folders) -> Runs:
    def pose(seed: int) -> Posed:
        problem = planted(seed)
        return Posed(_budgeted(problem.arguments), partial(judges.of_planted, problem))

    for seed in range(_PLANTED):
        if seed not in left_out.PLANTED:
            yield f"{title}/{seed:03}", Call(partial(pose, seed))


def _convex(name: str, problem: Problem) -> Posed:
    if (known := baseline.reference(name)) is None:
        return _fit(name, convex_fit(problem))
    fit = Fit(name, problem.fun, problem.x0, problem.jac, prox=problem.prox, convex=True)
    return _fit(name, replace(fit, minimum=known))


def _models(title: str, folders: Folders) -> Runs:
    if not find_spec("sklearn"):
        return
    for seed in range(3):
        for fit in models.model_problems(seed):
            forms = {"jac": fit} if fit.jac else {}
            for label, each in (forms | {"no-jac": replace(fit, jac=None)}).items():
                name = f"{title}/{fit.name}/{seed}/{label}"
                yield name, Call(partial(_fit, name, each))
    name = f"{title}/breast-cancer"
    yield name, Call(partial(_convex, name, models.breast_cancer()))


def _race(title: str, folders: Folders) -> Runs:
    for problem in race_problems(folders.data):
        name = f"{title}/{problem.name}"
        yield name, Call(partial(_convex, name, problem))


def _fits(title: str, folders: Folders) -> Runs:
    for library, fits in (libraries.LIBRARIES | libraries.APART | libraries.HELD_OUT).items():
        for name, fit in fits() if find_spec(library.partition("-")[0]) else ():
            yield f"{title}/{library}/{name}", LibraryFit(fit)


def _case(case: Case, row: bool) -> Posed:
    rows = {"constraints": [idle_row(case.arguments["x0"], case.size)]} if row else {}
    return Posed(_budgeted(case.arguments | rows), partial(judges.of_case, case))


def _takes_idle_row(case: Case) -> bool:
    """Keep to default calls without constraints. No row is sure to stay idle without a bottom."""
    plain = not case.arguments.get("constraints") and "method" not in case.arguments
    return plain and UNBOUNDED not in case.statuses


def _cases(build: Callable[[], Iterable[Case]], row: bool = False) -> Callable[..., Runs]:
    def runs(title: str, folders: Folders) -> Runs:
        for case in filter(_takes_idle_row, build()) if row else build():
            yield f"{title}/{case.name}", Call(partial(_case, case, row))

    return runs


def _singular() -> Iterator[Case]:
    return (hard.singular_hessian(_SINGULAR_SIZE, seed) for seed in range(_SINGULAR_SEEDS))


# The last comes last because a run that survives a fault in SuperLU may leave its process damaged.
SETS: dict[str, Callable[[str, Folders], Runs]] = {
    "nist": _nist,
    "nist+row": partial(_nist, row=True),
    "cutest": _cutest,
    "cutest+row": partial(_cutest, row=True),
    "cutest-constrained": _cutest_constrained,
    "planted": _planted,
    "qp": _programs,
    "models": _models,
    "fits": _fits,
    "race": _race,
    "traps": _cases(traps),
    "traps+row": _cases(traps, row=True),
    "traps-constrained": _cases(constrained_traps),
    "growth": _cases(partial(hard.logistic_growth, row=False)),
    "growth+row": _cases(hard.logistic_growth),
    "hard": _cases(hard.hard_cases),
    "hard+row": _cases(hard.hard_cases, row=True),
    "singular": _cases(_singular),
}


def runs_of(title: str, folders: Folders) -> dict[str, Run]:
    """Build the runs of a set, by name."""
    return dict(SETS[title](title, folders))


def find(name: str, **folders: str | Path) -> Any:
    """Build the run of this name afresh. The keywords ``nist``, ``qp`` and ``data`` are folders."""
    return runs_of(set_of(name), Folders(**{key: Path(at) for key, at in folders.items()}))[name]
