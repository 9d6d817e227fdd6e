"""Run zols.intervals beside lmfit's conf_interval and iminuit's minos, at 95% and without jac.

peers: residuals are NIST's regressions, if --nist is given, and everyday curves; lmfit is their
peer. iminuit is that of the likelihoods. Each starts at the minimum. The peer's calls leave out its
own fit and covariance, which those of zols include. A fit is right if each end is within 1e-3 of
the interval's width from that of a tight profile, which SciPy follows in short steps. It is wrong
if an end that was claimed is not. Fits whose tight profile cannot be followed are left out.

coverage: how often the intervals of a decay's lifetime hold the true one, in --draws fits.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from benchmarks.problems.arrays import Array
from benchmarks.problems.curves import curves, decay
from benchmarks.problems.lopsided import likelihoods
from benchmarks.problems.nist import NIST_HELP, Regression, nist_problems

_PARTS = "peers", "coverage"
_LEVEL, _RIGHT = 0.95, 1e-3
# The tight profile takes steps of this share of a standard error, and then of its distance.
_STEP, _STEPS = 0.2, 40


class Case(NamedTuple):
    """A fit at its minimum. A likelihood has lower bounds."""

    name: str
    fun: Callable[[Array], Any]
    x: Array
    lower: Array | None = None

    @property
    def bounds(self) -> optimize.Bounds | None:
        """They, as zols takes them."""
        return None if self.lower is None else optimize.Bounds(self.lower, np.inf)


def cases(folder: Path | None, seed: int) -> dict[str, list[Case]]:
    """Give the fits, by their kind."""
    nist = []
    for each in nist_problems(folder)[::2]:
        name = each.name.partition("/")[0]
        assert each.residuals is not None
        nist.append(
            Case(name, each.residuals, Regression(Path(folder or "") / f"{name}.dat").solution)
        )
    everyday = []
    for curve in curves(seed):
        if not curve.keywords and curve.truth.size < 10 and "float" not in curve.name:
            fun = partial(lambda p, own: own.model(own.t, *p) - own.y, own=curve)
            everyday.append(Case(curve.name, fun, zols.least_squares(fun, curve.truth).x))
    likely = []
    for name, nll, truth, lower in likelihoods(seed):
        x = zols.minimize(nll, truth, bounds=optimize.Bounds(lower, np.inf)).x
        likely.append(Case(name, nll, x, lower))
    return {"NIST, lmfit": nist, "Curves, lmfit": everyday, "Likelihoods, iminuit": likely}


def by_zols(case: Case, fun: Callable[[Array], Any], reset: Callable[[], None]) -> Array:
    """Give the two ends of each entry. The peers ``reset`` the count of calls after their fit."""
    found = zols.intervals(fun, case.x, bounds=case.bounds, level=_LEVEL)
    return np.c_[found.lower, found.upper]


def by_lmfit(case: Case, fun: Callable[[Array], Any], reset: Callable[[], None]) -> Array:
    """Run conf_interval."""
    import lmfit

    given = lmfit.create_params(**{f"p{i}": value for i, value in enumerate(case.x)})
    fitter = lmfit.Minimizer(lambda p: fun(np.array([each.value for each in p.values()])), given)
    fit = fitter.minimize()
    reset()
    found = lmfit.conf_interval(fitter, fit, sigmas=[_LEVEL])
    return np.array([[row[0][1], row[-1][1]] for row in found.values()])


def by_iminuit(case: Case, fun: Callable[[Array], Any], reset: Callable[[], None]) -> Array:
    """Run minos."""
    from iminuit import Minuit

    assert case.lower is not None
    fit = Minuit(fun, case.x)
    fit.errordef, fit.limits = Minuit.LIKELIHOOD, [(each, np.inf) for each in case.lower]
    fit.migrad().hesse()
    reset()
    errors = fit.minos(cl=_LEVEL).merrors.values()
    sides = [
        [e.lower if e.lower_valid else np.nan, e.upper if e.upper_valid else np.nan] for e in errors
    ]
    return np.array(fit.values)[:, None] + sides


def _least(case: Case, start: Array, i: int, scale: Array) -> tuple[float, Array]:
    """Minimize over all entries but one, with SciPy. Residuals give half their sum of squares."""
    others = np.arange(start.size) != i

    def moved(u: Array) -> Array:
        x = start.astype(u.dtype)
        x[others] += scale[others] * u
        return x

    zero = np.zeros(start.size - 1)
    if not zero.size:
        return case.fun(start), start
    if case.lower is None:
        tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 2000}
        fit = optimize.least_squares(lambda u: case.fun(moved(u)), zero, "cs", method="lm", **tight)
        return fit.cost, moved(fit.x)
    bounds = optimize.Bounds(((case.lower - start) / scale)[others], np.inf)
    fit = optimize.minimize(
        lambda u: case.fun(moved(u)), zero, jac="3-point", bounds=bounds, tol=1e-13
    )
    return fit.fun, moved(fit.x)


def tight_ends(case: Case) -> Array:
    """Follow each profile in short steps, and bisect the last. NaN if it never rises enough."""
    if case.lower is None:
        r = case.fun(case.x)
        least, spare = r @ r / 2, r.size - case.x.size
        level = least * (1 + stats.f.ppf(_LEVEL, 1, spare) / spare)
    else:
        level = case.fun(case.x) + stats.chi2.ppf(_LEVEL, 1) / 2
    # Only the lengths of the steps come from zols.
    errors = zols.intervals(case.fun, case.x, bounds=case.bounds).stderr
    scale = np.where((errors > 0) & (errors < np.inf), errors, np.maximum(np.abs(case.x), 1))

    def end(i: int, sign: int) -> float:
        x, bound = case.x, -np.inf if case.lower is None else case.lower[i]

        def at(value: float) -> tuple[float, Array]:
            return _least(case, np.where(np.arange(x.size) == i, value, x), i, scale)

        for _ in range(_STEPS):
            value = max(x[i] + sign * _STEP * max(scale[i], abs(x[i] - case.x[i])), bound)
            F, there = at(value)
            if level < F:
                return optimize.brentq(
                    lambda v: at(v)[0] - level, x[i], value, xtol=1e-7 * scale[i]
                )
            if value == bound:
                return bound
            x = there
        return np.nan

    try:
        return np.array([[end(i, sign) for sign in (-1, 1)] for i in range(case.x.size)])
    except ValueError:
        return np.full((case.x.size, 2), np.nan)


class Run(NamedTuple):
    """One library on one fit. The error is the largest among the ends that it claims."""

    error: float
    complete: bool
    calls: int

    @property
    def right(self) -> bool:
        """Whether every end is."""
        return self.complete and self.error <= _RIGHT


def run(case: Case, finder: Callable[..., Array], tight: Array) -> Run:
    """Count the calls, and compare the ends."""
    calls: list[None] = []

    def fun(x: Array) -> Any:
        calls.append(None)
        return case.fun(x)

    try:
        ends = finder(case, fun, calls.clear)
    except Exception:  # The peers raise classes of their own.
        ends = tight * np.nan
    errors = np.abs(ends - tight) / np.diff(tight)
    return Run(np.nanmax(errors, initial=0), not np.isnan(ends).any(), len(calls))


def _compared(group: Sequence[Case], details: bool) -> Iterator[tuple[Run, Run]]:
    for case in group:
        tight, peer = tight_ends(case), by_lmfit if case.lower is None else by_iminuit
        pair = (
            None if np.isnan(tight).any() else (run(case, by_zols, tight), run(case, peer, tight))
        )
        if details:
            print(case.name, *pair or ["left out"])
        if pair:
            yield pair


def peers(folder: Path | None, seed: int, quick: bool, details: bool) -> str:
    """Give a row for each kind of fit. Calls are compared where both are right."""
    rows = []
    for label, group in cases(folder, seed).items():
        if pairs := list(_compared(group[-2:] if quick else group, details)):
            sides = list(zip(*pairs, strict=True))
            right = [sum(each.right for each in side) for side in sides]
            wrong = [sum(each.error > _RIGHT for each in side) for side in sides]
            ratios = [own.calls / peer.calls for own, peer in pairs if own.right and peer.right]
            alone = sum(peer.right and not own.right for own, peer in pairs)
            counts = len(pairs), right[0], wrong[0], right[1], wrong[1], alone
            calls = f"{geometric_mean(ratios):.2f} ({max(ratios):.2f})" if ratios else ""
            rows.append([label, *map(str, counts), calls])
    header = ["fits", "right", "wrong", "peer right", "peer wrong", "only the peer right"]
    return console.table(["Fits, peer", *header, "calls / peer's (worst)"], rows)


def coverage(seed: int, draws: int) -> str:
    """Fit a decay to 12 noisy points that end before it does, and count the misses on each side."""
    rng, t, truth = (
        np.random.default_rng(seed),
        np.linspace(0, 5e-8, 12),
        np.array([3e4, 2e-8, 200]),
    )
    quantile, ends = stats.t.ppf((1 + _LEVEL) / 2, t.size - truth.size), []
    for _ in range(draws):
        y = decay(t, *truth) + rng.normal(0, 2500, t.size)
        fun = partial(lambda p, y: decay(t, *p) - y, y=y)
        found = zols.intervals(fun, zols.least_squares(fun, truth).x, of=1, level=_LEVEL)
        plain = found.estimate + quantile * found.stderr * [-1, 1]
        ends.append([np.r_[found.lower, found.upper], plain])
    rows = []
    for label, (lower, upper) in zip(
        ("Profile", "t × stderr"), np.transpose(ends, (1, 2, 0)), strict=True
    ):
        shares = (lower <= truth[1]) & (truth[1] <= upper), upper < truth[1], truth[1] < lower
        rows.append([label, *(f"{each.mean():.1%}" for each in shares)])
    return console.table(
        [f"Of {draws} draws", "holds the truth", "lies below it", "above it"], rows
    )


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("intervals", __doc__, "two fits of each kind, and ten draws")
    console.add_names(parser, "part", _PARTS, _PARTS)
    parser.add_argument("--nist", type=console.folder, metavar="FOLDER", help=NIST_HELP)
    parser.add_argument("--seed", type=int, default=1000, help="of the data; default: 1000")
    parser.add_argument("--draws", type=int, default=2000, help="default: 2000")
    parser.add_argument("--details", action="store_true", help="list each fit")
    args = parser.parse_args(argv)
    parts = {
        "peers": partial(peers, args.nist, args.seed, args.quick, args.details),
        "coverage": partial(coverage, args.seed, 10 if args.quick else args.draws),
    }
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        print("\n\n".join(parts[name]() for name in args.parts))


if __name__ == "__main__":
    main()
