"""zols as a method of scipy.optimize.minimize, and under the front ends that call it."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

import zols
from tests.helpers import (
    SOLVERS,
    C,
    Planted,
    Spy,
    assert_same_run,
    assert_solved,
    bowl,
    every_kind,
    every_method,
    with_and_without_jac,
)

pytestmark = every_method


def through_scipy(method, fun, x0, **keywords):
    return optimize.minimize(fun, x0, method=SOLVERS[method], **keywords)


@every_kind
@pytest.mark.parametrize("form", ["separate", "fused", "2-point", "3-point"])
@pytest.mark.each_value
def test_the_routes_agree_and_count_exactly(method, kind, form):
    p = Planted(**kind)
    fun = Spy(p.both if form == "fused" else p.fun)
    jac = {"separate": Spy(p.jac), "fused": True}.get(form, form)
    direct = p.solve(method, fun=fun, jac=jac)
    assert_solved(direct, p.solution)
    assert direct.nfev == len(fun.points)
    if form in ("separate", "fused"):
        assert direct.njev == len((fun if form == "fused" else jac).points)
        assert np.diff(fun.points, axis=0).any(axis=1).all()
    points = np.array(fun.points + getattr(jac, "points", []))
    assert ((p.lower <= points) & (points <= p.upper)).all()

    options = {"prox": p.prox, "finite_diff": form if isinstance(jac, str) else None}
    for solver, more in (SOLVERS[method], {}), (zols.minimize, {"method": method.upper()}):
        again = Spy(fun.function)
        result = optimize.minimize(
            again, p.x0, jac=jac, bounds=p.bounds, method=solver, options=options | more
        )
        assert_same_run(result, direct)
        np.testing.assert_array_equal(again.points, fun.points)


@every_kind
def test_the_fields_of_the_result(method, kind):
    p = Planted(**kind)
    result = p.solve(method, maxiter=3)
    assert isinstance(result, OptimizeResult) and result.success is False
    assert_allclose(result.fun, p.total(result.x), rtol=1e-14)
    assert_allclose(result.penalty, p.weight * np.abs(result.x).sum(), rtol=1e-14)
    assert_allclose(result.jac, p.jac(result.x), rtol=1e-14)
    assert p.residual(result.x) <= result.optimality * (1 + 1e-12) < 1
    assert all(type(result[name]) is int for name in ("nit", "nfev", "njev", "nprox", "status"))
    smooth = method == "zo-agd" and p.prox is None
    assert ("hess_inv" in result) == (smooth or method == "zo-lbfgs") and "history" not in result


@pytest.mark.parametrize("args", [C, (C,)])
@pytest.mark.parametrize("solve", [zols.minimize, optimize.minimize])
@pytest.mark.each_value
def test_args(method, args, solve):
    fun, jac = lambda x, c: np.sum((x - c) ** 2), lambda x, c: 2 * (x - c)
    for f, g in (fun, jac), (fun, None), (lambda x, c: (fun(x, c), jac(x, c)), True):
        assert_solved(solve(f, [0, 0], jac=g, args=args, method=SOLVERS[method]), C)


def test_tol_sets_gtol(method):
    p = Planted()
    loose, tight = (through_scipy(method, p.fun, p.x0, jac=p.jac, tol=t) for t in (1e-2, 1e-12))
    assert 1e-12 < p.residual(loose.x) <= 1e-2 and p.residual(tight.x) <= 1e-12
    assert_same_run(p.solve(method, tol=1e-2, gtol=1e-12), tight)


BOUNDS = {
    "Bounds": lambda: Bounds([0, -np.inf], [0.5, 1.5], keep_feasible=True),
    "pairs": lambda: [(0, 0.5), (None, 1.5)],
    "array": lambda: np.array([[0, 0.5], [-np.inf, 1.5]]),
    "zip": lambda: zip([0, 0], [0.5, 1.5], strict=True),
    "arrays of one": lambda: [(np.array([0]), np.array([0.5])), (None, np.array([1.5]))],
    "NaN": lambda: [(np.nan, 0.5), (np.nan, 1.5)],
}


@with_and_without_jac
@pytest.mark.parametrize("form", BOUNDS)
def test_forms_of_bounds_from_a_start_outside(method, exact, form):
    fun, jac = map(Spy, bowl(C))
    result = through_scipy(method, fun, [9, 0], jac=jac if exact else None, bounds=BOUNDS[form]())
    assert_solved(result, [0.5, 1.5], 0)
    assert (np.array(fun.points + jac.points) <= [0.5, 1.5]).all()


@pytest.mark.parametrize("bounds", [[(None, 1.5)], Bounds(0, 1.5)])
def test_one_pair_bounds_every_variable(method, bounds):
    assert_solved(through_scipy(method, bowl(C)[0], [0, 0], bounds=bounds), [1, 1.5])


@with_and_without_jac
def test_bounds_that_fix_everything(method, exact):
    fun, jac = bowl(C)
    result = through_scipy(method, fun, [0, 0], jac=jac if exact else None, bounds=[(3, 3)])
    assert_solved(result, [3, 3], 0)
    assert (result.fun, result.nfev, result.nit) == (2.5, 1, 0)


@pytest.mark.parametrize("x0", [0, [0], (0.0,), [True], np.zeros(1, "u1"), np.zeros(1, object)])
@pytest.mark.each_value
def test_forms_of_x0(method, x0):
    result = through_scipy(method, bowl(0.5)[0], x0)
    assert_solved(result, [0.5])
    assert result.x.dtype == float and result.x.shape == result.jac.shape == (1,)


@pytest.mark.parametrize("value", [lambda f: [f], np.array, np.atleast_2d])
@pytest.mark.parametrize("gradient", [list, lambda g: g[:, None]])
def test_forms_of_values_and_gradients(method, value, gradient):
    fun, jac = bowl(C)
    result = through_scipy(method, lambda x: value(fun(x)), [0, 0], jac=lambda x: gradient(jac(x)))
    assert_solved(result, C)
    assert type(result.fun) is float


def test_a_scalar_gradient(method):
    assert_solved(through_scipy(method, bowl(3.0)[0], 0.0, jac=lambda x: x[0] - 3), [3])


def test_an_object_with_a_gradient_method_is_not_taken_for_a_fused_pair(method):
    class Objective(Planted):
        __call__ = Planted.fun

    p = Objective()
    assert_same_run(through_scipy(method, p, p.x0, jac=p.jac), p.solve(method))


@pytest.mark.filterwarnings("error")
def test_the_defaults_of_lbfgsb_run(method):
    p = Planted()
    options = {"maxcor": 10, "ftol": 2.22e-9, "gtol": 1e-5, "eps": 1e-8, "maxfun": 15000}
    options |= {"maxiter": 15000.0, "maxls": 20, "iprint": -1, "disp": None, "workers": None}
    result = through_scipy(method, p.fun, p.x0, options=options)
    assert result.success and p.residual(result.x) <= 1e-5


def test_an_unknown_option_suggests_the_nearest(method):
    with pytest.warns(OptimizeWarning, match="max_iter.*'maxiter'"):
        assert through_scipy(method, bowl(C)[0], [0, 0], options={"max_iter": 1}).success


def test_warnings_point_at_the_caller(method):
    fun = bowl(C)[0]
    with pytest.warns(OptimizeWarning) as caught:
        zols.minimize(fun, [0, 0], method=method, colour=1)
        SOLVERS[method](fun, [0, 0], colour=1)
        through_scipy(method, fun, [0, 0], options={"colour": 1})
    assert [warning.filename for warning in caught] == [__file__] * 3


def wells(x):
    return np.sum((x * x - 1) ** 2 + 0.3 * x)


DEEPEST = np.full(2, np.roots([4, 0, -4, 0.3]).min())
BOX = [(-2, 2)] * 2


@pytest.mark.sweep_where(method="zo-gd")
def test_basinhopping(method):
    local = {"method": SOLVERS[method], "bounds": BOX, "jac": lambda x: 4 * x**3 - 4 * x + 0.3}
    result = optimize.basinhopping(wells, [1, 1], 25, stepsize=2, minimizer_kwargs=local, seed=0)
    assert_allclose(result.x, DEEPEST, atol=1e-7)
    assert result.minimization_failures == 0


def test_dual_annealing(method):
    local = {"method": SOLVERS[method], "bounds": BOX}
    result = optimize.dual_annealing(wells, BOX, maxiter=20, minimizer_kwargs=local, seed=0)
    assert_allclose(result.x, DEEPEST, atol=1e-6)


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.17.0",
    reason="this SciPy takes no callable polish",
)
def test_differential_evolution(method):
    result = optimize.differential_evolution(wells, BOX, maxiter=5, polish=SOLVERS[method], seed=0)
    assert_allclose(result.x, DEEPEST, atol=1e-6)


@pytest.mark.filterwarnings("ignore:hess is not used by a first-order method")
def test_statsmodels(method):
    models = pytest.importorskip("statsmodels.discrete.discrete_model")
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 3))
    model = models.Logit(X @ [1, -1, 0.5] + rng.logistic(size=200) > 0, X)
    fit = model.fit(method="minimize", min_method=SOLVERS[method], maxiter=500, disp=False)
    assert fit.mle_retvals["converged"]
    assert_allclose(fit.params, model.fit(method="newton", disp=False).params, atol=1e-7)


DOCUMENTED = {
    "BFGS": {"gtol": 1e-6, "norm": 2, "c1": 1e-4, "c2": 0.9, "xrtol": 0, "hess_inv0": np.eye(6)},
    "TNC": {"scale": None, "offset": None, "maxCGit": -1, "eta": -1, "stepmx": 0, "accuracy": 0}
    | {"minfev": 0, "xtol": -1, "rescale": -1, "maxfun": 500},
    "SLSQP": {"ftol": 1e-12, "eps": 1e-8, "iprint": 1, "disp": False, "maxiter": 100},
    "trust-constr": {"xtol": 1e-8, "barrier_tol": 1e-8, "sparse_jacobian": None, "verbose": 0}
    | {"initial_tr_radius": 1.0, "initial_constr_penalty": 1.0, "factorization_method": None}
    | {"initial_barrier_parameter": 0.1, "initial_barrier_tolerance": 0.1},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("theirs", DOCUMENTED)
def test_the_options_of_other_methods_pass_in_silence(method, theirs, capsys):
    p = Planted()
    result = through_scipy(
        method,
        p.fun,
        p.x0,
        jac=p.jac,
        options=DOCUMENTED[theirs] | {"maxiter": 999, "maxfun": None},
    )
    assert_solved(result, p.solution, 1e-4)
    assert capsys.readouterr() == ("", "")


def test_gtol_is_in_the_norm_that_is_asked_for(method):
    p = Planted(n=30)
    result = p.solve(method, gtol=1e-3, norm=1)
    assert result.success and 1e-6 < np.abs(p.jac(result.x)).sum() <= 1e-3


def test_return_all_lists_the_start_and_each_iterate(method):
    seen, fun = [], lambda x: np.sum(np.cosh(x["a"] - 1))
    result = zols.minimize(
        fun, {"a": np.zeros(2)}, method=method, return_all=True, callback=seen.append
    )
    np.testing.assert_array_equal(
        [x["a"] for x in result.allvecs], [[0, 0], *(x["a"] for x in seen)]
    )


def test_the_callback_of_trust_constr(method):
    p, seen = Planted(), []

    def callback(x, state):
        seen.append((state.nit, state.fun == p.fun(x), np.array_equal(state.x, x)))
        return state.nit == 2 and state.constr_violation == 0 < state.optimality

    result = through_scipy(method, p.fun, p.x0, jac=p.jac, callback=callback)
    assert result.status == 99 and seen == [(1, True, True), (2, True, True)]
