"""Each method's own time per iteration and its memory, as the number of variables grows."""

from benchmarks.harness.solvers import METHODS
from benchmarks.harness.workload import Workload


class Scaling:
    params = (METHODS, [10**k for k in range(1, 7)], [False, True])
    param_names = ("method", "n", "bounded")

    def setup(self, method: str, n: int, bounded: bool) -> None:
        self.workload = Workload(n, bounded)

    def track_own_time(self, method: str, n: int, bounded: bool) -> float:
        return min(self.workload.own_seconds(method) for _ in range(5 if n < 10**5 else 1))

    track_own_time.unit = "seconds"  # type: ignore[attr-defined]

    def track_peak_vectors(self, method: str, n: int, bounded: bool) -> float:
        return self.workload.peak_vectors(method)

    track_peak_vectors.unit = "vectors"  # type: ignore[attr-defined]

    def peakmem_solve(self, method: str, n: int, bounded: bool) -> None:
        self.workload.solve(method)
