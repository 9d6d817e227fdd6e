"""Each method on the race's synthetic problems, up to the race's target."""

from benchmarks.harness.solvers import METHODS, run
from benchmarks.harness.watcher import Outcome, target_value
from benchmarks.problems.race import RACED, synthetic_problems


class Solve:
    params = (METHODS, RACED)
    param_names = ("method", "problem")
    number, repeat, rounds, warmup_time = 1, (1, 10, 2.0), 1, 0.0

    def setup(self, method: str, problem: str) -> None:
        self.problem = synthetic_problems()[problem]
        self.target = target_value(self.problem)

    def time_solve(self, method: str, problem: str) -> None:
        self._run(method)

    def peakmem_solve(self, method: str, problem: str) -> None:
        self._run(method)

    def track_calls(self, method: str, problem: str) -> int:
        return self._run(method).calls

    track_calls.unit = "calls"  # type: ignore[attr-defined]

    def _run(self, method: str) -> Outcome:
        outcome = run(method, self.problem, target=self.target)
        assert outcome is not None
        return outcome
