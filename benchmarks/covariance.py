"""Measure the accuracy and the cost of `zols.covariance`, against statsmodels and NIST.

An error is the largest relative one among a model's standard errors. statsmodels' come from
analytic Hessians; its own differences, `approx_hess`, are the peer without a gradient. NIST's
certified deviations leave out the curvature of the model, so they are compared with
`hess=` Gauss and Newton's matrix, and the measured Hessian with an exact one.
A star marks a warning.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

import zols
from benchmarks.harness import console
from benchmarks.problems.arrays import Array
from benchmarks.problems.likelihoods import Likelihood, nist_fits, statsmodels_fits
from benchmarks.problems.nist import NIST_HELP

_HEADS = ["n", "with jac", "gradients", "without", "values", "approx_hess"]


def error(estimate: Callable[[], Array], truth: Array) -> str:
    """Give the largest relative error of the standard errors, with a star after a warning."""
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        worst = np.abs(np.sqrt(estimate().diagonal()) / truth - 1).max()
    return f"{worst:.0e}" + "*" * bool(caught)


def measured(model: Likelihood) -> list[str]:
    """Give the cells of one model."""
    from statsmodels.tools.numdiff import approx_hess

    calls = {"fun": 0, "jac": 0}

    def counted(name: str) -> Any:
        def function(x: Array) -> Any:
            calls[name] += 1
            return getattr(model, name)(x)

        return function

    exact = error(lambda: zols.covariance(model.fun, model.x, counted("jac")), model.errors)
    rough = error(lambda: zols.covariance(counted("fun"), model.x), model.errors)
    peer = error(lambda: np.linalg.inv(approx_hess(model.x, model.fun)), model.errors)
    return [model.name, str(model.x.size), exact, str(calls["jac"]), rough, str(calls["fun"]), peer]


def summary(rows: list[list[str]]) -> str:
    """Count the models that reach each target, and give the cost of the median one."""
    n, exact, gradients, rough, values, peer = np.array(
        [[float(cell.rstrip("*")) for cell in row[1:7]] for row in rows]
    ).T
    return (
        f"Of {n.size}: {(exact <= 1e-5).sum()} within 1e-5 with jac, {(rough <= 1e-3).sum()} "
        f"within 1e-3 without; approx_hess {(peer <= 1e-3).sum()}. Gradients: median "
        f"{np.median(gradients / n):.1f} n, most {(gradients / n).max():.1f} n. Values: median "
        f"{np.median(values / n**2):.1f} n²."
    )


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("covariance", __doc__, "only the first three models of each table")
    parser.add_argument("--nist", type=console.folder, metavar="FOLDER", help=NIST_HELP)
    args = parser.parse_args(argv)
    most = 3 if args.quick else None
    for title, held_out in ("statsmodels", False), ("statsmodels, held out", True):
        rows = []
        for m in islice(statsmodels_fits(held_out), most):
            as_loss = error(partial(zols.covariance, m.loss, m.x), m.errors) if m.loss else ""
            rows.append([*measured(m), as_loss])
        print(f"{console.table([title, *_HEADS, 'as a loss'], rows)}\n{summary(rows)}\n")
    rows = []
    for m, deviations, hess in islice(nist_fits(args.nist), most):
        stated = error(partial(zols.covariance, m.fun, m.x, m.jac, hess=hess), deviations)
        observed = error(partial(zols.covariance, m.fun, m.x, m.jac), deviations)
        rows.append([*measured(m), stated, observed])
    heads = ["NIST", *_HEADS, "certified, with hess", "certified, without"]
    print(f"{console.table(heads, rows)}\n{summary(rows)}" if rows else NIST_HELP)


if __name__ == "__main__":
    main()
