"""Time a loss on a local Dask cluster: a round trip, one worker against two, and when it pays.

The problem is dense ridge logistic regression in 100 features, with one block for each worker.
Every process has one BLAS thread. A time is that of a whole default fit, the better of two, and
leaves out loading the data. Iterations would not compare: in memory they are Newton's, which are
fewer and dearer. The cluster listens on 127.0.0.1 alone.

The last table counts the round trips of whole fits, at 0.05 of the largest useful l1 weight.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from statistics import median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from zols.losses import LeastSquares, Logistic

_FEATURES = 100
_ROWS, _QUICK_ROWS = (10**4, 10**5, 3 * 10**5, 10**6), (10**3, 10**4)
_SHAPES = (50_000, 400), (500, 5000), (10**6, 20)
# The time at each size, by the number of workers; with none, the data is in memory.
Times = dict[int, list[float]]


@contextmanager
def local_client(workers: int, **options: Any) -> Iterator[Any]:
    """Start single-threaded worker processes on this machine, and give their client."""
    from distributed import Client, LocalCluster

    # Even without a dashboard the scheduler serves a health page; let it take any free port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=None,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=scheduler,
        ) as cluster,
        Client(cluster, **options) as client,
    ):
        yield client


def make_loss(rows: int, workers: int) -> Logistic:
    """Draw a problem in one block for each worker, or in memory if there are none.

    Examples
    --------
    >>> make_loss(50, 0).x_shape
    (100,)
    """
    if workers:
        import dask.array as da

        chunks = -(-rows // workers), -1
        A = da.random.default_rng(0).standard_normal((rows, _FEATURES), chunks=chunks)
    else:
        A = np.random.default_rng(0).standard_normal((rows, _FEATURES))
    return Logistic(A, A[:, 0] + A[:, 1] > 0, ridge=1e-4)


def _seconds(work: Callable[..., Any], *args: Any) -> float:
    start = time.perf_counter()
    work(*args)
    return time.perf_counter() - start


def round_trip(workers: int, repeats: int) -> float:
    """Give the median time of a gradient on so few rows that computing it takes none."""
    loss = make_loss(100, workers)
    return median(_seconds(loss.grad, np.full(_FEATURES, 1 / k)) for k in range(1, repeats + 1))


def fit(rows: int, workers: int, repeats: int) -> float:
    """Give the time of the default call."""
    loss, x0 = make_loss(rows, workers), np.zeros(_FEATURES)
    # This waits for the blocks.
    loss(x0)

    def run() -> None:
        result = zols.minimize(loss, x0)
        assert result.success, result.message

    return min(_seconds(run) for _ in range(repeats))


def count_trips(rows: int, columns: int) -> list[list[str]]:
    """Count the round trips of an l1 fit: with a loss, and with the same as plain functions."""
    import dask
    import dask.array as da

    trips = []

    def counting(*args: Any, **options: Any) -> Any:
        trips.append(1)
        return dask.get(*args, **options)

    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    A[:, 1:] += 0.6 * A[:, :-1]
    b, x0 = A[:, :20] @ rng.standard_normal(20) + rng.standard_normal(rows), np.zeros(columns)
    lines = []
    for kind, y in ((LeastSquares, b), (Logistic, b > 0)):
        with dask.config.set(scheduler=counting):
            loss = kind(da.from_array(A, (rows // 4, -1)), y)
        h = zols.prox.L1(0.05 * np.abs(loss.grad(x0)).max())
        lines.append([f"{kind.__name__}, {rows:,} x {columns:,}"])
        for fun in (loss, loss.__call__):
            trips.clear()
            assert zols.minimize(fun, x0, loss.grad, h).success
            lines[-1].append(str(len(trips)))
    return lines


def break_even(sizes: Sequence[int], ratios: Sequence[float]) -> float | None:
    """Interpolate the size from which a ratio of times stays below 1; None if it ends above.

    Examples
    --------
    >>> round(break_even([10, 1000, 5000], [2.0, 0.5, 0.4]))
    100
    >>> break_even([10, 1000], [2.0, 1.5]) is None
    True
    """
    if ratios[-1] >= 1:
        return None
    last = max((i for i, ratio in enumerate(ratios) if ratio >= 1), default=0)
    pair = slice(last, last + 2)
    if ratios[last] < 1:
        return sizes[0]
    return float(np.exp(np.interp(0, -np.log(ratios[pair]), np.log(sizes[pair]))))


def report(rows: Sequence[int], times: Times, trips: dict[int, float]) -> str:
    """Lay out the times, and say from what size two workers beat one and beat memory."""
    sizes = [count * _FEATURES for count in rows]
    ratios = {other: (np.array(times[2]) / times[other]).tolist() for other in (1, 0)}
    cells = [
        [f"{size:,}"]
        + [f"{1e3 * times[workers][i]:.0f}" for workers in (0, 1, 2)]
        + [f"{ratios[other][i]:.2f}" for other in (1, 0)]
        for i, size in enumerate(sizes)
    ]
    header = ["Entries of A", "in memory, ms", "1 worker", "2 workers", "2 / 1", "2 / in memory"]
    lines = [console.table(header, cells), ""]
    lines.append(
        f"A round trip: {1e3 * trips[1]:.1f} ms to 1 worker, {1e3 * trips[2]:.1f} ms to 2."
    )
    for other, rival in ((1, "one worker"), (0, "one thread in memory")):
        size = break_even(sizes, ratios[other])
        where = f"from about {size:.1e} entries" if size else "at none of these sizes"
        lines.append(f"Two workers beat {rival} {where}.")
    return "\n".join(lines)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    args = console.parser("cluster", __doc__, "small data, and one run each").parse_args(argv)
    if not find_spec("distributed"):
        print("Skipping the cluster: dask[distributed] is not installed.")
        return
    rows, repeats = (_QUICK_ROWS, 1) if args.quick else (_ROWS, 2)
    times: Times = {}
    trips = {}
    with threadpool_limits(1):
        console.progress(0, 3, "in memory")
        times[0] = [fit(count, 0, repeats) for count in rows]
        for workers in (1, 2):
            console.progress(workers, 3, f"workers: {workers}")
            with local_client(workers):
                trips[workers] = round_trip(workers, 15 * repeats)
                times[workers] = [fit(count, workers, repeats) for count in rows]
    print(report(rows, times, trips), end="\n\n")
    shapes = _SHAPES[:1] if args.quick else _SHAPES
    counts = [line for shape in shapes for line in count_trips(*shape)]
    print(console.table(["Round trips of a fit", "loss", "plain functions"], counts))
    if args.quick:
        print("A quick run: these figures are only a check.")


if __name__ == "__main__":
    main()
