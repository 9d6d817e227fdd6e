"""One problem, said in every accepted form, has one answer, in which each of its terms acts."""

import itertools
from collections import deque

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import zols
from tests.covering import cover
from zols.prox import L1, Composed, Custom, Shift

N = 5
# Columns with this mean make the solver move their origin.
MEAN = 100
CONTAINERS = {
    "list": list,
    "tuple": tuple,
    "generator": lambda items: (item for item in items),
    "map": lambda items: map(lambda item: item, items),  # noqa: C417
    "values": lambda items: dict(enumerate(items)).values(),
}
ENTRIES = ("direct", "options", "scipy", "path", "dict")
SMOOTH = ("loss", "moved loss", "function", "pair", "differences", "none")


class Problem:
    """``|x - centre|² / 2 + weight·|x|₁`` with E @ x = e, G @ x <= g and x[0] <= cap.

    The solution and the multipliers are drawn first, and the centre follows from them. The
    last entry is not penalized and has no bound, so that it can be a loss's intercept.
    """

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.x = x = rng.uniform(0.5, 2, N) * [1, 0, -1, 1, 1]
        self.rows, self.weight = rng.standard_normal((2, N)), rng.uniform(0.2, 0.5)
        # The intercept counts for as much in a row as it does in a fit on the moved columns.
        self.rows[:, -1] /= MEAN
        self.limits, self.penalized = self.rows @ x, np.arange(N) < N - 1
        pull = self.weight * self.penalized * np.where(x != 0, np.sign(x), 0.3)
        self.gradient = -(pull + rng.uniform(0.5, 1, 2) @ self.rows + np.eye(N)[0])

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def smooth(self, kind):
        """Give fun, jac and further terms of h, whose gradient at the solution is the one drawn."""
        centre = self.x - self.gradient
        if kind.endswith("loss"):
            A = self.rng.standard_normal((20, N - 1)) + MEAN * (kind == "moved loss")
            A1 = np.column_stack([A, np.ones(20)])
            y = A1 @ self.x - 20 * np.linalg.pinv(A1.T) @ self.gradient
            return zols.losses.LeastSquares(A, y, intercept=True), None, []
        if kind == "none":
            square = Custom(lambda v, step: v / (1 + step), lambda x: x @ x / 2)
            return None, None, [Shift(square, centre)]
        fun, jac = lambda x: np.sum((x - centre) ** 2) / 2, lambda x: x - centre
        if kind == "pair":
            return lambda x: (fun(x), jac(x)), True, []
        return fun, jac if kind == "function" else None, []

    def terms(self, size):
        weights = self.weight * self.penalized[:size]
        halves = [L1(weights / 2), Composed(L1(0.5), np.diag(weights))]
        return self.pick([[L1(weights)], [None, L1(weights)], halves])

    def bounds(self):
        lower, upper = np.full(N, -np.inf), np.where(np.arange(N) == 0, self.x, np.inf)
        pairs = [(None, self.x[0])] + [(None, None)] * (N - 1)
        table = np.column_stack([lower, upper])
        return self.pick([pairs, iter(pairs), table, Bounds(lower, upper), (lower, upper)])

    def constraint(self, i, flat):
        a, b = self.rows[i], self.limits[i]
        lower, given = (b, -np.inf)[i], {"type": ("eq", "ineq")[i]}
        with_args = {"fun": lambda x, b, *a: b - flat(x) @ a, "args": np.append(b, a)}
        return self.pick(
            [
                given | {"fun": lambda x: b - a @ flat(x)},
                given | {"fun": lambda x: b - a @ flat(x), "jac": lambda x: -a},
                given | with_args,
                LinearConstraint(a, lower, b),
                LinearConstraint(sparse.csr_array([a]), lower, b),
                NonlinearConstraint(lambda x: a @ flat(x), lower, b),
                NonlinearConstraint(lambda x: a @ flat(x), lower, b, lambda x: [a]),
            ]
        )


def solve(entry, fun, jac, terms, container, given):
    x0 = np.zeros(N)
    if entry == "path":
        # Each term is made from the weight, and the last weight is the problem's.
        made = [term and (lambda w, term=term: term) for term in terms]
        return zols.path(fun, x0, jac, container(made), [2.0, 1.0], **given).results[-1]
    h = container(terms)
    if entry == "scipy":
        fun = fun or (lambda x: 0.0)
        return optimize.minimize(
            fun, x0, jac=jac, method=zols.minimize, options={"prox": h}, **given
        )
    if entry == "options":
        return zols.zo_lbfgs(fun, x0, jac, options={"prox": h}, **given)
    if entry == "direct":
        return zols.minimize(fun, x0, jac, h, **given)

    def nested(p):
        return (fun(p["x"])[0], {"x": fun(p["x"])[1]}) if jac is True else fun(p["x"])

    gradient = (lambda p: {"x": jac(p["x"])}) if callable(jac) else jac
    result = zols.minimize(fun and nested, {"x": x0}, gradient, {"x": h}, **given)
    result.x = result.x["x"]
    return result


CASES = [
    case
    for case in itertools.product(ENTRIES, SMOOTH, CONTAINERS)
    if not (case[0] == "dict" and case[1].endswith("loss"))
]
PAIRS = cover(CASES, 2)


@pytest.mark.parametrize(
    ("seed", "case"),
    [
        pytest.param(
            seed, case, id="-".join(case), marks=() if seed in PAIRS else pytest.mark.sweep
        )
        for seed, case in enumerate(CASES)
    ],
)
def test_every_form_gives_the_one_answer(seed, case):
    (entry, kind, holder), p = case, Problem(seed)
    fun, jac, more = p.smooth(kind)
    flat = (lambda x: x["x"]) if entry == "dict" else np.asarray
    container = CONTAINERS[holder]
    limits = p.pick([container, container, deque])([p.constraint(i, flat) for i in range(2)])
    terms = more + p.terms(N - kind.endswith("loss"))
    result = solve(entry, fun, jac, terms, container, {"bounds": p.bounds(), "constraints": limits})
    assert result.success, result.message
    assert_allclose(result.x, p.x, atol=1e-4)
