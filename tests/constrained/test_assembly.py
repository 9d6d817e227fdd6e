"""Sparse matrices that are refilled, and the user's matrices that go into them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import NonlinearConstraint

import zols
from zols._base.assembly import Assembly
from zols._base.bordered import Bordered, Pattern
from zols._base.entries import Entries


def test_an_assembly_follows_its_entries_wherever_they_go():
    rng, assembly, made = np.random.default_rng(0), Assembly((5, 7)), []
    for count in (0, 6, 6, 20, 3, 0, 40):
        rows, columns = rng.integers(5, size=count), rng.integers(7, size=count)
        for _ in range(2):
            values, expected = rng.standard_normal(count), np.zeros((5, 7))
            np.add.at(expected, (rows, columns), values)
            made.append((assembly.matrix(Entries(rows, columns, values, (5, 7))), expected))
        assert made[-1][0].indices is made[-2][0].indices
    for matrix, expected in made:
        assert_allclose(matrix.toarray(), expected, atol=1e-14)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csr_matrix, sparse.coo_array, np.array])
@pytest.mark.parametrize("n", [10, 200])
def test_patterns_that_change_and_a_row_without_limits(form, n):
    # Each pair goes to the nearest point of the unit disc, but for the first, which has no limit.
    target, rows = np.tile([3.0, 4.0], n // 2), np.arange(n) // 2

    def jac(x):
        # Zeros are not stored, and the start is zero.
        J = np.zeros((n // 2, n))
        J[rows, np.arange(n)] = 2 * x
        return form(J)

    discs = NonlinearConstraint(
        lambda x: np.bincount(rows, x * x),
        -np.inf,
        np.r_[np.inf, np.ones(n // 2 - 1)],
        jac,
        lambda x, v: form(np.diag(2 * v[rows])),
    )
    fun, gradient = lambda x: (x - target) @ (x - target), lambda x: 2 * (x - target)
    given = {"hess": lambda x: form(2 * np.eye(n)), "constraints": discs}
    result = zols.minimize(fun, np.zeros(n), gradient, **given)
    assert result.success
    assert_allclose(result.x, np.r_[3, 4, target[2:] / 5], atol=1e-8)


def test_a_users_matrix_with_duplicates_stays_as_it_is():
    n = 200
    # Each diagonal entry is stored as two halves.
    H = sparse.csr_array((np.ones(2 * n), np.arange(2 * n) // 2, 2 * np.arange(n + 1)), (n, n))
    before = [each.copy() for each in (H.data, H.indices, H.indptr)]
    total = {"type": "eq", "fun": lambda x: x.sum() - n}
    result = zols.minimize(lambda x: x @ x, np.zeros(n), lambda x: 2 * x, hess=H, constraints=total)
    assert result.success and result.nit <= 2
    assert_allclose(result.x, 1, atol=1e-9)
    for now, then in zip((H.data, H.indices, H.indptr), before, strict=True):
        assert_array_equal(now, then)


@pytest.mark.parametrize("seed", range(20))
def test_a_zero_pivot_gives_the_right_inertia_or_none(seed):
    rng = np.random.default_rng(seed)
    beside, diagonal = rng.choice([-1.0, 1.0], 29), rng.choice([-1.0, 1.0], 30)
    K = sparse.coo_array(sparse.diags_array([beside, beside], offsets=[-1, 1]))
    matrix = Bordered(Pattern(K.row, K.col, 30), K.data, np.zeros((30, 0)), np.zeros(0))
    for shift in 0, 0.01:
        values = np.linalg.eigvalsh(K.toarray() + np.diag(diagonal + shift))
        try:
            positive = matrix.factor(diagonal + shift, np.ones(30), False, True)[1]
        except np.linalg.LinAlgError:
            assert not shift
        else:
            assert positive == np.count_nonzero(values > 0)
