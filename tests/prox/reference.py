"""The catalogue's functions, stated again without zols, and helpers for the operators' tests."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft

from tests.prox.catalogue import CATALOGUE, CENTER, DESCENDING, LOWER, UPPER, WEIGHTS, A, B, Q

OPERATORS = {name: (h, shape) for name, h, shape in CATALOGUE}
NON_CONVEX = ["L0", "MCP", "SCAD"]
CONVEX = [name for name in OPERATORS if name not in NON_CONVEX]
REAL_ONLY = ["Pinball", "TV1D", "Box", "NonNegative", "Simplex", "Symmetric", "Orthogonal-set"]


def each(names=OPERATORS):
    """Run a test with the name, the operator and the shape of some entries of the catalogue."""
    cases = [pytest.param(name, *OPERATORS[name], id=name) for name in names]
    return pytest.mark.parametrize(("name", "h", "shape"), cases)


def draw(rng, shape, dtype=float):
    real, imaginary = rng.standard_normal((2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def within(u, lower, upper):
    places = list(np.ndindex(u.shape))
    above = [u[i] >= lower[i] for i in places if lower[i] > -np.inf]
    return above + [u[i] <= upper[i] for i in places if upper[i] < np.inf]


def l1(u, weight):
    return cp.sum(cp.multiply(weight, cp.abs(u)))


def l2(u):
    return cp.norm(cp.abs(u), 2)


def real(u):
    return cp.real(u) if u.is_complex() else u


def nuclear(u):
    if not u.is_complex():
        return cp.normNuc(u)
    # The real form of a complex matrix has each of its singular values twice.
    return cp.normNuc(cp.bmat([[cp.real(u), -cp.imag(u)], [cp.imag(u), cp.real(u)]])) / 2


def sorted_l1(u):
    drops = -np.diff(DESCENDING, append=0)
    return [drop * cp.sum_largest(cp.abs(u), k + 1) for k, drop in enumerate(drops[:-1])] + [
        l1(u, drops[-1])
    ]


def cosines(n):
    return fft.dct(np.eye(n), norm="ortho", axis=0)


# Each gives the terms to add up and the constraints, in one list.
FORMULAS = {
    "L1": lambda u: [l1(u, 0.7)],
    "L1-weights": lambda u: [l1(u, WEIGHTS)],
    "ElasticNet": lambda u: [l1(u, WEIGHTS), 0.2 * cp.sum_squares(cp.abs(u))],
    "Pinball": lambda u: [WEIGHTS @ (0.8 * cp.pos(u) + 0.2 * cp.neg(u))],
    "L2": lambda u: [1.2 * l2(u)],
    "LInf": lambda u: [1.5 * cp.max(cp.abs(u))],
    "SortedL1": sorted_l1,
    "GroupL1": lambda u: [0.8 * l2(u[[0, 4]]), 1.3 * l2(u[[1, 2, 5]])],
    "GroupL1-axis": lambda u: [0.9 * l2(u[:, j]) for j in range(3)],
    "SparseGroupL1": lambda u: [l1(u, 0.3), 0.6 * l2(u[:2]), 0.6 * l2(u[2:5])],
    "TV1D": lambda u: [0.6 * cp.tv(u)],
    "Nuclear": lambda u: [0.8 * nuclear(u)],
    "Box": lambda u: within(u, LOWER, UPPER),
    "NonNegative": lambda u: [u >= 0],
    "L1Ball": lambda u: [l1(u, 1) <= 2],
    "L2Ball": lambda u: [l2(u) <= 1.5],
    "Simplex": lambda u: [u >= 0, cp.sum(u) == 2],
    "HalfSpace": lambda u: [CENTER @ real(u) <= -0.5],
    "Affine": lambda u: [A[:2] @ u == B[:2]],
    "PSDCone": lambda u: [u == u.H, u >> 0],
    "Symmetric": lambda u: [u == u.T, l1(u, 0.4)],
    "Blocks": lambda u: [l1(u[:2], 0.5), l2(u[[2, 3, 5]]) <= 1],
    "Blocks-matrix": lambda u: [0.7 * l2(u[:, 0]), 0.9 * cp.max(cp.abs(u[:, 2]))],
    "Shift": lambda u: [l1(u - CENTER, 0.7)],
    "Shift-set": lambda u: [l2(u - CENTER) <= 1.5],
    "Orthogonal": lambda u: [l1(Q @ u, 0.7)],
    "Orthogonal-set": lambda u: [Q @ u >= 0],
    "Orthogonal-pair": lambda u: [l1(cosines(2) @ u @ cosines(3).T, 0.7)],
    "Custom": lambda u: [cp.sum_squares(cp.abs(u)) / 2],
}


def variable_like(v):
    if np.iscomplexobj(v):
        return cp.Variable(v.shape, complex=True)
    return cp.Variable(v.shape)


def split(parts):
    constraints = [part for part in parts if isinstance(part, cp.constraints.Constraint)]
    terms = [part for part in parts if not isinstance(part, cp.constraints.Constraint)]
    return sum(terms, cp.Constant(0)), constraints


def solve(formula, v, step):
    """Compute a prox with an interior-point method."""
    u = variable_like(v)
    value, constraints = split(formula(u))
    parts = [cp.real(u - v), cp.imag(u - v)] if u.is_complex() else [u - v]
    objective = cp.Minimize(step * value + sum(map(cp.sum_squares, parts)) / 2)
    cp.Problem(objective, constraints).solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    return u.value


def evaluate(formula, x):
    u = variable_like(x)
    value, constraints = split(formula(u))
    u.value = x
    inside = all(np.max(constraint.violation()) < 1e-9 for constraint in constraints)
    return float(value.value) if inside else np.inf
