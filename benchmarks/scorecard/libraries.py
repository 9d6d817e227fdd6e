"""Another library's own fit as a run. The library chooses the options, and so the budget."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benchmarks import fits
from benchmarks.fits import Outcome
from benchmarks.harness import substitution
from benchmarks.problems.case import INFEASIBLE, TOLERANCE, UNBOUNDED
from benchmarks.scorecard.records import Record, Truth

_TRUTHS = {
    **dict.fromkeys((Outcome.SAME, Outcome.WARM, Outcome.LOWER, Outcome.RESCUED), Truth.SOLVED),
    Outcome.ELSEWHERE: Truth.ELSEWHERE,
    Outcome.WORSE: Truth.FALSE_SUCCESS,
}
_CLAIMS = {UNBOUNDED: Truth.FALSE_UNBOUNDED, INFEASIBLE: Truth.FALSE_INFEASIBLE}


@dataclass(frozen=True)
class LibraryFit:
    """A fit, which may call the solver several times."""

    fit: Callable[[], Any]

    def execute(self, **options: Any) -> tuple[Record, list[substitution.Call]]:
        """Give the record of the worst call with the cost of all, and the calls themselves."""
        if options:
            raise TypeError("a library's fit takes no options")
        rows = fits.run("", self.fit)
        records = [_record(outcome, call) for _, outcome, call in rows]
        worst = max(records, key=lambda record: list(Truth).index(record.verdict))
        made = [call for *_, call in rows if call]
        return worst._replace(calls=sum(record.calls for record in records)), made


def _record(outcome: Outcome, call: substitution.Call | None) -> Record:
    if call is None:
        return Record(Truth.RAISED, message="The fit raises with zols, and not with SciPy.")
    ours, reference = call.ours.result, float(call.theirs.result.fun)
    verdict, status = _TRUTHS.get(outcome, Truth.FAILED), int(ours.status)
    if outcome is Outcome.FAILS:
        there = ours.fun - reference <= TOLERANCE * max(1.0, abs(reference))
        verdict = _CLAIMS.get(status, Truth.FALSE_FAILURE if there else Truth.FAILED)
    return Record(verdict, status, call.ours.calls, reference, ours.fun, ours.nit, ours.message)
