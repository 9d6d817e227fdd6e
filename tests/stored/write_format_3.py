"""Write the pickles that later releases must load.

Run it with zols at commit 2dd86ff, on the oldest NumPy and SciPy, whose pickles later ones read.
"""

import gzip
import pickle
import sys

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der

import zols
from zols import estimators, losses, prox


def unfinished(rng, A, b):
    """Give the arguments of a call by each route, its result when cut short, and its minimum."""
    limits = [LinearConstraint([1, 1, 1], 1, 1), NonlinearConstraint(np.linalg.norm, 0, 0.65)]
    valley = {"fun": rosen, "x0": np.zeros(3), "jac": rosen_der}
    parts = [prox.Nuclear(1.0), prox.Shift(prox.L1(0.4), rng.standard_normal((5, 5)))]
    calls = {
        "engine": valley | {"method": "zo-lbfgs"},
        "interior": valley | {"constraints": limits},
        "rounds": valley | {"constraints": limits, "options": {"maxcor": 0}},
        "splitting": {"fun": None, "x0": np.zeros((5, 5)), "prox": parts},
        "loss": {"fun": losses.Logistic(A, b > 0), "x0": np.zeros(4), "prox": prox.L1(0.02)},
    }
    return {
        name: (call, zols.minimize(**call, maxiter=2), zols.minimize(**call).fun)
        for name, call in calls.items()
    }


def main():
    rng = np.random.default_rng(0)
    A, v = rng.standard_normal((40, 4)) * [1, 10, 1, 1], rng.standard_normal((3, 3))
    b = A @ [1, 0.1, 0, 0] + rng.standard_normal(40)
    operators = prox.Pinball(0.3, 0.8), prox.Symmetric(prox.L1(0.2))
    models = (
        losses.Cox(A, np.exp(-b), np.arange(40) % 4 > 0),
        losses.Tweedie(A, np.exp(b / 3), intercept=True, offset=A[:, 2] / 10),
    )
    fitted = (
        estimators.Regressor(alpha=0.1).fit(A, b),
        estimators.RegressorCV(alphas=4, cv=2).fit(A, b),
        estimators.Classifier().fit(A, b > 0),
        estimators.ClassifierCV(alphas=4, cv=2).fit(A, b > 0),
    )
    stored = {
        "data": (A, b, v),
        "operators": [(h, repr(h), h.prox(v, 0.5)) for h in operators],
        "losses": [(f, zols.minimize(f, np.zeros(f.x_shape), prox=prox.L1(0.05))) for f in models],
        "estimators": [(each, each.predict(A)) for each in fitted],
        "unfinished": unfinished(rng, A, b),
    }
    with gzip.GzipFile(sys.argv[1], "wb", mtime=0) as file:
        pickle.dump(stored, file, protocol=4)


if __name__ == "__main__":
    main()
