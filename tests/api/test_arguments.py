"""Whatever a caller passes is used, or refused by name before any work."""

import dataclasses
from collections import deque

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

import zols
from tests.helpers import C, Spy, assert_solved, bowl
from zols._api.reading.call import read
from zols.prox import L1, Box, NonNegative

FUN, JAC = bowl(C)
LOSS = zols.losses.LeastSquares(np.sqrt(2) * np.eye(2), np.sqrt(2) * C)
LINE = {"type": "eq", "fun": lambda x: x.sum() - 1}
every_entry = pytest.mark.parametrize("entry", [zols.minimize, zols.zo_lbfgs, zols.path])


def never(*_):
    raise AssertionError("the arguments are checked before any work")


class Foreign:
    def prox(self, v, step):
        return v


@every_entry
@pytest.mark.parametrize("fun", [LOSS, never, None], ids=["loss", "function", "none"])
@pytest.mark.parametrize(
    "h", [L1(0.5), L1, [L1(0.5), NonNegative()], {"w": L1()}, Foreign(), L1(0.5).prox]
)
def test_an_operator_in_the_place_of_jac(entry, fun, h):
    with pytest.raises(ValueError, match="prox="):
        entry(fun, [0.0, 0.0], h)


@every_entry
@pytest.mark.parametrize(
    "jac", [lambda v, step: v, lambda v, step=1: np.maximum(v, 0), lambda x: LOSS.grad(x) + x / 100]
)
def test_a_jac_that_is_not_the_gradient_of_the_loss(entry, jac):
    with pytest.raises(ValueError, match=r"not the gradient of the loss.*prox="):
        entry(LOSS, [0.0, 0.0], jac)


@pytest.mark.parametrize(
    "jac", [LOSS.grad, JAC, lambda x: optimize.approx_fprime(x, LOSS), True, False, "3-point"]
)
def test_a_true_jac_beside_a_loss(jac):
    assert_solved(zols.minimize(LOSS, [0.0, 0.0], jac, L1(0.5)), C - 0.5)


MISSPELT = [
    ("penalty", L1(0.5), "prox"),
    ("h", [None, L1(0.5)], "prox"),
    ("anything", {"w": Foreign()}, "prox"),
    ("proximal", lambda v, step: v, "prox"),
    ("constraint", LINE, "constraints"),
    ("subject_to", [LinearConstraint([1, 1], 0, 1)], "constraints"),
    ("cons", NonlinearConstraint(FUN, 0, 1), "constraints"),
    ("eqcons", [FUN], "constraints"),
    ("A_ub", np.eye(2), "constraints"),
    ("bound", Bounds(0, 1), "bounds"),
    ("bound", (0, 1), "bounds"),
    ("Bounds", {"w": (0, None)}, "bounds"),
    ("region", [(0, None), (0, 1)], "bounds"),
    ("lb", 0, "bounds"),
]


@every_entry
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "value", "meant"), MISSPELT)
def test_a_term_under_another_name(entry, name, value, meant):
    for given in {name: value}, {"options": {name: value}}:
        with pytest.raises(TypeError, match=f"'{name}'.* {meant}="):
            entry(never, [0.0, 0.0], **given)


def test_terms_in_generators_and_in_options():
    with pytest.raises(TypeError, match="constraints="):
        zols.minimize(never, [0, 0], constraint=(LINE for _ in range(3)))
    with pytest.raises(TypeError, match="bounds="):
        zols.minimize(never, [0, 0], options={"bounds": zip([0, 0], [1, 1], strict=True)})
    with pytest.raises(TypeError, match=r"options=\{'prox'"):
        optimize.minimize(never, [0, 0], method=zols.minimize, options={"penalty": L1()})


