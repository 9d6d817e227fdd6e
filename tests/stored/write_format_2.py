"""Write the pickles that later releases must load.

Run it with zols at commit 9e1f560, on the oldest NumPy and SciPy, whose pickles later ones read.
"""

import gzip
import pickle
import sys

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der
from scipy.sparse.linalg import aslinearoperator

import zols
from zols import losses, prox


def operators(rng):
    K, v = rng.standard_normal((3, 4)), rng.standard_normal(4)
    terms = [
        prox.Composed(prox.L1(0.1), K),
        prox.Composed(prox.L2Ball(0.3), sparse.csr_array(K)),
        prox.Composed(prox.Shift(prox.L2(0.2), K[:, 0]), aslinearoperator(K)),
        prox.Composed([prox.L1(0.1), prox.Box(-0.5, 0.5)], K),
        prox.TotalVariation(0.1, shape=(2, 2)),
        prox.Shift([prox.L1(0.1), prox.L2(0.1)], 0.1 * v),
        prox.Blocks([(slice(3), [prox.L1(0.1), prox.TV1D(0.1)]), (3, prox.NonNegative())]),
    ]
    return v, [(h, repr(h), h.prox(v, 0.5), h(h.prox(v, 0.5))) for h in terms]


def used_losses(rng):
    """Give losses that have been fitted, and so have learnt about their columns."""
    A, b = rng.standard_normal((30, 4)) * [1, 10, 100, 1] + [0, 0, 0, 2000], rng.normal(size=30)
    models = [
        losses.LeastSquares(A, b, intercept=True),
        losses.LeastSquares(sparse.csc_array(A), b, sample_weight=np.arange(30)),
        losses.LeastSquares(aslinearoperator(A[:, :2]), b, ridge=0.1),
        losses.Huber(A, b, delta=0.5, intercept=True),
        losses.Poisson(A, np.arange(30) % 3, intercept=True),
        losses.Logistic(A, b > 0, ridge=0.1, intercept=True),
        losses.Multinomial(A, np.arange(30) % 3, ridge=0.1, intercept=True),
    ]
    fits = [zols.minimize(loss, np.zeros(loss.x_shape), prox=prox.L1(0.05)) for loss in models]
    return [(loss, fit, loss.grad(fit.x / 2)) for loss, fit in zip(models, fits, strict=True)]


def inverses(rng, models):
    """Give a result with each kind of ``hess_inv``, and the matrix that it stood for."""
    tall, wide = rng.standard_normal((50_000, 6)), rng.standard_normal((400, 600))
    squares, logistic = models[0][0], models[5][0]
    calls = {
        "function": (rosen, np.zeros(3), rosen_der),
        "loss": (logistic, np.zeros(5)),
        "squares": (squares, np.zeros(5)),
        "gram": (losses.LeastSquares(tall, tall.sum(axis=1), intercept=True), np.zeros(7)),
        "working set": (losses.Logistic(wide, wide[:, 0] > 0), np.zeros(600), None, prox.L1(0.1)),
    }
    results = {name: zols.zo_lbfgs(*call, history=True) for name, call in calls.items()}
    assert b"gram" in pickle.dumps(results["gram"])
    return {name: (r, r.hess_inv @ np.eye(r.x.size, 3)) for name, r in results.items()}


def main():
    rng = np.random.default_rng(0)
    (v, terms), models = operators(rng), used_losses(rng)
    squares = models[0][0]
    limits = [LinearConstraint([1, 1, 1], 1, 1), NonlinearConstraint(np.linalg.norm, 0, 0.65)]
    nest = {"w": np.zeros((2, 1)), "more": [np.zeros(1, np.float32), 0.0]}
    image = np.repeat([[0.0, 0.0, 4.0, 4.0]], 4, axis=0) + rng.standard_normal((4, 4))
    denoising = losses.LeastSquares(np.eye(16), image.ravel())
    variation = prox.TotalVariation(0.05, shape=(4, 4))
    stored = {
        "v": v,
        "operators": terms,
        "losses": models,
        "inverses": inverses(rng, models),
        "constrained": (
            limits,
            zols.minimize(rosen, np.zeros(3), rosen_der, bounds=[(0.1, 1)], constraints=limits),
        ),
        "cut short": zols.minimize(rosen, np.zeros(3), rosen_der, constraints=limits, maxiter=2),
        "sum": (denoising, variation, zols.minimize(denoising, np.zeros(16), prox=variation)),
        "nest": zols.zo_lbfgs(lambda p: ((p["w"] - 1) ** 2).sum() + (p["more"][1] - 2) ** 2, nest),
        "path": zols.path(squares, np.zeros(5), prox=[prox.L1(), prox.NonNegative()], n_weights=3),
        "nested path": zols.path(
            lambda p: ((p["w"] - v) ** 2).sum() / 2, {"w": 0 * v}, prox={"w": prox.L1}, n_weights=3
        ),
        "functions": (zols.minimize, zols.zo_agd, zols.zo_gd, zols.zo_lbfgs, zols.path, zols.plot),
    }
    with gzip.GzipFile(sys.argv[1], "wb", mtime=0) as file:
        pickle.dump(stored, file, protocol=4)


if __name__ == "__main__":
    main()
