"""The time of calls that take turns, so that a slow spell of the machine hits them alike."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def best_seconds(calls: Sequence[Callable[[], Any]], repeats: int) -> list[float]:
    """Time the calls in turns, and keep the best of each."""
    times = np.zeros((repeats, len(calls)))
    for row in times:
        for i, call in enumerate(calls):
            start = time.process_time()
            call()
            row[i] = time.process_time() - start
    return times.min(axis=0).tolist()
