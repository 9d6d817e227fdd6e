"""Share runs among processes, so that a crash of Python costs only its own run."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from multiprocessing import get_context
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.scorecard.calls import Run, record_of
from benchmarks.scorecard.records import Record, Truth, set_of
from benchmarks.scorecard.sets import Folders, runs_of


@cache
def _runs(title: str, folders: Folders) -> dict[str, Run]:
    """Build a set once in each worker. It may load a further BLAS, which is then limited too."""
    runs = runs_of(title, folders)
    threadpool_limits(1)
    return runs


def _record(name: str, folders: Folders) -> Record:
    return record_of(_runs(set_of(name), folders)[name])


class Workers:
    """Each thread feeds a process of its own, and replaces it when it dies."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._processes: dict[int, ProcessPoolExecutor] = {}

    def records(self, names: Sequence[str], folders: Folders) -> Iterator[Record]:
        """Give the record of each run, in order."""
        threads = ThreadPoolExecutor(self._count)
        try:
            yield from threads.map(lambda name: self.apply(_record, name, folders), names)
        finally:
            threads.shutdown(cancel_futures=True)
            while self._processes:
                self._processes.popitem()[1].shutdown()

    def apply(self, job: Callable[..., Record], *arguments: Any) -> Record:
        """Do a job in this thread's process."""
        thread = threading.get_ident()
        if thread not in self._processes:
            self._processes[thread] = ProcessPoolExecutor(1, get_context("spawn"))
        try:
            return self._processes[thread].submit(job, *arguments).result()
        except BrokenProcessPool:
            self._processes.pop(thread).shutdown()
            return Record(Truth.CRASHED, message="Python died.")
