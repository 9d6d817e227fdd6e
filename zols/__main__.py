"""A demonstration: fit a sparse model to seeded data, directly and through SciPy."""

import numpy as np
import scipy.optimize

import zols
from zols._base.types import Array


def main() -> None:
    """Run the demonstration."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((100, 300))
    truth = np.zeros(300)
    truth[[3, 42, 111, 200, 271]] = 3.0, -2.0, 1.5, -4.0, 2.5
    b = A @ truth + 0.1 * rng.standard_normal(100)

    def fun(x: Array) -> float:
        return float(np.mean((A @ x - b) ** 2) / 2)

    def jac(x: Array) -> Array:
        return A.T @ (A @ x - b) / len(b)

    x0, h = np.zeros(300), zols.prox.L1(0.15)
    results = {
        "zols.minimize(...)": zols.minimize(fun, x0, jac, prox=h),
        "scipy.optimize.minimize(..., method=zols.minimize)": scipy.optimize.minimize(
            fun, x0, jac=jac, method=zols.minimize, options={"prox": h}
        ),
        "zols.minimize(..., maxcor=0)": zols.minimize(fun, x0, jac, h, maxcor=0),
    }
    print(f"A lasso with 100 samples and 300 features, of which 5 matter; prox={h}")
    for call, result in results.items():
        print(f"\n{call}\n  {result.message}")
        print(
            f"  F = {result.fun:.9f}, optimality {result.optimality:.1e}, "
            f"{result.nit} iterations, {result.nfev + result.njev} calls"
        )
    print("\nfeature    true  fitted")
    kept = np.flatnonzero(np.logical_or(result.x, truth))
    for i in kept:
        print(f"{i:7d} {truth[i]:7.2f} {result.x[i]:7.2f}")
    print(f"The other {x0.size - kept.size} coefficients are exactly zero.")


if __name__ == "__main__":
    main()
