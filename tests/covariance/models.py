"""Likelihoods whose Hessians are known in closed form."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.special import expit


class Logit:
    """A logistic model with an intercept, last, on columns in the given units and origins."""

    def __init__(self, units=(1, 1, 1), origins=(0, 0, 0), seed=0, rows=300):
        rng = np.random.default_rng(seed)
        self.Z = np.column_stack([rng.standard_normal((rows, len(units))), np.ones(rows)])
        self.y = 1.0 * (self.Z @ rng.uniform(0.3, 1, len(units) + 1) > rng.logistic(size=rows))
        # The model is fitted on the standard columns Z, and A = Z @ T.
        T = np.diag([*units, 1.0])
        T[-1, :-1] = origins
        self.A, back, u = self.Z @ T, np.linalg.inv(T), np.zeros(len(T))
        for _ in range(20):
            p = expit(self.Z @ u)
            inverse = np.linalg.inv(self.Z.T * p * (1 - p) @ self.Z)
            u -= inverse @ self.Z.T @ (p - self.y)
        self.x, self.covariance = back @ u, back @ inverse @ back.T

    def fun(self, x):
        z = self.A @ x
        return np.sum(np.log1p(np.exp(z)) - self.y * z)

    def jac(self, x):
        return (expit(self.A @ x) - self.y) @ self.A

    def hess(self, x):
        p = expit(self.A @ x)
        return self.A.T * p * (1 - p) @ self.A


def on_face(hessian, normals):
    """Invert a Hessian on the directions that the normals do not feel."""
    Z = linalg.null_space(np.atleast_2d(normals))
    Z[np.abs(Z).max(axis=1) < 1e-14] = 0
    return Z @ np.linalg.inv(Z.T @ hessian @ Z) @ Z.T


def assert_same(found, expected, tolerance=1e-5):
    """Compare covariances in units of the standard errors. Zeros must be exact."""
    errors = np.sqrt(expected.diagonal())
    held = errors == 0
    assert not found[held].any() and not found[:, held].any()
    units = np.outer(errors, errors) + held + held[:, None]
    assert_allclose(found / units, expected / units, rtol=0, atol=tolerance)
    assert_allclose(found, found.T, rtol=1e-12)
