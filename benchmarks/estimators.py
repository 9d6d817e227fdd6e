"""Race the estimators against scikit-learn, celer, glum and skglm, and measure their overhead.

lasso, l1 and ridge are five-fold cross-validations on one grid: RegressorCV against both LassoCVs,
and ClassifierCV against the fastest solver of LogisticRegressionCV. A run is accurate once every
mean held-out loss is right to 1e-4. tweedie is one fit with an elastic net against glum, and cox
one with an l1 term against skglm, at 0.02 of the largest useful weight (0.1 on wide data). These
are accurate once F - F* <= 1e-8 (F(start) - F*).

zols makes its default call. Each peer gets the loosest of its own tolerances, in steps of half a
decade, at which it is accurate, and is compiled beforehand. A miss (-) is a peer that was still
short after twice the time of another, or after --patience seconds. "as shipped" is the first peer
with its default solver and tolerance, however inaccurate. Times are the best of several, with one
thread. overhead is an estimator's time over that of building the loss and calling zols.minimize.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.harness.tolerances import Check, against_peers, race, timed
from benchmarks.harness.watcher import GAP
from benchmarks.peers.estimators import CrossValidation, SingleFit
from benchmarks.problems.tables import Table, tables
from zols.estimators import Classifier, Regressor

_KINDS = ("lasso", "l1", "ridge", "tweedie", "cox")
# The error of a held-out loss is of first order in that of x, and so near the root of the gap.
_SCORE_ERROR = math.sqrt(GAP)
_REPEATS = 3


def contest(table: Table) -> tuple[CrossValidation | SingleFit, Check]:
    """Set a table's race up, with the test of its answers."""
    if table.kind not in ("tweedie", "cox"):
        folds = CrossValidation(table)
        exact = folds.ours(None)
        return folds, lambda scores: bool(np.allclose(scores, exact, _SCORE_ERROR, 0))
    fit = SingleFit(table, 0.1 if table.X.shape[1] > table.X.shape[0] else 0.02)
    # The peer's own minimum counts too, and finding it has the peer compile.
    found = [fit.ours(None), *(ways[0](1e-8) for ways in fit.peers().values())]
    least, start = min(map(fit.value, found)), fit.value(fit.start)
    return fit, lambda x: fit.value(x) - least <= GAP * (start - least)


def measure(table: Table, repeats: int, patience: float) -> dict[str, float]:
    """Give the seconds of each solver."""
    setup, reached = contest(table)
    times = race({}, peers := setup.peers(), reached, repeats, patience)
    runs = [timed(setup.ours, None)]
    while len(runs) < repeats and sum(seconds for seconds, _ in runs) < patience / 4:
        runs.append(timed(setup.ours, None))
    times["zols"] = min(seconds if reached(x) else math.inf for seconds, x in runs)
    if peers:
        times["as shipped"] = timed(next(iter(peers.values()))[0], None)[0]
    return times


def overheads(rows: int, repeats: int) -> list[list[str]]:
    """Give a row for each estimator, width and container of X."""
    import pandas as pd

    def direct(loss: Any, X: Any, y: Any, tol: None) -> None:
        built = loss(X, y, intercept=True)
        zols.minimize(built, np.zeros(built.x_shape), prox=zols.prox.L1(0.01))

    def wrapped(kind: Any, X: Any, y: Any, tol: None) -> None:
        kind(alpha=0.01).fit(X, y)

    lines, rng = [], np.random.default_rng(0)
    for columns in (10, 100):
        X = rng.standard_normal((rows, columns)).cumsum(axis=1)
        y = X[:, 1] - X[:, 4] + rng.standard_normal(rows)
        for kind, loss, target in (
            (Regressor, zols.losses.LeastSquares, y),
            (Classifier, zols.losses.Logistic, y > 0),
        ):
            lines.append([f"{kind.__name__}, {columns} columns"])
            for held in (X, pd.DataFrame(X).add_prefix("x")):
                calls: list[Callable[[Any], None]] = [
                    partial(direct, loss, held, target),
                    partial(wrapped, kind, held, target),
                ]
                bare, whole = np.min(
                    [[timed(f, None)[0] for f in calls] for _ in range(repeats)], 0
                )
                lines[-1] += [f"{1e3 * bare:.2f}", f"{whole / bare:.2f}"]
    return lines


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("estimators", __doc__, "generated data 20 times smaller, one run each")
    console.add_data(parser)
    console.add_selection(parser)
    parser.add_argument("--patience", type=float, default=2.0, help="seconds; default: 2")
    parser.add_argument("--overhead", action="store_true", help="measure only the overhead")
    args = parser.parse_args(argv)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if args.overhead:
            header = ["10,000 rows", "array, ms", "with / without", "frame, ms", "with / without"]
            print(console.table(header, overheads(10_000, 1 if args.quick else 30)))
            return
        console.report_missing_data(args.data)
        every = tables(args.data, args.seed, 20 if args.quick else 1)
        chosen = console.choose(parser, every, args.problems)
        repeats = 1 if args.quick else _REPEATS
        results = {t.name: measure(t, repeats, args.patience) for t in console.announced(chosen)}
    for kind in _KINDS:
        if own := {name: times for name, times in results.items() if name.startswith(f"{kind}/")}:
            peers = [
                name for name in next(iter(own.values())) if name not in ("zols", "as shipped")
            ]
            print(against_peers(own, ["zols"], peers))
            if peers:
                ratio = geometric_mean(
                    times["zols"] / times["as shipped"] for times in own.values()
                )
                print(f"zols: {ratio:.2f} of the time of {peers[0]} as shipped.\n")
    if args.quick:
        print("A quick run: these figures are only a check.")


if __name__ == "__main__":
    main()
