"""Interior-point solvers: IPOPT through CasADi, and PIQP."""

import time
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.problems.arrays import Array
from benchmarks.problems.constrained import Constrained


def ipopt(model: Any, seconds: float, **options: Any) -> tuple[Array, bool, float]:
    """Give IPOPT's point, its verdict, and the processor time of the solve without the set-up."""
    import casadi

    settings = {"print_level": 0, "sb": "yes", "max_cpu_time": seconds, **options}
    solver = casadi.nlpsol(
        "solver",
        "ipopt",
        {"x": model.x, "f": model.f, "g": model.c},
        {"ipopt": settings, "print_time": False, "show_eval_warnings": False},
    )
    began = time.process_time()
    x = solver(**model.data)["x"]
    return np.ravel(x), bool(solver.stats()["success"]), time.process_time() - began


def piqp(problem: Constrained) -> tuple[Array, bool, float]:
    """Give the same for PIQP, on a quadratic program."""
    from piqp import PIQP_SOLVED, SparseSolver

    assert problem.hess is not None
    (rows,), zero, bounds = problem.constraints, np.zeros(problem.x0.size), problem.bounds
    A, equal, solver = sparse.csr_matrix(rows.A), rows.lb == rows.ub, SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
    began = time.process_time()
    solver.setup(
        sparse.csc_matrix(problem.hess(zero)),
        problem.jac(zero),
        *(A[equal].tocsc(), rows.lb[equal]),
        *(A[~equal].tocsc(), rows.lb[~equal], rows.ub[~equal]),
        *(bounds.lb, bounds.ub),
    )
    solved = solver.solve() == PIQP_SOLVED
    return np.array(solver.result.x), solved, time.process_time() - began
