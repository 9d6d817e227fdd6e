"""Race the default call on PyTorch and JAX functions against those libraries' own solvers.

smooth: beside torch.optim.LBFGS with the strong Wolfe search, at the better of 10 and 100 pairs.
l1: beside jaxopt's accelerated proximal gradient, at the better of backtracking and the step 1/L.
overhead: what the bridge adds to a function of about a millisecond.

Calls are forward plus backward passes, until F is within 1e-8 of its initial gap to the minimum
(1e-5 in float32). Times are the best of two or three runs. In JAX the first time includes
compilation, and is one run for zols. It needs the extra bench-autodiff.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import scipy.optimize
from scipy.special import expit
from threadpoolctl import threadpool_limits

import zols
from benchmarks.harness import console
from zols._api.reading.call import Call, read

_GAPS = {"float64": 1e-8, "float32": 1e-5}
_MOST_ITERATIONS = 5000
_REPEATS = 3


@dataclass
class Model:
    """A linear model with an intercept, on correlated columns of unequal scales."""

    loss: str
    rows: int
    columns: int
    dtype: str
    # The l1 weight, as a share of the least that makes every coefficient zero.
    share: float = 0.0

    def __post_init__(self) -> None:
        rng = np.random.default_rng(0)
        A = rng.standard_normal((self.rows, self.columns))
        A = (A + 0.5 * rng.standard_normal((self.rows, 1))) * rng.uniform(0.3, 3, self.columns)
        truth = np.zeros(self.columns)
        truth[:20] = rng.standard_normal(20) / 4
        z = A @ truth + 0.5
        if self.loss == "logistic":
            y = 1.0 * (rng.random(self.rows) < expit(z))
        else:
            y = z + rng.standard_normal(self.rows)
        self.A, self.y = A.astype(self.dtype), y.astype(self.dtype)
        self.weight = self.share * float(np.abs(A.T @ (y - y.mean())).max()) / self.rows
        self.name = f"{self.loss}, {self.rows:,} × {self.columns:,}, {self.dtype}"

    def start(self, convert: Callable[[Any], Any]) -> dict[str, Any]:
        return {"w": convert(np.zeros(self.columns, self.dtype)), "b": convert(self.y[:1] * 0)}

    def function(self, xp: Any, convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
        A, y = convert(self.A), convert(self.y)
        return lambda p: self.mean(xp, A @ p["w"] + p["b"], y)

    def mean(self, xp: Any, z: Any, y: Any) -> Any:
        if self.loss == "logistic":
            return (xp.logaddexp(xp.zeros_like(z), z) - y * z).mean()
        return ((z - y) ** 2).mean() / 2

    def target(self) -> float:
        """Give the F to reach. L-BFGS-B finds the minimum in float64, with w split by its sign."""
        A, y, n = self.A.astype(float), self.y.astype(float), self.columns

        def both(x: Any) -> tuple[float, Any]:
            z = A @ (x[:n] - x[n:-1]) + x[-1]
            r = ((expit(z) if self.loss == "logistic" else z) - y) / self.rows
            g, value = A.T @ r, self.mean(np, z, y) + self.weight * x[:-1].sum()
            return value, np.r_[self.weight + g, self.weight - g, r.sum()]

        x0, options = np.zeros(2 * n + 1), {"ftol": 0, "gtol": 1e-10, "maxcor": 30}
        bounds = [(0 if self.weight else None, None)] * (2 * n) + [(None, None)]
        least = scipy.optimize.minimize(both, x0, jac=True, bounds=bounds, options=options).fun
        return least + _GAPS[self.dtype] * (both(x0)[0] - least)


def best_seconds(run: Callable[[], Any], repeats: int = _REPEATS) -> float:
    """Time the fastest of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def run_zols(fun: Any, x0: Any, library: str, weight: float, target: float) -> float:
    """Make the default call, and count its passes until it reaches the target."""

    def stop(intermediate_result: Any) -> None:
        if intermediate_result.fun <= target:
            raise StopIteration

    prox = {"w": zols.prox.L1(weight)} if weight else None
    result = zols.minimize(fun, x0, library, prox, callback=stop)
    return result.nfev + result.njev if result.fun <= target else np.inf


