"""Measure the memory of a run."""

import tracemalloc
from collections.abc import Callable

from benchmarks.problems.arrays import Array


def peak_vectors(run: Callable[[], object], x: Array) -> float:
    """Return the most that Python and NumPy allocate during a run, in vectors of the size of x."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1] / x.nbytes
    finally:
        tracemalloc.stop()
