"""Small everyday calls and sequences of them, each to its own end."""

import zols
from benchmarks.problems.everyday import everyday_calls
from benchmarks.problems.sequences import sequences
from benchmarks.small import follow

_LENGTH = 20


class Everyday:
    params = (list(everyday_calls()), [True, False])
    param_names = ("problem", "jac")

    def setup(self, problem: str, exact: bool) -> None:
        self.given = everyday_calls()[problem].arguments(exact)

    def time_call(self, problem: str, exact: bool) -> None:
        zols.minimize(**self.given)


class Sequences:
    params = (list(sequences(1)), [True, False])
    param_names = ("sequence", "resumed")

    def setup(self, sequence: str, resumed: bool) -> None:
        self.calls = [call.arguments(True) for call in sequences(_LENGTH)[sequence]]

    def time_sequence(self, sequence: str, resumed: bool) -> None:
        follow(zols.minimize, self.calls, resumed)
