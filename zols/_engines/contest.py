"""Which kind of step pays: the one that lowers F more for each unit of counted work."""

from collections.abc import Generator

# A quasi-Newton step goes about as far as three accelerated ones even on an easy problem. So while
# it costs no more than they do, it needs no comparison.
CHEAP = 3
# The first trial lasts this many quasi-Newton steps: enough for the pairs to show their worth.
FIRST_TRIAL = 10
# The kind in use gets this many times the work of a trial before the other is tried.
PATIENCE = 3
# A change of kind loses the momentum or the pairs, so the other kind must be this much better.
MARGIN = 2

Stint = Generator[None, tuple[float, int], tuple[float, float]]


class Contest:
    """Tries the other kind of step at intervals that double, and keeps the better kind."""

    def __init__(self, accelerated_work: int, quasi_newton_work: int) -> None:
        """Start from the work that one step of each kind is expected to take."""
        self._cheap = CHEAP * accelerated_work
        # Whether the next step is to be a quasi-Newton step.
        self.quasi_newton = quasi_newton_work <= self._cheap
        self._rounds = self._hold(FIRST_TRIAL * quasi_newton_work)
        next(self._rounds)

    def record(self, fall: float, work: int) -> None:
        """Note what a step gained and what it cost."""
        self._rounds.send((fall, work))

    def _hold(self, length: int) -> Generator[None, tuple[float, int], None]:
        while True:
            yield from _stint((PATIENCE - 1) * length)
            before, work_per_step = yield from _stint(length)
            if self.quasi_newton and work_per_step <= self._cheap:
                continue
            self.quasi_newton = not self.quasi_newton
            trial, _ = yield from _stint(length)
            if not trial > MARGIN * before:
                self.quasi_newton = not self.quasi_newton
            length *= 2


def _stint(length: int) -> Stint:
    """Take in steps until they have done some work; give the fall per work and work per step."""
    total_fall, total_work, steps = 0.0, 0, 0
    while total_work < length:
        fall, work = yield
        total_fall, total_work, steps = total_fall + fall, total_work + work, steps + 1
    return total_fall / total_work, total_work / steps
