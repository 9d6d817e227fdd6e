"""Runs the folds on any of joblib's backends."""

from collections.abc import Callable, Iterable
from typing import Any

from joblib import wrap_non_picklable_objects
from sklearn.utils.parallel import Parallel, delayed


def run_jobs(job: Callable[..., Any], data: Any, folds: list[Any], n_jobs: Any) -> Iterable[Any]:
    """Give ``job(data, fold)`` for each fold: as each ends, if the backend can tell that."""
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:
        parallel = Parallel(n_jobs)
    # Some backends use plain pickle, which refuses a lambda. The data stay outside, to be shared.
    portable = wrap_non_picklable_objects(job, keep_wrapper=False)
    return parallel(delayed(_call)(portable, data, fold) for fold in folds)


def _call(job: Callable[..., Any], *arguments: Any) -> Any:
    return job(*arguments)
