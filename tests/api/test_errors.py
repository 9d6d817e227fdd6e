"""Each refusal names the argument, and the remedy where there is one."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import zols
from tests.helpers import C, bowl, every_method

FUN, JAC = bowl(C)
COMPLEX = np.zeros(2, complex)

REFUSED = [
    ({"x0": [0, np.nan]}, ValueError, "x0 contains NaN.*finite"),
    ({"x0": [0, np.inf]}, ValueError, "x0"),
    ({"x0": []}, ValueError, "x0 is empty"),
    ({"x0": "ab"}, TypeError, "x0"),
    ({"x0": None}, TypeError, "x0"),
    ({"x0": [[1], [1, 2]]}, TypeError, "x0"),
    ({"fun": 3}, TypeError, "fun must be callable"),
    ({"fun": JAC}, ValueError, "fun must return a scalar.*Sum"),
    ({"fun": lambda x: (FUN(x), JAC(x))}, ValueError, "jac=True"),
    ({"fun": lambda x: None}, TypeError, "fun must return"),
    ({"fun": lambda x: 1j}, ValueError, "fun must return a real"),
    ({"jac": True}, ValueError, r"pair \(value, gradient\)"),
    ({"jac": "4-point"}, ValueError, "jac must be.*3-point"),
    ({"jac": C}, ValueError, "jac must be"),
    ({"jac": lambda x: np.ones(3)}, ValueError, r"jac must return the shape.*\(2,\).*\(3,\)"),
    ({"jac": lambda x: 1.0}, ValueError, "jac must return the shape"),
    ({"jac": lambda x: None}, TypeError, "jac must return"),
    ({"jac": lambda x: [x[:1], x[1], x]}, TypeError, "jac must return"),
    ({"jac": lambda x: x + 1j}, ValueError, "complex gradient for a real x0"),
    ({"jac": "cs", "x0": COMPLEX}, ValueError, "real x0"),
    ({"prox": 0.1}, TypeError, "prox must be"),
    ({"prox": zols.prox.NonNegative}, TypeError, "instance"),
    ({"prox": lambda v, step: v[:1]}, ValueError, "prox must return the shape"),
    ({"prox": zols.prox.L1([1, 2, 3])}, ValueError, "weight has shape"),
    ({"prox": zols.prox.L1(1), "options": {"prox": zols.prox.L1(2)}}, ValueError, "twice"),
    ({"bounds": [(0, 1), (2, 1)]}, ValueError, r"bounds\[1\].*exceed"),
    ({"bounds": Bounds(np.inf, np.inf)}, ValueError, r"bounds\[0\]"),
    ({"bounds": [(0, 1)] * 3}, ValueError, "bounds has 3 entries but x0 has 2"),
    ({"bounds": []}, ValueError, "bounds has 0"),
    ({"bounds": (0, 1, 2)}, TypeError, "pairs"),
    ({"bounds": [(0, 1)], "x0": COMPLEX}, ValueError, "bounds.*complex"),
    ({"constraints": {"type": "equal", "fun": FUN}}, ValueError, "type.*constraints"),
    ({"constraints": [LinearConstraint(C, 1, 0)]}, ValueError, "constraints.*lower"),
    ({"method": "L-BFGS-B"}, ValueError, "method must be one of 'zo-agd'"),
    ({"method": 3}, ValueError, "method"),
    ({"callback": 3}, TypeError, "callback"),
    ({"options": [1]}, TypeError, "options"),
    ({"maxiter": "5"}, TypeError, "maxiter"),
    ({"jac": None, "eps": [1, 2, 3]}, ValueError, "eps"),
    ({"jac": None, "eps": 0}, ValueError, "eps"),
]
OUT_OF_RANGE = {"gtol": -1, "tol": np.nan, "maxiter": -1, "maxfun": 0, "maxtime": -1}
OUT_OF_RANGE |= {"maxcor": -1}
OUT_OF_RANGE |= {"maxls": 0, "step0": 0, "shrink": 1, "growth": 0.5, "workers": 0, "ftol": -1}
OUT_OF_RANGE |= {"variant": "book", "finite_diff": "5-point", "restart": "never"}
REFUSED += [({name: value}, ValueError, f"{name} must") for name, value in OUT_OF_RANGE.items()]


@every_method
@pytest.mark.parametrize(("keywords", "kind", "words"), REFUSED, ids=[row[2] for row in REFUSED])
def test_refused(method, keywords, kind, words):
    with pytest.raises(kind, match=words):
        zols.minimize(**{"fun": FUN, "x0": [0, 0], "jac": JAC, "method": method} | keywords)


@pytest.mark.parametrize("empty", [(), [], None, {}])
def test_empty_constraints_are_accepted(empty):
    assert zols.minimize(FUN, [0, 0], JAC, constraints=empty).success
