"""What one call of `minimize` has spent, and may spend."""

import math
import time

from zols._base.options import Options
from zols._base.status import Ending, Stop


class Budget:
    """Counts and limits. An outer method and all its inner runs share one."""

    def __init__(self, options: Options | None = None) -> None:
        options = options or Options()
        self.nit = self.nfev = self.njev = self.nhev = self.nprox = self.nqn = 0
        self.maxiter, self.maxfun = options.maxiter, options.maxfun
        # Values held back, so that the result can be completed when the others have run out.
        self.reserved = 0
        self._deadline = time.perf_counter() + options.maxtime
        self._finishing = False

    def spend_values(self, count: int) -> None:
        """Count values of f before they are computed, so that no limit is ever exceeded."""
        self.require_values(count)
        self.check_time()
        self.nfev += count

    def require_values(self, count: int) -> None:
        """End the run unless it can afford this many more values."""
        if self.nfev + count > self.maxfun - self.reserved:
            raise Stop(Ending.MAXFUN)
        if count > 1:
            self.check_differences()

    def check_time(self) -> None:
        """End the run if its time is up. A result needs one value, so the first is free."""
        if self._deadline < math.inf and self.nfev and not self._finishing:
            self.check_differences()

    def check_differences(self) -> None:
        """Do so before a value that only serves a difference, which no result has to wait for."""
        if time.perf_counter() > self._deadline:
            raise Stop(Ending.MAXTIME)

    def check(self) -> None:
        """End the run if it may not take another iteration."""
        if self.nit >= self.maxiter:
            raise Stop(Ending.MAXITER)
        self.check_time()

    def wind_down(self) -> None:
        """Allow the calls that only complete the result, but no differences once time is up."""
        self.reserved, self._finishing = 0, True

    def lift(self) -> None:
        """Allow any call, for a result that is not whole without it."""
        self.reserved, self.maxfun, self._deadline = 0, math.inf, math.inf