def run_lbfgs(torch: Any, fun: Any, x0: Any, pairs: int, target: float) -> float:
    """Count the passes of torch.optim.LBFGS until it first sees the target."""
    p = {key: value.clone().requires_grad_() for key, value in x0.items()}
    optimizer = torch.optim.LBFGS(
        p.values(),
        max_iter=_MOST_ITERATIONS,
        tolerance_grad=0,
        tolerance_change=0,
        history_size=pairs,
        line_search_fn="strong_wolfe",
    )
    values: list[float] = []

    def closure() -> Any:
        optimizer.zero_grad()
        value = fun(p)
        values.append(value.item())
        if values[-1] <= target:
            raise StopIteration
        value.backward()
        return value

    with suppress(StopIteration):
        optimizer.step(closure)
    return 2 * len(values) - 1 if values[-1] <= target else np.inf


def smooth(shrink: int) -> Iterator[list[str]]:
    """Race on PyTorch functions without a penalty."""
    torch = _torch()
    yield ["Smooth", "zols calls", "LBFGS calls", "ratio", "zols ms", "LBFGS ms", "ratio"]
    for loss, rows, columns in ("logistic", 10_000, 200), ("squares", 2000, 500):
        for dtype in _GAPS:
            model = Model(loss, rows // shrink, columns // shrink, dtype)
            fun, x0 = model.function(torch, torch.from_numpy), model.start(torch.from_numpy)
            target = model.target()
            ours = partial(run_zols, fun, x0, "torch", 0.0, target)
            peers = [partial(run_lbfgs, torch, fun, x0, pairs, target) for pairs in (10, 100)]
            counts = [peer() for peer in peers]
            times = [best_seconds(p) for p, n in zip(peers, counts, strict=True) if n < np.inf]
            yield [
                model.name,
                *_compared(ours(), min(counts)),
                *_compared(1e3 * best_seconds(ours), 1e3 * min(times, default=np.inf)),
            ]


class ProximalGradient:
    """jaxopt's solver on one model. It is told in advance how many iterations it needs."""

    def __init__(self, jax: Any, model: Model, step: float, target: float) -> None:
        with warnings.catch_warnings(action="ignore"):
            self.jax, self.jaxopt, self.model, self.step = jax, import_module("jaxopt"), model, step
        self.x0 = model.start(jax.numpy.asarray)
        self.data = jax.numpy.asarray(model.A), jax.numpy.asarray(model.y)
        self.calls = 0.0
        solver, p = self._solver(self._counted(), _MOST_ITERATIONS), self.x0
        state, update = solver.init_state(p, model.weight, self.data), jax.jit(solver.update)
        total = jax.jit(lambda p, data: self._fun(p, data) + model.weight * abs(p["w"]).sum())
        self.iterations = 0
        while total(p, self.data) > target and self.iterations < _MOST_ITERATIONS:
            p, state = update(p, state, model.weight, self.data)
            self.iterations += 1
        jax.effects_barrier()
        if total(p, self.data) > target:
            self.calls = np.inf

    def seconds(self) -> tuple[float, float]:
        """Time the whole loop as one program: with its compilation, and without."""
        if self.calls == np.inf:
            return np.inf, np.inf
        runs = []

        def compile_and_run() -> None:
            program = self.jax.jit(self._solver(self._fun, self.iterations).run)
            runs.append(
                lambda: self.jax.block_until_ready(program(self.x0, self.model.weight, self.data))
            )
            runs[-1]()

        return best_seconds(compile_and_run, 2), best_seconds(runs[-1], 2)

    def _fun(self, p: Any, data: Any) -> Any:
        return self.model.mean(self.jax.numpy, data[0] @ p["w"] + p["b"], data[1])

    def _counted(self) -> Callable[[Any, Any], Any]:
        def count(value: Any) -> Any:
            self.jax.debug.callback(lambda _: setattr(self, "calls", self.calls + 1), value)
            return value

        tally = self.jax.custom_vjp(count)
        tally.defvjp(lambda value: (count(value), None), lambda _, seed: (count(seed),))
        return lambda p, data: tally(self._fun(p, data))

    def _solver(self, fun: Any, iterations: int) -> Any:
        def prox(p: Any, weight: float, step: float) -> Any:
            return {"w": self.jaxopt.prox.prox_lasso(p["w"], weight, step), "b": p["b"]}

        return self.jaxopt.ProximalGradient(
            fun, prox, stepsize=self.step, maxiter=iterations, tol=0.0, implicit_diff=False
        )


def l1(shrink: int) -> Iterator[list[str]]:
    """Race on JAX functions with an l1 penalty."""
    jax = import_module("jax")
    yield [
        *("ℓ1", "zols calls", "jaxopt calls", "ratio", "zols ms", "jaxopt ms", "ratio"),
        *("zols ms, again", "jaxopt ms, again", "ratio"),
    ]
    for loss, rows, columns in ("logistic", 4000, 500), ("squares", 500, 2000):
        for dtype in _GAPS:
            model = Model(loss, rows // shrink, columns // shrink, dtype, share=0.02)
            target, ones = model.target(), np.ones((model.rows, 1))
            curvature = np.linalg.norm(np.hstack([model.A, ones]), 2) ** 2 / model.rows
            steps = 0.0, float((4 if loss == "logistic" else 1) / curvature)
            with jax.enable_x64(dtype == "float64"):
                convert = jax.numpy.asarray
                fun, x0 = model.function(jax.numpy, convert), model.start(convert)
                ours = partial(run_zols, fun, x0, "jax", model.weight, target)
                peers = [ProximalGradient(jax, model, step, target) for step in steps]
                first, again, calls = best_seconds(ours, 1), best_seconds(ours), ours()
                whole, compiled = np.min([peer.seconds() for peer in peers], axis=0)
            yield [
                model.name,
                *_compared(calls, min(peer.calls for peer in peers)),
                *_compared(1e3 * first, 1e3 * whole),
                *_compared(1e3 * again, 1e3 * compiled),
            ]


def overhead(shrink: int) -> Iterator[list[str]]:
    """Time a value, and a value with its gradient, through the bridge and in the library alone."""
    torch, jax = _torch(), import_module("jax")
    yield ["Overhead", "bridged µs", "alone µs", "ratio"]
    model = Model("logistic", 10_000 // shrink, 500 // shrink, "float32")
    for library, xp, convert in (
        ("torch", torch, torch.from_numpy),
        ("jax", jax.numpy, jax.device_put),
    ):
        fun, x0 = model.function(xp, convert), model.start(convert)
        if library == "torch":
            value, both = fun, partial(_torch_gradient, torch, fun)
        else:
            value, both = jax.jit(fun), jax.jit(jax.value_and_grad(fun))
        call = read(fun, x0, library, None, "zo-agd", {})
        for gradient, alone in (False, value), (True, both):
            times = _in_turns(call, alone, gradient, 400 // shrink)
            label = f"{library}, value{' and gradient' * gradient}"
            yield [label, *_compared(*(1e6 * times))]


def _in_turns(call: Call, alone: Any, gradient: bool, count: int) -> Any:
    """Give the lowest decile of each way's times. Each point is new, so none is remembered."""
    times, bridge, f = [], call.bridge, call.statement.smooth
    assert f.fun is not None
    for k in range(count):
        x = bridge.x0 + np.float32(1e-6 * (k + gradient * count))
        p = bridge.show(x)
        start = time.perf_counter()
        f.fun(x)
        if gradient:
            f.jac(x)
        middle = time.perf_counter()
        (alone(p)[0] if gradient else alone(p)).item()
        times.append((middle - start, time.perf_counter() - middle))
    return np.quantile(times, 0.1, axis=0)


def _torch_gradient(torch: Any, fun: Any, x: Any) -> tuple[Any, Any]:
    value = fun({key: leaf.requires_grad_() for key, leaf in x.items()})
    return value, torch.autograd.grad(value, list(x.values()))


def _torch() -> Any:
    torch = import_module("torch")
    torch.set_num_threads(1)
    return torch


def _compared(ours: float, peer: float) -> list[str]:
    return [f"{ours:,.0f}", f"{peer:,.0f}", f"{ours / peer:.2f}"]


PARTS = {"smooth": smooth, "l1": l1, "overhead": overhead}


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = console.parser("autodiff", __doc__, "a tenth of the rows and of the columns")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    args = parser.parse_args(argv)
    with threadpool_limits(1):
        for done, part in enumerate(args.parts):
            console.progress(done, len(args.parts), part)
            header, *rows = PARTS[part](10 if args.quick else 1)
            print(f"{console.table(header, rows)}\n")


if __name__ == "__main__":
    main()
