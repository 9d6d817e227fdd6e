"""Run the default call on a fixed spread of problems, and print what differs from the baseline.

The sets:
  nist                NIST's 54 starts, with and without jac
  cutest              small CUTEst problems, unconstrained or with bounds
  cutest-constrained  small CUTEst problems with constraints
  planted             convex problems with constraints, whose answers were drawn first
  qp                  quadratic programs of Maros and Mészáros, without hess
  models, fits, race  those of benchmarks.defaults, benchmarks.fits and benchmarks.race
  traps               the kinds of hard input in the tests; traps-constrained has constraints
  growth              a logistic curve in calendar years, from 96 starts
  hard                other ordinary inputs that tempt a solver to a false verdict
  singular            sparse Hessians that are structurally singular at the start
  SET+row             the problems of SET, with a linear row that is never active

Solved means the right status and, for a success, the minimum. A false failure is at the minimum,
but does not say so. A false 4 or 5 is a false "unbounded" or "infeasible". An error is an exception
or a crash. A success away from the minimum is false if the answer is known to be the only one, or
if another solver descends from it. A value and a gradient are one call each.

The exit status is 1 if there is a new false success, or a set has fewer runs solved.
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

from benchmarks.harness import console
from benchmarks.problems.nist import NIST_HELP
from benchmarks.scorecard import baseline, report
from benchmarks.scorecard.records import Record, Truth, set_of
from benchmarks.scorecard.sets import SETS, Folders, runs_of
from benchmarks.scorecard.workers import Workers

_QUICK_RUNS = 3


def _parser() -> argparse.ArgumentParser:
    parser = console.parser("scorecard", __doc__, f"{_QUICK_RUNS} runs of each set")
    console.add_names(parser, "set", list(SETS), list(SETS))
    add = parser.add_argument
    add("--nist", type=console.folder, metavar="FOLDER", help=NIST_HELP)
    add("--qp", type=console.folder, metavar="FOLDER", help="the programs, as MATLAB files")
    console.add_data(parser)
    add(
        "--runs",
        type=console.commas,
        metavar="A,B",
        help="only the runs whose name contains one of these; each is printed in full",
    )
    add("--failures", action="store_true", help="print in full each run that is not solved")
    add("--calls", type=int, default=0, metavar="N", help="print the N largest changes of calls")
    add("--workers", type=int, default=2, help="processes; default: 2")
    add("--baseline", type=Path, default=baseline.PATH, metavar="FILE", help="another baseline")
    add("--store", action="store_true", help="write these runs into the baseline")
    return parser


def _names(args: argparse.Namespace, folders: Folders, before: dict[str, Record]) -> list[str]:
    """List the runs that are asked for, and say which of the baseline's cannot be made."""
    names, parts = [], args.runs or [""]
    for title in args.sets:
        stored = [name for name in before if set_of(name) == title]
        wanted = [name for name in stored if console.matches(name, parts)]
        if stored and not wanted:
            continue
        with warnings.catch_warnings(action="ignore"):
            found = [name for name in runs_of(title, folders) if console.matches(name, parts)]
        if missing := set(wanted) - set(found):
            print(f"Skipping {len(missing)} runs of {title}: their data or libraries are missing.")
        names += found[: _QUICK_RUNS if args.quick else None]
    return names


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = _parser()
    args = parser.parse_args(argv)
    if args.workers < 1:
        parser.error("--workers must be at least 1")
    folders, before = Folders(args.nist, args.qp, args.data), baseline.read(args.baseline)
    if not (names := _names(args, folders, before)):
        parser.error("no run is left to make")

    now: dict[str, Record] = {}
    for done, record in enumerate(Workers(args.workers).records(names, folders)):
        name = names[done]
        if done == 0 or set_of(name) != set_of(names[done - 1]):
            console.progress(done, len(names), set_of(name))
        now[name] = record
        if args.runs or (args.failures and record.verdict is not Truth.SOLVED):
            print(report.details(name, record), flush=True)

    print(report.summary(now, before))
    if unknown := now.keys() - before.keys():
        print(f"\n{len(unknown)} runs are not in the baseline.")
    for lines in (
        report.changed_verdicts(now, before),
        report.changed_calls(now, before, args.calls),
    ):
        if lines:
            print("", *lines, sep="\n")
    if args.store:
        baseline.write(baseline.read(args.baseline) | now, args.baseline)
        return 0
    if regressions := report.regressions(now, before):
        print("", *regressions, sep="\n")
    return int(bool(regressions))
