"""Small instances of every public operator and rule.

``CATALOGUE`` lists ``(name, operator, shape of a real x)``. Every operator can be pickled.
"""

from functools import partial

import numpy as np
from scipy import fft

from zols import prox

WEIGHTS = np.array([0.5, 0.0, 1.5, 0.2, 1.0, 0.7])
DESCENDING = np.array([1.5, 1.0, 1.0, 0.6, 0.3, 0.1])
CENTER = np.array([1.0, -2.0, 0.5, 0.0, 3.0, -0.3])
LOWER = np.array([-1.0, 0.0, -np.inf, 0.5, -2.0, 0.25])
UPPER = np.array([1.0, np.inf, -0.5, 2.0, 0.0, 0.25])
GROUPS = [[4, 0], [1, 5, 2]]
# The third equation is the sum of the others.
A = np.array([[1.0, 1, 1, 1, 1, 1], [1, -1, 2, 0, 0, 3], [2, 0, 3, 1, 1, 4]])
B = np.array([1.0, -0.5, 0.5])
Q = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
COSINES = partial(fft.dctn, norm="ortho"), partial(fft.idctn, norm="ortho")


def ridge_prox(v, step):
    return v / (1 + step)


def ridge_value(x):
    return np.sum(np.abs(x) ** 2) / 2


CATALOGUE = [
    ("L1", prox.L1(0.7), (6,)),
    ("L1-weights", prox.L1(WEIGHTS), (6,)),
    ("ElasticNet", prox.ElasticNet(WEIGHTS, 0.4), (6,)),
    ("Pinball", prox.Pinball(WEIGHTS, 0.8), (6,)),
    ("L2", prox.L2(1.2), (6,)),
    ("LInf", prox.LInf(1.5), (6,)),
    ("SortedL1", prox.SortedL1(DESCENDING), (6,)),
    ("GroupL1", prox.GroupL1([0.8, 1.3], GROUPS), (6,)),
    ("GroupL1-axis", prox.GroupL1(0.9, 0, shape=(2, 3)), (2, 3)),
    ("SparseGroupL1", prox.SparseGroupL1(0.3, 0.6, [[0, 1], [2, 3, 4]]), (6,)),
    ("TV1D", prox.TV1D(0.6), (6,)),
    ("Nuclear", prox.Nuclear(0.8, shape=(3, 2)), (3, 2)),
    ("L0", prox.L0(0.4), (6,)),
    ("MCP", prox.MCP(0.7, 3.0), (6,)),
    ("SCAD", prox.SCAD(0.5, 3.7), (6,)),
    ("Box", prox.Box(LOWER, UPPER), (6,)),
    ("NonNegative", prox.NonNegative(), (6,)),
    ("L1Ball", prox.L1Ball(2.0), (6,)),
    ("L2Ball", prox.L2Ball(1.5), (6,)),
    ("Simplex", prox.Simplex(2.0), (6,)),
    ("HalfSpace", prox.HalfSpace(CENTER, -0.5), (6,)),
    ("Affine", prox.Affine(A, B), (6,)),
    ("PSDCone", prox.PSDCone(shape=(3, 3)), (3, 3)),
    ("Symmetric", prox.Symmetric(prox.L1(0.4), shape=(3, 3)), (3, 3)),
    ("Blocks", prox.Blocks([(slice(0, 2), prox.L1(0.5)), ([5, 2, 3], prox.L2Ball(1.0))]), (6,)),
    (
        "Blocks-matrix",
        prox.Blocks([(np.s_[:, 0], prox.L2(0.7)), (np.s_[:, 2], prox.LInf(0.9))], shape=(2, 3)),
        (2, 3),
    ),
    ("Shift", prox.Shift(prox.L1(0.7), CENTER), (6,)),
    ("Shift-set", prox.Shift(prox.L2Ball(1.5), CENTER), (6,)),
    ("Orthogonal", prox.Orthogonal(prox.L1(0.7), Q), (6,)),
    ("Orthogonal-set", prox.Orthogonal(prox.NonNegative(), Q), (6,)),
    ("Orthogonal-pair", prox.Orthogonal(prox.L1(0.7), COSINES, shape=(2, 3)), (2, 3)),
    ("Custom", prox.Custom(ridge_prox, ridge_value, separable=True), (6,)),
]
