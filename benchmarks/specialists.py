"""Race the built-in losses against skglm, celer and scikit-learn on large sparse linear models.

The data are dense and wide (500 x 20,000), dense and tall (50,000 x 200), and word counts
(20,000 x 100,000). The models are the lasso, l1 logistic regression and the group lasso, at 0.05
and 0.01 of the largest useful weight, and a lasso path of 50 weights down to 0.01.

Each solver gets the loosest of its own tolerances, in steps of half a decade, at which it returns
F - F* <= 1e-8 (F(0) - F*) at every weight. F* is a lower bound, from the dual. A time is the best
of several runs, with one BLAS thread. Ours includes building the loss. Each solver gets the matrix
in the layout that it prefers, and is compiled beforehand. A miss (-) is a peer that was still
short of the gap after twice the time of another. "zols" is the default method at such a tolerance,
and "default" the call without one, which goes on to verify a far smaller gap. The group
lasso and the paths run only if --problems names them.
"""

import math
import tracemalloc
import warnings
from collections.abc import Sequence

from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.harness import console
from benchmarks.harness.tolerances import Check, Fit, against_peers, race, timed
from benchmarks.harness.watcher import GAP
from benchmarks.peers.specialists import compile_peers, installed_peers, ours, peer
from benchmarks.problems.linear import Model, large_models

_REPEATS = 5
# The groups and the paths take the peers some minutes more.
_BY_DEFAULT = ["lasso", "l1"]


def accuracy(model: Model) -> Check:
    """Give the test of solutions. It rests on dual bounds, which are shown to be sharp enough."""
    best = ours(model, "zo-lbfgs")(1e-12)
    bounds, start = model.lower_bounds(best), model.values(0 * best)
    if not (model.values(best) - bounds <= GAP / 10 * (start - bounds)).all():
        raise RuntimeError(f"the minimum of {model.name} is not known well enough")
    return lambda xs: bool((model.values(xs) - bounds <= GAP * (start - bounds)).all())


def peak_memory(model: Model, fit: Fit) -> float:
    """Give the most that a default run holds at once, beyond the data, over the data's size."""
    tracemalloc.start()
    fit(None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (12 * model.A.nnz if sparse.issparse(model.A) else model.A.nbytes)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("specialists", __doc__, "data 50 times smaller each way, one run each")
    console.add_selection(parser)
    parser.add_argument("--rows", action="store_true", help="give zols the matrix stored by rows")
    parser.add_argument("--memory", action="store_true", help="measure peak memory, not time")
    parser.set_defaults(problems=_BY_DEFAULT)
    args = parser.parse_args(argv)
    models = console.choose(parser, large_models(args.seed, 50 if args.quick else 1), args.problems)
    peers = [] if args.memory else installed_peers()
    repeats, results, peaks = 1 if args.quick else _REPEATS, {}, []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for model in console.announced(models):
            fit = ours(model, "zo-lbfgs" if model.weights.size > 1 else "zo-agd", not args.rows)
            if args.memory:
                peaks.append([model.name, f"{peak_memory(model, fit):.2f}"])
                continue
            compile_peers(model, peers)
            reached, rivals = accuracy(model), {name: peer(model, name) for name in peers}
            results[model.name] = times = race({"zols": fit}, rivals, reached, repeats)
            runs = [timed(fit, None) for _ in range(min(repeats, 2))]
            times["default"] = min(spent if reached(xs) else math.inf for spent, xs in runs)
    if args.memory:
        print(console.table(["Peak memory", "beyond the data / the data"], peaks))
    else:
        print(against_peers(results, ["zols", "default"], peers))
    if args.quick:
        print("A quick run: these figures are only a check.")


if __name__ == "__main__":
    main()
