"""Small data in raw units, for each kind of target."""

import numpy as np

RNG = np.random.default_rng(0)
Z = RNG.standard_normal((150, 5))
UNITS = np.array([1.0, 30.0, 0.01, 1.0, 1.0])
X = Z * UNITS + [2000, 100, 0, 0, 5]
SIGNAL = Z @ [1.0, -0.7, 0.5, 0.0, 0.0]
REAL = SIGNAL + 10 + RNG.standard_normal(150)
COUNTS = RNG.poisson(np.exp(SIGNAL / 2))
AMOUNTS = RNG.gamma(COUNTS, 100.0)
TWO = np.where(SIGNAL + RNG.logistic(size=150) > 0.5, "yes", "no")
THREE = np.array(["a", "b", "c"])[(Z[:, :3] + RNG.gumbel(size=(150, 3))).argmax(axis=1)]
WEIGHTS = RNG.integers(0, 4, 150).astype(float)
OFFSET = RNG.normal(0, 0.5, 150)
TARGETS = {"squared": REAL, "huber": REAL, "quantile": REAL, "poisson": COUNTS, "tweedie": AMOUNTS}
NAMES = ["year", "price", "rate", "noise", "other"]


def assert_same_fit(model, expected, atol=1e-6):
    np.testing.assert_allclose(model.coef_, expected.coef_, rtol=1e-5, atol=atol)
    np.testing.assert_allclose(model.intercept_, expected.intercept_, rtol=1e-5, atol=10 * atol)
