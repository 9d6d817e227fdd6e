"""The covariance under bounds, constraints and penalties, and that of a built-in loss."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning
from scipy.sparse.linalg import aslinearoperator

import zols
from tests.covariance.models import Logit, assert_same, on_face
from tests.helpers import Spy, bowl, quiet, with_and_without_jac
from zols import losses, prox

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
ROOT = np.random.default_rng(0).standard_normal((9, 6))
H, EYE = ROOT.T @ ROOT, np.eye(6)
DIFFERENCE = np.diff(EYE, axis=0)


def planted(x, subgradient):
    """Give a quadratic f with the Hessian H, whose gradient at x cancels a subgradient of h."""
    return (
        lambda v: 7 + (v - x) @ H @ (v - x) / 2 - subgradient @ (v - x),
        lambda v: H @ (v - x) - subgradient,
    )


def across(v):
    """Give the Hessian of the Euclidean norm."""
    return (np.eye(v.size) - np.outer(v, v) / (v @ v)) / np.linalg.norm(v)


def cases():
    """Give each term with a point, a subgradient there, its normals, and its curvature."""
    x, none = np.array([1.0, 0, -2, 0, 3, 0.5]), np.zeros(6)
    signs, zeros, length = np.sign(x) + 0.3 * (x == 0), EYE[x == 0], np.linalg.norm(x)
    lower, upper = [(0 if v == 0 else None, None) for v in x], (-np.inf, 3)
    yield "bounds", {"bounds": lower}, x, -1.0 * (x == 0), zeros, 0
    yield "one bound", {"bounds": upper}, x, EYE[4], EYE[4], 0
    yield "fixed", {"bounds": [(1, 1)] + [(None, None)] * 5}, x, EYE[0], EYE[0], 0
    yield "near bounds", {"bounds": (x - 1e-11, x + 1)}, x, none, none, 0
    yield "L1", {"prox": prox.L1(1.0)}, x, signs, zeros, 0
    yield "own L1", {"prox": prox.L1(1.0).prox}, x, signs, zeros, 0
    both = {"prox": prox.L1(1.0), "bounds": upper}
    yield "L1 in bounds", both, x, signs + EYE[4], [*zeros, EYE[4]], 0
    yield "ElasticNet", {"prox": prox.ElasticNet(1.0, 2.0)}, x, signs + 2 * x, zeros, 2 * EYE
    bends = np.abs(x) < 2.5
    slopes = signs * np.maximum(0.1 - np.abs(x) / 25, 0)
    yield "MCP", {"prox": prox.MCP(0.1, 25.0)}, x, slopes, zeros, np.diag(bends / -25)
    yield "L2", {"prox": prox.L2(2.0)}, x, 2 * x / length, none, 2 * across(x)
    yield "own L2", {"prox": prox.L2(2.0).prox}, x, 2 * x / length, none, 2 * across(x)
    groups = prox.GroupL1(1.0, [[0, 2, 4, 5], [1, 3]])
    yield "GroupL1", {"prox": groups}, x, x / length + 0.3 * (x == 0), zeros, across(x)
    yield "L2Ball", {"prox": prox.L2Ball(length)}, x, 2 * x, x, 2 * EYE
    yield "wide ball", {"prox": prox.L2Ball(2 * length)}, x, none, none, 0
    share = np.abs(x) / np.abs(x).sum()
    yield "Simplex", {"prox": prox.Simplex()}, share, 2.0 - (x == 0), [*zeros, np.ones(6)], 0
    runs, jumps = np.array([1.0, 1, 1, 3, 3, 2]), np.array([0.2, -0.4, 1, 0.5, -1])
    flat, pull = DIFFERENCE[np.abs(jumps) < 1], jumps @ DIFFERENCE
    yield "TV1D", {"prox": prox.TV1D(1.0)}, runs, pull, flat, 0
    for form in np.asarray, sparse.csr_array, aslinearoperator:
        h = prox.Composed(prox.L1(1.0), form(DIFFERENCE))
        yield f"Composed, {form.__name__}", {"prox": h}, runs, pull, flat, 0
    two = {"prox": [prox.L2(2.0), prox.L1(1.0)]}
    yield "sum", two, x, signs + 2 * x / length, zeros, 2 * across(x)
    a, b = ROOT[:2]
    line = {"type": "eq", "fun": lambda v: a @ (v - x)}
    yield "equality", {"constraints": line}, x, a, a, 0
    yield "idle equality", {"constraints": line}, x, none, a, 0
    rows = LinearConstraint([a, b, 2 * a], -np.inf, [a @ x, b @ x + 1, 2 * a @ x])
    yield "inequalities", {"constraints": rows}, x, a, a, 0
    yield "all three", both | {"constraints": line}, x, signs + EYE[4] + a, [*zeros, EYE[4], a], 0
    pinned = LinearConstraint([EYE[0] + EYE[2], EYE[0] - EYE[2]], [-1, 3], [-1, 3])
    yield "pinned", {"constraints": pinned}, x, a * [1, 0, 1, 0, 0, 0], EYE[[0, 2]], 0
    derivatives = (
        {"jac": lambda v: 2 * v},
        {"jac": lambda v: 2 * v, "hess": lambda v, y: 2 * y * EYE},
    )
    for k, more in enumerate([{}, *derivatives]):
        ball = NonlinearConstraint(lambda v: v @ v, 0, x @ x, **more)
        yield f"ball, {k} derivatives", {"constraints": ball}, x, 3 * x, x, 3 * EYE


CASES = {name: rest for name, *rest in cases()}


@with_and_without_jac
@pytest.mark.parametrize("case", CASES)
@pytest.mark.each_value
def test_each_term(case, exact):
    given, x, subgradient, normals, curvature = CASES[case]
    fun, jac = map(Spy, planted(x, subgradient))
    found = zols.covariance(fun, x, jac if exact else None, **given)
    assert_same(found, on_face(H + curvature, normals), 1e-5 if exact else 1e-3)
    if "bounds" in given:
        inside = [
            zols.minimize(fun.function, p, bounds=given["bounds"], maxiter=0).x
            for p in fun.points[::7]
        ]
        assert np.array_equal(inside, fun.points[::7])


@pytest.mark.parametrize("case", CASES)
def test_each_term_at_the_solvers_answer(case):
    given, x, subgradient, normals, curvature = CASES[case]
    fun, jac = planted(x, subgradient)
    if case != "near bounds":
        x = zols.minimize(fun, x + 0.1, jac, **given).x
    assert_same(zols.covariance(fun, x, jac, **given), on_face(H + curvature, normals), 1e-4)


@pytest.mark.parametrize("case", ["bounds", "L1", "Simplex", "inequalities", "Composed, asarray"])
def test_a_pull_away_from_what_holds_x_is_no_minimum(case):
    given, x, subgradient, *_ = CASES[case]
    with pytest.warns(OptimizeWarning, match="not a minimum"):
        zols.covariance(*planted(x, -5 * subgradient)[:1], x, **given)


def test_an_infeasible_point_is_no_minimum():
    with pytest.warns(OptimizeWarning, match="not a minimum: .* outside the constraints"):
        zols.covariance(bowl(0.0)[0], [0, 0], constraints=LinearConstraint([1, 1], 5, 5))


@with_and_without_jac
def test_a_limit_that_another_solver_stopped_short_of(exact):
    given, x, subgradient, normals, _ = CASES["bounds"]
    fun, jac = planted(x, subgradient)
    found = zols.covariance(fun, x + 1e-9, jac if exact else None, **given)
    assert_same(found, on_face(H, normals), 1e-4)


@with_and_without_jac
@pytest.mark.parametrize("form", ["prox", "constraint"])
def test_proportions_beside_a_tiny_variance_and_a_distant_mean(exact, form):
    counts, share = np.array([500.0, 300, 1, 0]), np.array([500.0, 300, 1, 0]) / 801

    def fun(x):
        normal = 50 * np.log(x[4]) + 50 * (1e-12 + ((x[5] - 1e3) / 1e3) ** 2) / x[4]
        return normal - counts[:3] @ np.log(x[:3])

    def jac(x):
        square = 1e-12 + ((x[5] - 1e3) / 1e3) ** 2
        return [
            *-counts[:3] / x[:3],
            0,
            50 / x[4] - 50 * square / x[4] ** 2,
            (x[5] - 1e3) / x[4] / 1e4,
        ]

    given = {"prox": prox.Blocks([(slice(4), prox.Simplex())])}
    if form == "constraint":
        given = {"constraints": {"type": "eq", "fun": lambda x: x[:4].sum() - 1}}
    x, expected = np.append(share, [1e-12, 1e3]), np.diag([0, 0, 0, 0, 2e-26, 1e-8])
    expected[:4, :4] = (np.diag(share) - np.outer(share, share)) / 801
    found = zols.covariance(quiet(fun), x, jac if exact else None, bounds=(0, None), **given)
    assert_same(found, expected, 1e-5 if exact else 1e-3)


def test_a_linear_f_has_the_curvature_of_its_constraint():
    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    found = zols.covariance(lambda x: -5 * x[0], [1.0, 0.0], constraints=circle)
    assert_same(found, np.diag([0, 0.2]))
    with pytest.warns(OptimizeWarning, match="curves down"):
        zols.covariance(lambda x: 5 * x[0], [1.0, 0.0], constraints=circle)


def test_a_matrix_of_low_rank():
    """The covariance of a prox's answer under f = |x - c|² / 2 is that prox's Jacobian."""
    centre, h = np.random.default_rng(0).standard_normal((3, 2)), prox.Nuclear(1.0)
    centre = centre @ np.diag([3, 0.3])
    moves = 1e-6 * EYE.reshape(6, 3, 2)
    slopes = [(h.prox(centre + d) - h.prox(centre - d)).ravel() / 2e-6 for d in moves]
    fun, jac = bowl(centre)
    assert np.linalg.matrix_rank(h.prox(centre), 1e-9) == 1
    assert_allclose(zols.covariance(fun, h.prox(centre), jac, h), slopes, atol=1e-4)


def test_nothing_is_free():
    assert not zols.covariance(bowl(0.0)[0], [1, 1], bounds=[(1, 2)]).any()


@pytest.mark.parametrize("origin", [0, 2000, 1.7e9])
@pytest.mark.parametrize("kind", ["squares", "logistic", "poisson", "gamma", "huber"])
def test_a_loss_gives_the_figures_of_statsmodels(kind, origin):
    sm = pytest.importorskip("statsmodels.api")
    m, rng = Logit(), np.random.default_rng(1)
    z, links = m.Z @ m.x, sm.families.links
    y, make, peer = {
        "squares": (z + rng.normal(size=300), losses.LeastSquares, sm.OLS),
        "logistic": (m.y, losses.Logistic, sm.Logit),
        "poisson": (rng.poisson(np.exp(z)), losses.Poisson, sm.Poisson),
        "gamma": (
            rng.gamma(3, np.exp(z) / 3),
            lambda *data, **more: losses.Tweedie(*data, power=2, **more),
            lambda *data: sm.GLM(*data, sm.families.Gamma(links.Log())),
        ),
        "huber": (z + rng.standard_t(3, 300), losses.Huber, None),
    }[kind]
    if peer is None:
        fit = sm.RLM(y, m.Z).fit(tol=1e-14)
        make = lambda *data, **more: losses.Huber(*data, delta=1.345 * fit.scale, **more)  # noqa: E731
    else:
        fit = peer(y, m.Z).fit(**{"squares": {}, "gamma": {"tol": 1e-14}}.get(kind, {"disp": 0}))
    loss, back = make(m.Z[:, :3] + [origin, 0, 0], y, intercept=True), np.eye(4)
    back[3, 0] = -origin
    found = zols.covariance(loss, zols.minimize(loss, np.zeros(4)).x)
    assert_same(found, back @ np.asarray(fit.cov_params()) @ back.T)


def test_a_cox_model_gives_the_figures_of_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    A, rng = Logit((10, 1), (2000, 0)).A[:, :2], np.random.default_rng(1)
    time, event = np.ceil(5 * rng.exponential(np.exp(A[:, 1]))), rng.random(300) < 0.7
    loss = losses.Cox(A, time, event)
    expected = sm.PHReg(time, A, event, ties="efron").fit().cov_params()
    assert_same(zols.covariance(loss, zols.minimize(loss, np.zeros(2)).x), expected)


@pytest.mark.parametrize("form", ["sparse", "operator", "dask"])
def test_any_form_of_the_data(form):
    m = Logit((10, 1), (50, 0))
    make = {"sparse": sparse.csr_array, "operator": aslinearoperator}.get(form)
    A = make(m.A[:, :2]) if make else pytest.importorskip("dask.array").from_array(m.A[:, :2], 100)
    assert_same(zols.covariance(losses.Logistic(A, m.y, intercept=True), m.x), m.covariance)


def test_a_lasso_on_distant_columns_has_the_errors_of_the_columns_that_it_keeps():
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((200, 5))
    y = Z[:, 0] - Z[:, 3] + rng.standard_normal(200)
    loss, h = losses.LeastSquares(Z + 1e9, y, intercept=True), prox.L1(0.3)
    x = zols.minimize(loss, np.zeros(6), prox=h).x
    kept = Z[:, [0, 3]] - Z[:, [0, 3]].mean(axis=0)
    expected = np.zeros((5, 5))
    expected[np.ix_([0, 3], [0, 3])] = np.linalg.inv(kept.T @ kept) * 400 * loss(x) / 197
    assert_same(zols.covariance(loss, x, prox=h)[:5, :5], expected)


def test_classes_need_a_reference():
    sm = pytest.importorskip("statsmodels.api")
    Z = Logit().Z
    y = np.digitize(Z[:, 0] + np.random.default_rng(1).logistic(size=300), [-1, 1])
    loss, widths = losses.Multinomial(Z, y), np.tile([0, np.inf, np.inf], (4, 1))
    x = zols.minimize(loss, np.zeros((4, 3)), bounds=(-widths, widths)).x
    errors = np.sqrt(zols.covariance(loss, x, bounds=(-widths, widths)).diagonal()).reshape(4, 3)
    assert_allclose(errors[:, 1:], sm.MNLogit(y, Z).fit(disp=0).bse, rtol=1e-6)
    with pytest.warns(OptimizeWarning, match=r"x\[3, 2\].*fix one class"):
        assert np.isinf(zols.covariance(loss, x).diagonal()).all()


def test_a_loss_with_redundant_columns_an_exact_fit_or_too_few_rows():
    Z = Logit().Z
    A, y = np.column_stack([Z[:, :2], Z[:, 1] + 2000]), Z[:, 0] + Z[:, 2]
    loss, plain = (losses.LeastSquares(B, y, intercept=True) for B in (A, A[:, :2]))
    with pytest.warns(OptimizeWarning, match=r"identify x\[1\], x\[2\], x\[3\]:"):
        found = zols.covariance(loss, zols.minimize(loss, np.zeros(4)).x)
    expected = zols.covariance(plain, zols.minimize(plain, np.zeros(3)).x)
    assert found[0, 0] == pytest.approx(expected[0, 0])
    exact = losses.LeastSquares(Z, Z.sum(axis=1))
    assert np.abs(zols.covariance(exact, zols.minimize(exact, np.zeros(4)).x)).max() < 1e-15
    with pytest.warns(OptimizeWarning, match="too few rows"):
        assert np.isnan(zols.covariance(losses.LeastSquares(np.eye(2), [1, 2]), [1, 2])).all()
    with pytest.warns(OptimizeWarning, match="not a minimum"):
        zols.covariance(plain, np.zeros(3))
