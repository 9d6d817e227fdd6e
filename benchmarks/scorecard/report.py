"""Compare records with the baseline's."""

from collections import defaultdict
from math import log
from statistics import geometric_mean

from benchmarks.harness.console import table
from benchmarks.scorecard.records import Record, Truth, set_of

Records = dict[str, Record]
_COLUMNS = {
    "solved": {Truth.SOLVED},
    "false success": {Truth.FALSE_SUCCESS},
    "false failure": {Truth.FALSE_FAILURE},
    "false 4 or 5": {Truth.FALSE_UNBOUNDED, Truth.FALSE_INFEASIBLE},
    "error": {Truth.RAISED, Truth.CRASHED},
}


def _by_set(records: Records) -> dict[str, Records]:
    sets: dict[str, Records] = defaultdict(dict)
    for name, record in records.items():
        sets[set_of(name)][name] = record
    return sets


def _counts(now: Records, before: Records, verdicts: set[Truth]) -> tuple[int, int]:
    """Count verdicts then and now. A run that is not in the baseline counts alike in both."""
    then = (before.get(name, record) for name, record in now.items())
    return sum(r.verdict in verdicts for r in then), sum(
        r.verdict in verdicts for r in now.values()
    )


def _ratios(now: Records, before: Records) -> dict[str, float]:
    return {
        name: record.calls / before[name].calls
        for name, record in now.items()
        if name in before and record.verdict is before[name].verdict is Truth.SOLVED
    }


def summary(now: Records, before: Records) -> str:
    """Tabulate each set. The ratio of calls is a geometric mean over the runs that both solve."""
    rows = []
    for title, records in _by_set(now).items():
        counts = (_counts(records, before, verdicts) for verdicts in _COLUMNS.values())
        ratios = _ratios(records, before).values()
        rows.append(
            [
                title,
                str(len(records)),
                *(str(new) if old == new else f"{old} → {new}" for old, new in counts),
                f"{geometric_mean(ratios):.3f}" if ratios else "-",
                f"{sum(record.seconds for record in records.values()):.0f}",
            ]
        )
    return table(["Set", "runs", *_COLUMNS, "calls / baseline's", "seconds"], rows)


def _brief(record: Record) -> str:
    return f"{record.verdict} (status {record.status}, {record.calls} calls)"


def changed_verdicts(now: Records, before: Records) -> list[str]:
    """Give a line for each run whose verdict differs."""
    return [
        f"{name}: {_brief(before[name])} → {_brief(record)}, "
        f"F = {record.value:.10g} for {record.reference:.10g}"
        + f"; {record.message}"
        * (record.verdict is Truth.RAISED)
        for name, record in now.items()
        if name in before and record.verdict is not before[name].verdict
    ]


def changed_calls(now: Records, before: Records, count: int) -> list[str]:
    """Give a line for each of the largest changes of calls, up or down."""
    ratios = {name: ratio for name, ratio in _ratios(now, before).items() if ratio != 1}
    largest = sorted(ratios, key=lambda name: -abs(log(ratios[name])))[:count]
    return [f"{name}: {before[name].calls} → {now[name].calls} calls" for name in largest]


def details(name: str, record: Record) -> str:
    """Say all that is known of a run."""
    return (
        f"{name}: {_brief(record)}, nit {record.nit}, F = {record.value:.10g} for "
        f"{record.reference:.10g}, {record.seconds:.2f} s\n    {record.message}"
    )


def regressions(now: Records, before: Records) -> list[str]:
    """Name each new false success, and each set in which fewer runs are solved."""
    found = [
        f"A new false success: {name}"
        for name, record in now.items()
        if record.verdict is Truth.FALSE_SUCCESS
        and (name not in before or before[name].verdict is not Truth.FALSE_SUCCESS)
    ]
    for title, records in _by_set(now).items():
        old, new = _counts(records, before, {Truth.SOLVED})
        if new < old:
            found.append(f"Fewer solved in {title}: {old} → {new}")
    return found
