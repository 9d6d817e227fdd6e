"""The default method: its bound on runs that mix both kinds of step, and how it chooses."""

import tracemalloc

import numpy as np
import pytest
from scipy import fft

import zols
from tests.engines.test_theory import RATED, WorstCase
from tests.helpers import Planted, assert_solved, bowl, every_kind, every_method
from zols._driver.engine_method import EngineMethod
from zols._engines import lbfgs


def gaps_and_bound(p, maxiter, rho=1.0, **options):
    """Give the least gap after each iteration, the manual's bound on it, and the result."""
    points = []
    result = zols.minimize(
        p.fun, p.x0, p.jac, p.prox, gtol=0, maxiter=maxiter, rho=rho, callback=points.append,
        **options,
    )  # fmt: skip
    gaps = np.minimum.accumulate([p.total(x) for x in points]) - p.total(p.solution)
    # On a quadratic, no search ends below 0.8 of the step that the rule always accepts.
    step, k = 0.8 * rho / (3 * p.L), np.arange(1, len(points) + 1)
    return gaps, 8 * np.sum((p.x0 - p.solution) ** 2) / ((2 - rho) * step * k**2), result


@pytest.mark.parametrize("p", RATED)
@pytest.mark.parametrize("rho", [0.5, 1.0, 1.5])
@pytest.mark.parametrize("maxcor", [None, 1])
@pytest.mark.each_value
def test_the_bound_holds_with_both_kinds_of_step(p, rho, maxcor):
    gaps, bound, result = gaps_and_bound(p, 300, rho, maxcor=maxcor)
    assert (gaps <= bound).all() and 0 < result.nqn < result.nit


@pytest.mark.parametrize("share", [1e-6, 1e-2])
def test_the_bound_holds_when_quasi_newton_steps_are_useless(monkeypatch, share):
    def feeble(self, current, residual):
        step = share / 3
        v = current.point.x - step * self.problem.f.gradient(current.point)
        return self.problem.rate(self.problem.prox_point(v, step, current), current)

    monkeypatch.setattr(lbfgs.QuasiNewton, "step", feeble)
    monkeypatch.setattr(lbfgs.QuasiNewton, "_worthwhile", lambda *_: True)
    # The test of success would find the minimum by itself.
    monkeypatch.setattr(EngineMethod, "move", lambda *_: None)
    p = Valley()
    gaps, bound, result = gaps_and_bound(p, 2000)
    assert (gaps <= bound).all() and result.nqn > result.nit / 4
    # Without Algorithm 2's steps, the same steps break the bound.
    gaps, bound, _ = gaps_and_bound(p, 2000, method="zo-lbfgs")
    assert gaps[-1] > bound[-1]


class Valley(WorstCase):
    """A quadratic with curvatures of every size, on which plain steps gain only like 1/k."""

    def __init__(self):
        self.curvatures = np.geomspace(1e-8, 1, 9)
        self.L, self.prox, self.x0, self.solution = 1.0, None, np.zeros(9), np.ones(9)
        self.fun, self.jac = bowl(1.0, self.curvatures)
        self.total = self.fun


@every_method
def test_nqn_counts_the_quasi_newton_steps(method):
    result = Planted(n=20, condition=30).solve(method, maxiter=10)
    assert result.nqn == {"zo-gd": 0, "zo-agd": 9, "zo-lbfgs": 10}[method]


@pytest.mark.parametrize("option", [{"maxcor": 0}, {"variant": "paper"}])
def test_accelerated_steps_alone(option):
    p = Planted()
    result = p.solve("zo-agd", **option)
    assert_solved(result, p.solution)
    assert result.nqn == 0


def test_zo_lbfgs_needs_pairs():
    with pytest.raises(ValueError, match="maxcor must be at least 1"):
        Planted().solve("zo-lbfgs", maxcor=0)


@every_kind
def test_as_few_calls_as_zo_lbfgs_on_an_ill_conditioned_problem(kind):
    p = Planted(n=20, condition=1000, **kind)
    default, other = p.solve("zo-agd"), p.solve("zo-lbfgs")
    assert_solved(default, p.solution, 1e-4)
    assert default.nfev + default.njev <= 1.5 * (other.nfev + other.njev)


def completion():
    rng = np.random.default_rng(0)
    truth, seen = rng.standard_normal((30, 2)) @ rng.standard_normal((2, 30)), rng.random((30, 30))
    return *bowl(truth, seen < 0.5), np.zeros((30, 30)), zols.prox.Nuclear(1.0)


def complex_image():
    rng = np.random.default_rng(0)
    image = rng.standard_normal((16, 16)) + 1j * rng.standard_normal((16, 16))
    transform = lambda x: fft.fft2(x, norm="ortho"), lambda z: fft.ifft2(z, norm="ortho")
    h = zols.prox.Orthogonal(zols.prox.L1(0.3), transform)
    return *bowl(image, rng.uniform(0.1, 1, (16, 16))), np.zeros((16, 16), complex), h


@pytest.mark.parametrize("problem", [completion, complex_image])
def test_a_differenced_prox_gets_accelerated_steps_where_they_do_well(problem):
    fun, jac, x0, h = problem()
    default, alone = (zols.minimize(fun, x0, jac, h, maxcor=pairs) for pairs in (None, 0))
    assert default.success and default.nqn == 0 and default.nprox <= 1.5 * alone.nprox


def test_a_differenced_prox_gets_quasi_newton_steps_on_an_ill_conditioned_problem():
    p, ball = Planted(n=10, condition=3000), zols.prox.Simplex()
    p.b = p.A @ np.arange(1, 11) / 55
    result = p.solve("zo-agd", prox=ball.prox, x0=np.eye(10)[0])
    assert_solved(result, np.arange(1, 11) / 55, 1e-4)
    assert result.nqn > 0 and result.nit < 1000


@pytest.mark.parametrize("method", ["zo-agd", "zo-lbfgs"])
def test_memory_follows_the_pairs_in_use(method):
    p = Planted(n=5, weight=0.1)
    tracemalloc.start()
    result = p.solve(method, maxcor=10_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and peak < 2e6
