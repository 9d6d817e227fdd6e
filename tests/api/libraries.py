"""PyTorch and JAX behind one face, so that one test serves both."""

import contextlib
import importlib
import os

import numpy as np
import pytest


def need(name):
    """Import a library or skip the test. With ZOLS_TEST_AUTODIFF set, nothing is skipped."""
    required = os.environ.get("ZOLS_TEST_AUTODIFF")
    return importlib.import_module(name) if required else pytest.importorskip(name)


class Torch:
    name = "torch"
    single = double = contextlib.nullcontext

    def __init__(self):
        self.xp = need("torch")

    def array(self, value, dtype=float):
        return self.xp.from_numpy(np.array(value, dtype))

    def cast(self, x, dtype):
        return x.to(dtype)

    def detach(self, x):
        return x.detach()

    def watcher(self, forward, backward):
        """Give an identity that reports each pass through it."""

        def watch(x):
            forward(x.detach().numpy().copy())
            x.register_hook(lambda g: backward())
            return x

        return watch


class Jax:
    name = "jax"

    def __init__(self):
        self.jax = need("jax")
        self.xp, self.detach = self.jax.numpy, self.jax.lax.stop_gradient

    def single(self):
        return self.jax.enable_x64(False)

    def double(self):
        return self.jax.enable_x64(True)

    def array(self, value, dtype=float):
        return self.xp.asarray(np.array(value, dtype))

    def cast(self, x, dtype):
        return x.astype(dtype)

    def watcher(self, forward, backward):
        report = self.jax.debug.callback

        def there(x):
            report(lambda x: forward(np.array(x)), x)
            return x, None

        def back(_, g):
            report(backward)
            return (g,)

        watch = self.jax.custom_vjp(lambda x: there(x)[0])
        watch.defvjp(there, back)
        return watch
