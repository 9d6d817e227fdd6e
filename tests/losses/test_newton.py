"""Newton's steps and swept paths: few steps, the engines' answers, and no unearned success."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import OptimizeWarning

import zols
from tests.losses.cases import draw
from tests.losses.test_cox import survival
from tests.losses.test_tweedie import amounts
from tests.losses.test_working_sets import fit, on_dask, tall, wide
from zols import losses, prox
from zols._linear import reweighting, rounds, sweep

UNITS = 10.0 ** np.array([-3, 0, 4, 2, -2, 0])


def smooth(name, A=lambda A: A):
    """A loss on correlated columns, which the engines need many steps for."""
    case = draw({"Tweedie": "Poisson", "Cox": "Huber"}.get(name, name))
    A = A(case.A.cumsum(axis=1))
    if name == "Cox":
        return losses.Cox(A, *survival(case.y), sample_weight=case.weights)
    y = amounts(1.5) if name == "Tweedie" else case.y
    return getattr(losses, name)(A, y, sample_weight=case.weights, intercept=True)


def residual(loss, h, x, features):
    moved = x - loss.grad(x)
    moved[:features] = h.prox(moved[:features])
    return np.abs(moved - x).max()


OPERATORS = {
    "l1": prox.L1(0.02),
    "net": prox.ElasticNet(0.01, 0.1),
    "box": prox.Box(-0.1, 0.2),
    "shifted": prox.Shift(prox.L1(0.05), 0.1),
    "pinball": prox.Pinball(0.1, 0.9),
    "sum": prox.Blocks([(slice(None), [prox.L1(0.01), prox.NonNegative()])]),
}


@pytest.mark.parametrize("h", OPERATORS.values(), ids=OPERATORS)
@pytest.mark.parametrize("name", ["Poisson", "Logistic", "Multinomial", "Tweedie", "Cox"])
@pytest.mark.each_value
def test_a_few_steps_reach_the_minimum(name, h):
    loss = smooth(name)
    result = fit(loss, h, history=True)
    assert result.nit == result.nqn <= 12 and (np.diff(result.history["fun"]) < 1e-13).all()
    assert residual(loss, h, result.x, 6) < 1e-7
    again = fit(loss, h, result.x)
    assert again.nit == 0 and np.allclose(again.x, result.x, rtol=1e-14, atol=0)


def test_the_answer_is_the_same_without_pivoting(monkeypatch):
    loss, h = smooth("Logistic"), prox.L1(0.02)
    expected = fit(loss, h)
    monkeypatch.setattr(reweighting, "pivot", lambda *args: None)
    assert_allclose(fit(loss, h).x, expected.x, atol=1e-8)


@pytest.mark.parametrize("name", ["Poisson", "Logistic", "Tweedie", "Cox"])
@pytest.mark.parametrize("size", [2, -2])
def test_a_start_far_away(name, size):
    loss = smooth(name)
    assert fit(loss, None, np.full(loss.x_shape, size)).fun == pytest.approx(
        fit(loss).fun, rel=1e-9
    )


@pytest.mark.parametrize("name", ["Poisson", "Logistic", "Multinomial", "Cox"])
def test_repeated_columns_leave_the_verdict_to_the_general_test(name):
    expected, result = fit(smooth(name)), fit(smooth(name, lambda A: np.c_[A, A]))
    assert result.fun == pytest.approx(expected.fun, rel=1e-10)
    assert_allclose(result.x[:6], result.x[6:12], atol=1e-2)


@pytest.mark.parametrize("name", ["Poisson", "Logistic"])
@pytest.mark.parametrize("start", [0, -25, -60])
def test_newton_claims_no_minimum_for_a_group_without_events(name, start, monkeypatch):
    case, endings, follow = draw(name), [], reweighting.Reweighting.follow

    def watched(*args):
        endings.append((outcome := follow(*args)).ending.status)
        return outcome

    monkeypatch.setattr(reweighting.Reweighting, "follow", watched)
    loss = case.loss(np.c_[(case.y == 0) & (np.arange(120) < 30), case.A], intercept=True)
    zols.minimize(loss, np.r_[start, np.zeros(7)], maxiter=50)
    assert endings == [2]


def test_a_move_that_changes_no_prediction_still_counts():
    loss = losses.Logistic(np.ones((4, 2)), [0, 1, 0, 1], ridge=0.1)
    assert_allclose(fit(loss, None, [3.0, -3.0]).x, 0, atol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["Logistic", "Tweedie", "Cox"])
def test_the_inverse_hessian_is_exact(name):
    loss = smooth(name)
    result = fit(loss, method="zo-lbfgs")
    x, moves = result.x, 1e-6 * np.eye(result.x.size)
    hessian = np.array([loss.grad(x + move) - loss.grad(x - move) for move in moves]) / 2e-6
    assert_allclose(result.hess_inv @ hessian, np.eye(x.size), atol=1e-6)


@pytest.mark.parametrize(
    ("loss", "h"),
    [
        (lambda: wide("Logistic").loss(), prox.L1(0.1)),
        (lambda: wide("LeastSquares").loss(), prox.L1(0.3)),
        (lambda: smooth("LeastSquares", lambda A: np.c_[A, A]), None),
        (lambda: smooth("Multinomial"), None),
    ],
)
def test_an_inverse_hessian_that_is_not_whole_says_so(loss, h):
    result = fit(loss(), h, method="zo-lbfgs")
    with pytest.warns(OptimizeWarning, match="covariance"):
        result.hess_inv @ np.ones(result.x.size)


def test_a_path_on_far_columns_keeps_its_intercept_when_an_entry_returns_to_zero():
    rng = np.random.default_rng(3)
    A = rng.standard_normal((60, 30)).cumsum(axis=1)
    y = rng.poisson(np.exp(A[:, 3] / 3))
    near, far = (
        zols.path(losses.Poisson(A + origin, y, intercept=True), np.zeros(31), n_weights=10)
        for origin in (0, 1e6)
    )
    assert far.success and far.nit < 2 * near.nit
    assert_allclose(far.fun, near.fun, rtol=1e-7)


@pytest.fixture
def runs(monkeypatch):
    """One entry for each weight that got a run of its own."""
    seen, solve = [], rounds.Rounds.solve
    monkeypatch.setattr(rounds.Rounds, "solve", lambda self: seen.append(1) or solve(self))
    return seen


def assert_is_the_plain_path(path, loss, h, **given):
    """A function of the weight rules a sweep out."""
    plain = zols.path(loss, np.zeros(loss.x_shape), prox=h, weights=path.weights, **given)
    assert path.success and path.results[5].keys() == plain.results[5].keys()
    assert_allclose(path.fun, plain.fun, rtol=1e-9)
    assert_allclose(path.x, plain.x, rtol=1e-6, atol=1e-6)
    assert_array_equal(path.x[1:] == 0, plain.x[1:] == 0)
    assert_allclose(*([one.penalty for one in p.results] for p in (path, plain)), 1e-6, 1e-12)


SWEPT = {
    "l1": lambda weight: prox.L1(weight * np.r_[0, np.linspace(0.5, 2, 39)]),
    "net": lambda weight: prox.ElasticNet(weight, 2 * weight),
    "box": lambda weight: [prox.L1(weight), prox.Box(-0.3, np.linspace(0.1, 1, 40))],
}


@pytest.mark.parametrize("h", SWEPT.values(), ids=SWEPT)
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, on_dask])
@pytest.mark.parametrize("origin", [0, 2000])
@pytest.mark.each_value
def test_a_tall_path_is_swept(h, form, origin, runs):
    A, b = tall(rows=300)
    A[:, 3] += origin
    loss = losses.LeastSquares(form(A), b, sample_weight=np.arange(300) % 3, intercept=True)
    path = zols.path(loss, np.zeros(41), prox=h(1.0), weights=np.geomspace(50, 0.05, 40))
    assert len(runs) <= 3
    assert_allclose(path.results[20].jac, loss.grad(path.x[20]), atol=1e-6)
    assert_is_the_plain_path(
        path, losses.LeastSquares(A, b, sample_weight=np.arange(300) % 3, intercept=True), h
    )


def test_a_working_set_is_swept_until_a_column_outside_it_moves(runs):
    loss, bounds = wide("LeastSquares").loss(intercept=True), [(-0.2, None)] * 1501
    path = zols.path(loss, np.zeros(1501), weights=np.geomspace(1, 0.03, 40), bounds=bounds)
    assert 1 < len(runs) < 25
    assert_is_the_plain_path(path, loss, lambda weight: prox.L1(weight), bounds=bounds)


@pytest.mark.parametrize("weights", [np.geomspace(1e-2, 10, 9), [1, 1, 0.5, 0.5, 0, 0, 2, 0.1]])
def test_weights_in_any_order(weights):
    loss = losses.LeastSquares(*tall(rows=300), ridge=0.1)
    path = zols.path(loss, np.zeros(40), weights=weights, gtol=1e-8)
    assert max(one.optimality for one in path.results) <= 1e-8
    assert_is_the_plain_path(path, loss, lambda weight: prox.L1(weight))


def test_a_sweep_accepts_no_wrong_point(monkeypatch):
    loss, pivot = losses.LeastSquares(*tall(rows=300)), sweep.pivot

    def spoilt(*args):
        return (found := pivot(*args)) and found._replace(x=found.x * (1 + 1e-5))

    monkeypatch.setattr(sweep, "pivot", spoilt)
    path = zols.path(loss, np.zeros(40), n_weights=8)
    assert_is_the_plain_path(path, loss, lambda weight: prox.L1(weight))


def test_a_path_keeps_its_histories_and_budgets():
    loss = losses.LeastSquares(*tall(rows=300))
    path = zols.path(loss, np.zeros(40), n_weights=4, history=True)
    assert [one.history["fun"].size for one in path.results] == [one.nit for one in path.results]
    assert (
        max(one.nit for one in zols.path(loss, np.zeros(40), n_weights=4, maxiter=1).results) == 1
    )


def test_a_penalty_with_a_box_gets_standard_units():
    case = draw("Huber")
    loss = case.loss(case.A * UNITS + 2000, intercept=True)
    result = fit(loss, [prox.L1(0.01 * UNITS), prox.NonNegative()])
    expected = fit(
        case.loss(intercept=True), prox.L1(0.01), bounds=[(0, None)] * 6 + [(None, None)]
    )
    assert_allclose(result.x[:-1] * UNITS, expected.x[:-1], atol=1e-5)
    assert result.nit < 40
