"""What is noted of a run."""

from enum import StrEnum
from typing import NamedTuple

# The status of a run that gave no result.
NO_STATUS = -1


class Truth(StrEnum):
    """How a run's claim compares with the facts, from best to worst."""

    SOLVED = "solved"
    FALSE_FAILURE = "false failure"
    ELSEWHERE = "other minimum or plateau"
    FAILED = "true failure"
    FALSE_INFEASIBLE = "false infeasible"
    FALSE_UNBOUNDED = "false unbounded"
    FALSE_SUCCESS = "false success"
    RAISED = "exception"
    CRASHED = "crash"


class Record(NamedTuple):
    """A run's verdict and cost. The fields after ``reference`` are not stored.

    ``reference`` is the minimum that ``value`` was held against, or NaN if there is none.
    """

    verdict: Truth
    status: int = NO_STATUS
    calls: int = 0
    reference: float = float("nan")
    value: float = float("nan")
    nit: int = 0
    message: str = ""
    seconds: float = 0.0


def set_of(name: str) -> str:
    """Give the set to which a run belongs."""
    return name.partition("/")[0]
