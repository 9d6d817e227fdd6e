"""Quadratic programs of Maros and Mészáros, from MATLAB files with P, q, r, A, l and u."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat
from scipy.optimize import Bounds, LinearConstraint

from benchmarks.problems.constrained import Constrained

# The files write an infinite limit as 1e20.
_INFINITE = 1e19


def program(path: Path) -> Constrained:
    """Load a program, whose last rows are its bounds. The start is the origin, within them."""
    data: dict[str, Any] = loadmat(path)
    P, A = (sparse.csr_array(data[name], dtype=float) for name in "PA")
    q, lower, upper = (data[name].ravel().astype(float) for name in "qlu")
    lower[lower < -_INFINITE], upper[upper > _INFINITE] = -np.inf, np.inf
    m, r = A.shape[0] - q.size, float(data["r"].item())
    return Constrained(
        path.stem,
        lambda x: float(x @ (P @ x / 2 + q)) + r,
        lambda x: P @ x + q,
        np.clip(0.0, lower[m:], upper[m:]),
        Bounds(lower[m:], upper[m:]),
        [LinearConstraint(A[:m], lower[:m], upper[:m])],
        lambda x: P,
    )
