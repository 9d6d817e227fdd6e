"""`zols.least_squares`: SciPy's arguments and fields, and what goes beyond them."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import zols
from benchmarks.problems.mgh import mgh_problems
from benchmarks.problems.sparse_fits import bundle, reaction
from zols.prox import L1, Composed, L2Ball, NonNegative, Simplex

T = np.linspace(0, 4, 40)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + 0.05 * np.sin(37 * T)
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 6)), RNG.standard_normal(30)


def decay(p, y=Y):
    return p[0] * np.exp(-p[1] * T) + p[2] - y


def slopes(p, y=Y):
    return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(T.size)]


JACS = {
    "2-point": "2-point",
    "3-point": "3-point",
    "cs": "cs",
    "dense": slopes,
    "sparse": lambda p: sparse.csr_matrix(slopes(p)),
    "operator": lambda p: aslinearoperator(slopes(p)),
}


def dense(J):
    return J if isinstance(J, np.ndarray) else J @ np.eye(J.shape[1])


def test_it_takes_scipys_arguments_in_their_order():
    ours, theirs = (inspect.signature(m.least_squares).parameters for m in (zols, optimize))
    assert list(ours)[: len(theirs)] == list(theirs)


@pytest.mark.parametrize("loss", ["linear", "huber", "soft_l1", "cauchy", "arctan"])
@pytest.mark.parametrize("jac", JACS)
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), ([0, 0, 0], [2.2, 5, 5])], ids=str)
@pytest.mark.each_pair
def test_its_fields_are_scipys(jac, loss, bounds):
    given = {"bounds": bounds, "loss": loss, "f_scale": 0.04}
    result = zols.least_squares(decay, [2, 1, 0.4], JACS[jac], **given)
    peer = optimize.least_squares(decay, [2, 1, 0.4], slopes, **given, **TIGHT)
    assert result.success and result.status > 0
    assert result.cost == pytest.approx(peer.cost, rel=1e-9)
    for name in "x", "fun", "active_mask":
        assert_allclose(result[name], peer[name], atol=1e-6)
    assert_allclose(result.grad, peer.grad, atol=1e-4)
    assert_allclose(dense(result.jac), peer.jac, atol=1e-3)


@pytest.mark.parametrize("problem", mgh_problems(), ids=lambda each: each.name)
@pytest.mark.parametrize("jac", ["2-point", "cs"])
def test_the_problems_of_more_garbow_and_hillstrom(problem, jac):
    with np.errstate(all="ignore"):
        result = zols.least_squares(problem.residuals, problem.x0, jac)
    assert result.success and 2 * result.cost <= problem.minimum + problem.floor
    # Brown and Dennis's has large residuals, on which Gauss–Newton steps alone take hundreds.
    assert result.nit < 100


def test_calls_stay_within_the_bounds_are_counted_and_never_repeat():
    seen, bounds, x0 = [], optimize.Bounds([0, 1.4, 0.5], [2, 5, 0.5]), np.array([2.0, 5, 0.5])

    def fun(p):
        seen.append(p.copy())
        return decay(p)

    for jac in "2-point", "3-point", slopes:
        seen.clear()
        result = zols.least_squares(fun, x0, jac, bounds)
        assert result.success and result.x.tolist() == [2, 1.4, 0.5]
        assert (bounds.lb <= seen).all() and (bounds.ub >= seen).all()
        assert np.diff(seen, axis=0).any(axis=1).all()
        assert (result.nfev == len(seen)) == callable(jac)
    assert x0.tolist() == [2, 5, 0.5]


def test_args_kwargs_workers_and_a_callable_loss():
    def huber(z):
        root = np.sqrt(np.maximum(z, 1))
        return [np.where(z > 1, 2 * root - 1, z), 1 / root, -0.5 * (z > 1) / root**3]

    mapped = []

    def workers(fun, points):
        return mapped.append(len(points)) or map(fun, points)

    expected = zols.least_squares(decay, [1, 1, 0], loss="huber", f_scale=0.02, args=[2 * Y]).x
    for given in {"kwargs": {"y": 2 * Y}, "jac": slopes}, {"args": (2 * Y,), "workers": workers}:
        result = zols.least_squares(decay, [1, 1, 0], loss=huber, f_scale=0.02, **given)
        assert_allclose(result.x, expected, rtol=1e-6)
    assert 3 in mapped
    assert zols.least_squares(decay, [1, 1, 0], workers=2).success


def test_budgets_callbacks_and_tolerances(capsys):
    first = zols.least_squares(decay, [1, 1, 0], max_nfev=1, verbose=1)
    assert (first.status, first.nfev, first.x.tolist()) == (0, 1, [1, 1, 0])
    assert_allclose(first.jac, slopes(first.x), atol=1e-6)
    assert "max_nfev" in capsys.readouterr().out
    seen = []

    def watch(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 2:
            raise StopIteration

    stopped = zols.least_squares(decay, [1, 1, 0], callback=watch)
    assert stopped.status == -2 and not stopped.success and stopped.cost == seen[-1].cost
    assert_array_equal(seen[0].fun, decay(seen[0].x))
    assert zols.least_squares(decay, [1, 1, 0], callback=lambda x: True).nit == 1
    assert zols.least_squares(decay, [1, 1, 0], maxtime=0).status == 0
    whole = zols.least_squares(decay, [1, 1, 0], ftol=None, xtol=None, gtol=None)
    for unit in 1e-6, 1e6:
        loose = zols.least_squares(lambda p, u=unit: u * decay(p), [1, 1, 0], ftol=1e-2)
        assert loose.success and loose.nit < whole.nit and loose.cost < 1.01 * unit**2 * whole.cost


@pytest.mark.parametrize("form", [None, np.array, sparse.csr_array, aslinearoperator])
def test_complex_residuals(form):
    C, d = A + 1j * A[::-1], B + 2j * B[::-1]
    jac = "2-point" if form is None else lambda x: form(C)
    result = zols.least_squares(lambda x: C @ x - d, np.zeros(6), jac)
    assert result.success
    assert_allclose(result.x, np.linalg.solve((C.conj().T @ C).real, (C.conj().T @ d).real), 1e-6)
    assert_allclose(result.fun, C @ result.x - d)
    assert_allclose(dense(result.jac), C, atol=1e-5)


@pytest.mark.parametrize("jac", ["2-point", "dense", "sparse", "operator"])
def test_an_l1_term_gives_exact_zeros(jac):
    Q, forms = np.linalg.qr(A)[0], {"sparse": sparse.csr_array, "operator": aslinearoperator}
    J = forms.get(jac, np.array)(Q)
    jac = jac if jac == "2-point" else lambda x: J
    result = zols.least_squares(lambda x: Q @ x - B, np.ones(6), jac, prox=L1(0.7))
    expected = np.sign(B @ Q) * np.maximum(np.abs(B @ Q) - 0.7, 0)
    assert result.success and 0 < np.count_nonzero(expected) < 6
    assert_allclose(result.x, expected, rtol=1e-6)
    assert result.penalty == pytest.approx(0.7 * np.abs(expected).sum())
    assert result.cost == pytest.approx(result.fun @ result.fun / 2)


ROW = {"type": "eq", "fun": lambda p: p[0] + p[2] - 2.8}
CURVED = optimize.NonlinearConstraint(lambda p: p[0] * p[1], -np.inf, 2.5)


@pytest.mark.parametrize("jac", ["2-point", "dense", "sparse", "operator"])
@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
@pytest.mark.parametrize(
    "terms",
    [
        {"prox": L1(1.0)},
        {"prox": NonNegative()},
        {"prox": Simplex(4)},
        {"prox": L2Ball(2)},
        {"prox": [L1(0.1), Composed(L1(1.0), np.diff(np.eye(3), axis=0))]},
        {"prox": lambda v, step: v.clip(max=2)},
        {"constraints": ROW},
        {"constraints": [ROW, CURVED]},
        {"constraints": CURVED, "prox": L1(0.3)},
    ],
    ids=range(9),
)
@pytest.mark.each_pair
def test_penalties_and_constraints_end_where_minimize_does(terms, jac, loss):
    def cost(p):
        z = decay(p) ** 2 / 0.01
        return 0.005 * np.sum(z if loss == "linear" else 2 * np.sqrt(1 + z) - 2)

    expected = zols.minimize(cost, [1, 1, 0], **terms)
    result = zols.least_squares(decay, [1, 1, 0], JACS[jac], loss=loss, f_scale=0.1, **terms)
    assert expected.success and result.success
    assert result.cost + (result.penalty or 0) == pytest.approx(expected.fun, rel=1e-8)
    assert ("multipliers" in result) == ("multipliers" in expected)


@pytest.mark.parametrize("make", [bundle, reaction])
@pytest.mark.parametrize("pattern", [False, True])
def test_sparse_problems(make, pattern):
    problem, calls = make(300), []
    J = problem.jac(problem.x0 + 1)
    given = {"jac_sparsity": J != 0} if pattern else {"jac": problem.jac}
    result = zols.least_squares(lambda x: calls.append(0) or problem.fun(x), problem.x0, **given)
    step = np.linalg.lstsq(problem.jac(result.x).toarray(), result.fun, rcond=1e-10)[0]
    assert result.success and sparse.issparse(result.jac)
    assert np.abs(step).max() < 1e-5
    assert len(calls) < 40 * result.njev


def test_a_trial_into_nan_is_shortened():
    with np.errstate(invalid="ignore"):
        result = zols.least_squares(lambda x: np.log(x) - [-20, 3], [1, 1])
    assert result.success
    assert_allclose(np.log(result.x), [-20, 3])


@pytest.mark.parametrize("jac", ["2-point", "cs"])
def test_saddles_of_symmetry_are_left(jac):
    t = np.linspace(0, 5, 30)

    def two(p):
        return p[:2] @ np.exp(-np.outer(p[2:], t)) - 2 * np.exp(-3 * t) - np.exp(-0.3 * t)

    result = zols.least_squares(two, np.ones(4), jac)
    assert result.success and result.cost < 1e-20

    # One narrow peak starts midway between two. Its Jacobian has full rank there.
    def bump(place):
        return np.exp(-((t - place) ** 2))

    def one(p):
        return p[0] * bump(p[1]) + p[2] - bump(1) - bump(4)

    result = zols.least_squares(one, [1, 2.5, 0], jac, bounds=([0.5, 0, -1], [2, 5, 1]))
    assert result.success and abs(result.x[1] - 2.5) > 1


def test_failures_say_why():
    wrong = zols.least_squares(decay, [1, 1, 0], lambda p: slopes(p) * [1, -1, 1])
    assert wrong.status == -3 and "jac does not match" in wrong.message
    blind = zols.least_squares(decay, [1, 1, 0], lambda p: slopes(p) * [1, 0, 1])
    assert blind.status == -3 and "jac does not match" in blind.message
    endless = zols.least_squares(lambda x: [np.exp(-x[0]), 1], [0])
    assert not endless.success
    far = [{"type": "ineq", "fun": lambda p: [p[0] - 2, 1 - p[0]]}]
    assert zols.least_squares(decay, [1, 1, 0], constraints=far).status == -6
    assert zols.least_squares(decay, [1, 1, 0], lambda p: np.nan * slopes(p)).status == -4


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fun": lambda p: decay(p) * np.where(T > 2, np.nan, 1)}, "not finite .* index 20"),
        ({"fun": lambda p: decay(p)[: 40 if p[0] == 1 else 39]}, "40 residuals at first"),
        ({"fun": lambda p: decay(p).reshape(8, 5)}, r"1-d .* \(8, 5\)"),
        ({"fun": lambda p: []}, "at least one residual"),
        ({"fun": lambda p: None}, "fun must return numbers"),
        ({"fun": None}, "fun must be callable"),
        ({"jac": lambda p: slopes(p).T}, r"jac` has wrong shape: expected \(40, 3\)"),
        ({"jac": True}, "jac must be callable or one of"),
        ({"x0": [[1, 1, 0]]}, "x0 must be a number or a vector"),
        ({"x0": [1j, 1, 0]}, "x0 must be real"),
        ({"x0": [np.nan, 1, 0]}, "x0 must be finite"),
        ({"bounds": [(0, 1)] * 3}, "bounds must .* 2 elements"),
        ({"bounds": ([0, 0], 5)}, "Inconsistent shapes"),
        ({"bounds": (1, 0)}, "lower bound .* exceeds"),
        ({"bounds": (0.5, 2)}, r"x0\[2\] = 0.0 is not within"),
        ({"loss": "hinge"}, "loss must be"),
        ({"loss": np.sqrt}, "loss must return shape"),
        ({"loss": "huber", "f_scale": 0}, "f_scale must be positive"),
        ({"jac_sparsity": np.ones((39, 3))}, "jac_sparsity"),
        ({"diff_step": [1, 2]}, "diff_step"),
        *(({name: -1}, name) for name in ("method", "x_scale", "ftol", "max_nfev", "verbose")),
        *(({name: -2}, name) for name in ("tr_solver", "tr_options", "workers", "callback")),
    ],
)
def test_bad_input(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        zols.least_squares(**{"fun": decay, "x0": [1, 1, 0]} | given)
