"""Hessians and Jacobians in each of the libraries' forms of a matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import zols
from tests.api.libraries import need
from zols._api.bridge.entry import LIBRARIES

pytestmark = pytest.mark.filterwarnings("ignore:Sparse .*:UserWarning")

H, C = np.array([[2.0, 1, 0], [1, 4, 0], [0, 0, 8]]), np.array([3.0, -0.5, 1.5])
FORMS = {
    "torch": {
        "dense": lambda t: t,
        "recorded": lambda t: t.requires_grad_(),
        "whole": lambda t: t.long(),
        "half": lambda t: t.bfloat16(),
        "rows": list,
        "sparse": lambda t: t.half().to_sparse(),
        "compressed": lambda t: t.to_sparse_csr(),
        "sparse rows": lambda t: t.to_sparse(1),
    },
    "jax": {
        "dense": lambda t: t,
        "recorded": lambda t: t,
        "whole": lambda t: t.astype("int32"),
        "half": lambda t: t.astype("bfloat16"),
        "rows": list,
        "sparse": lambda t: need("jax.experimental.sparse").BCOO.fromdense(t, nse=7),
        "compressed": lambda t: need("jax.experimental.sparse").BCSR.fromdense(t),
        "sparse rows": lambda t: need("jax.experimental.sparse").BCOO.fromdense(t, n_dense=1),
    },
}
# JAX compiles each conversion to a sparse form.
every_form = pytest.mark.parametrize(
    "form",
    [
        pytest.param(form, marks=[pytest.mark.sweep] * (form in ("compressed", "sparse rows")))
        for form in FORMS["torch"]
    ],
)


@every_form
def test_each_form_of_a_hessian(lib, form):
    given, matrix, centre = FORMS[lib.name][form](lib.array(H)), lib.array(H), lib.array(C)
    read = LIBRARIES[lib.name]().matrix(given)
    assert sparse.issparse(read) == (form in ("sparse", "compressed"))
    assert_allclose(read.toarray() if sparse.issparse(read) else read, H)
    for hess in given, lambda x: given:
        result = zols.minimize(
            lambda x: (x - centre) @ matrix @ (x - centre) / 2, 0 * centre, lib.name, hess=hess
        )
        assert result.success and result.nhev
        assert_allclose(result.x, C, atol=1e-6)


def test_a_sparse_jacobian(lib):
    row, centre = FORMS[lib.name]["sparse"](lib.array(np.ones((1, 3)))), lib.array(C)
    total = {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: row}
    result = zols.minimize(
        lambda x: ((x - centre) ** 2).sum(), 0 * centre, lib.name, constraints=total
    )
    assert_allclose(result.x, C - 1, atol=1e-6)
