"""The stored results: a line for each run, with tabs between its fields."""

from functools import cache
from math import isfinite
from pathlib import Path

from benchmarks.scorecard.records import Record, Truth

PATH = Path(__file__).with_name("baseline.tsv")
_HEADER = "run\tverdict\tstatus\tcalls\treference"


def read(path: Path = PATH) -> dict[str, Record]:
    """Give the records by the names of their runs, or none if there is no file."""
    lines = path.read_text("utf-8").splitlines()[1:] if path.is_file() else []
    return {
        name: Record(Truth(verdict), int(status), int(calls), float(reference))
        for name, verdict, status, calls, reference in (line.split("\t") for line in lines)
    }


def write(records: dict[str, Record], path: Path = PATH) -> None:
    """Store the records. Twelve digits are far more than any judge reads."""
    lines = [
        f"{name}\t{record.verdict}\t{record.status}\t{record.calls}\t{record.reference:.12g}"
        for name, record in sorted(records.items())
    ]
    path.write_text("\n".join([_HEADER, *lines, ""]), "utf-8")


@cache
def _references() -> dict[str, float]:
    return {name: each.reference for name, each in read().items() if isfinite(each.reference)}


def reference(name: str) -> float | None:
    """Give the minimum that is stored with a run, which spares a rerun the other solvers."""
    return _references().get(name)