@pytest.mark.parametrize(
    "option",
    [
        {"penalty": "l1"},
        {"h": 1e-3},
        {"approx_grad": JAC},
        {"constraint": []},
        {"bound": None},
        {"window": (0, 1)},
        {"direc": np.triu(np.ones((2, 2)))},
        {"colours": [[0, 1, 2]]},
    ],
)
@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
def test_other_unknown_options_do_not_stop_the_run(option):
    assert_solved(zols.minimize(FUN, [0, 0], JAC, **option), C)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"prox": LINE}, "constraints="),
        ({"prox": Bounds(0, 1)}, "bounds="),
        ({"bounds": Box(0, 1)}, "prox="),
        ({"bounds": LinearConstraint([1, 1])}, "constraints="),
        ({"constraints": [LINE, NonNegative()]}, "prox="),
        ({"callback": L1()}, "prox="),
        ({"hess": L1()}, "prox="),
        ({"method": L1()}, "prox="),
        ({"hess": "4-point"}, "hess must be"),
        ({"hessp": 3}, "hessp must be"),
        ({"constraints": LINE | {"lb": 1}}, "'lb'.*NonlinearConstraint"),
        ({"constraints": NonlinearConstraint(never, 0, 1, hess=1)}, r"hess of constraints\[0\]"),
        ({"constraints": NonlinearConstraint(never, [0, 0], [1, 1, 1])}, "2, 3, 1 entries"),
        ({"eps": [1, 2, 3], "constraints": LINE}, "eps"),
        ({"fun": LOSS, "jac": 0.5}, "jac must be"),
        ({"x0": np.zeros((2, 3)), "bounds": Bounds(np.zeros((3, 2)), 1)}, r"shape \(3, 2\)"),
    ],
)
def test_a_value_in_the_wrong_argument(given, words):
    with pytest.raises((TypeError, ValueError), match=words):
        zols.minimize(**{"fun": never, "x0": [0, 0], "jac": never} | given)


@pytest.mark.parametrize("data", [(np.ones((50, 50)), np.ones(50)), np.ones(500), [0.5] * 500, 2.5])
def test_data_in_the_third_place_get_a_short_hint(data):
    with pytest.raises(ValueError, match="args=") as caught:
        zols.minimize(never, [0, 0], data)
    assert len(str(caught.value)) < 250


def test_what_is_given_twice_or_unknown_is_told():
    with pytest.warns(OptimizeWarning, match="maxiter is given twice"):
        assert zols.minimize(FUN, [0, 0], maxiter=5, options={"maxiter": 0}).nit == 0
    assert zols.minimize(FUN, [0, 0], maxiter=0, options={"maxiter": None}).nit == 0
    with pytest.warns(OptimizeWarning, match="finite_diff='cs'"):
        zols.minimize(FUN, [0, 0], "3-point", finite_diff="cs")
    with pytest.warns(OptimizeWarning, match="'jacob'.*'jac'") as caught:
        assert_solved(zols.minimize(FUN, [0, 0], constraints=[LINE | {"jacob": never}] * 2), [0, 1])
    assert [warning.filename for warning in caught] == [__file__]


def limited(x, first, second=0.0):
    return first + second - x.sum()


@pytest.mark.parametrize("x0", [np.zeros(2), {"x": np.zeros(2)}], ids=["array", "dict"])
@pytest.mark.parametrize(
    ("fun", "args"),
    [
        (limited, lambda: np.array([3.0, -2.0])),
        (limited, lambda: deque([3.0, -2.0])),
        (limited, lambda: iter([3.0, -2.0])),
        (limited, lambda: range(1, -1, -1)),
        (limited, lambda: 1.0),
        (lambda x, *a: a[0] + a[1] - x.sum(), lambda: np.array([3.0, -2.0])),
        # SLSQP fails on these, whose function can take the data only whole.
        (lambda x, a: 1 - a @ x, lambda: np.ones(2)),
        (lambda x, d: d["most"] - x.sum(), lambda: {"most": 1.0}),
    ],
)
@pytest.mark.each_value
def test_the_args_of_a_dict(x0, fun, args):
    flat = (lambda p: p["x"]) if isinstance(x0, dict) else np.asarray
    given = {"type": "ineq", "fun": fun, "args": args()}
    if isinstance(x0, dict):
        given["fun"] = lambda p, *a: fun(p["x"], *a)
        given["fun"].__wrapped__ = fun
    result = zols.minimize(lambda p: FUN(flat(p)), x0, constraints=given)
    assert result.success
    assert_allclose(flat(result.x), [0, 1], atol=1e-6)


@pytest.mark.parametrize("form", ["dict", "object"])
@pytest.mark.parametrize(
    ("option", "steps"),
    [({"eps": 1e-3}, [1e-3] * 2), ({"finite_diff_rel_step": [1e-3, 1e-2]}, [4e-3, 8e-2])],
)
def test_step_options_reach_the_constraints(form, option, steps):
    c = Spy(lambda x: x.sum() - 1)
    given = {"type": "eq", "fun": c} if form == "dict" else NonlinearConstraint(c, 0, 0)
    assert_solved(zols.minimize(FUN, [4, 8], JAC, constraints=given, **option), [0, 1])
    moves = [move for move in np.abs(np.array(c.points) - [4, 8]) if np.count_nonzero(move) == 1]
    assert_allclose(moves[0] + moves[1], steps, rtol=1e-9)


def test_eps_spans_the_stairs_of_a_constraint():
    given = {"type": "eq", "fun": lambda x: np.round(x.sum() - 1, 6)}
    result = zols.minimize(FUN, [4, 8], JAC, constraints=given, eps=1e-2)
    assert_allclose(result.x, [0, 1], atol=1e-3)


@pytest.mark.parametrize("fun", [LOSS, None], ids=["loss", "none"])
def test_a_scheme_in_jac_reaches_the_constraints(fun):
    c = Spy(LINE["fun"])
    zols.minimize(fun, [0.0, 0.0], "cs", constraints={"type": "eq", "fun": c}, maxiter=1)
    assert any(np.iscomplexobj(point) for point in c.points)


@pytest.mark.parametrize(
    "pattern",
    [
        [1, 1, 0],
        np.array([True, True, False]),
        sparse.coo_matrix(([1, 1, 1], ([0, 0, 0], [0, 0, 1])), (1, 3)),
        sparse.csr_matrix(([1, 1, 1], [1, 0, 1], [0, 3]), (1, 3)),
        sparse.csc_matrix(([1, 1, 1], [0, 0, 0], [0, 2, 3, 3]), (1, 3)),
    ],
    ids=["list", "flat", "coo", "csr", "csc"],
)
def test_sparsity_patterns(pattern):
    stored = getattr(pattern, "nnz", None)
    disc = NonlinearConstraint(lambda x: x[:2] @ x[:2], 0, 1, finite_diff_jac_sparsity=pattern)
    fun, jac = bowl(np.array([3.0, 4.0, 5.0]))
    assert_solved(zols.minimize(fun, np.ones(3), jac, constraints=disc), [0.6, 0.8, 5], 1e-5)
    assert getattr(pattern, "nnz", None) == stored


@pytest.mark.parametrize(
    ("shape", "bounds", "lower", "upper"),
    [
        (5, (0, np.inf), 0, np.inf),
        (5, np.array([-1, 1]), -1, 1),
        (1, (None, -4), -np.inf, -4),
        (3, ([-1, 0, 1], [0, 1, 2]), [-1, 0, 1], [0, 1, 2]),
        (2, (0, [1, 2]), 0, [1, 2]),
        (2, ([-1, 0], [1, 2]), [-1, 1], [0, 2]),
        ((3, 2), (np.zeros((3, 2)), np.ones((3, 2))), 0, 1),
        ((3, 2), [(-1, 0), (1, 2)], [-1, 1], [0, 2]),
        ((2, 3), np.tile([0, 1], (2, 3, 1)), 0, 1),
    ],
)
def test_bounds_as_lower_and_upper_where_they_cannot_be_pairs(shape, bounds, lower, upper):
    centre = np.linspace(-3, 3, np.prod(shape)).reshape(shape)
    fun, jac = bowl(centre)
    assert_solved(zols.minimize(fun, 0 * centre, jac, bounds=bounds), centre.clip(lower, upper))


def test_a_path_takes_prox_and_method_as_options_and_weights_from_a_generator():
    options = {"prox": L1([1.0, 0.0]), "method": "zo-gd"}
    result = zols.path(FUN, [0, 0], JAC, weights=iter([0.5, 0.25]), options=options)
    assert_allclose(result.x, [[0.5, 2], [0.75, 2]], atol=1e-6)
    assert not any(each.nqn for each in result.results)


def test_a_statement_cannot_be_changed():
    statement = read(FUN, [0, 0], JAC, L1(), "zo-agd", {}, constraints=LINE).statement
    for part in statement, statement.smooth, statement.terms, statement.constraints[0]:
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(part, dataclasses.fields(part)[0].name, None)
