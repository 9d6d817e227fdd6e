"""The point that a run returns if it fails."""

from zols._problem.problem import Iterate, Problem


class Best:
    """The latest iterate that is not certainly above the lowest one, nor above the start.

    Where noise hides the fall in F, later iterates are still the more accurate ones.
    """

    def __init__(self, problem: Problem, start: Iterate) -> None:
        self.problem, self.iterate = problem, start
        self.lowest = self._ceiling = start.F

    def see(self, iterate: Iterate) -> None:
        """Take note of an iterate."""
        if self.lowest >= iterate.F:
            self.iterate, self.lowest = iterate, iterate.F
        elif self.problem.h.trusted:
            if min(self.lowest + self.problem.noise(iterate), self._ceiling) >= iterate.F:
                self.iterate = iterate
        elif not self.problem.rose(iterate, self.iterate):
            self.iterate = iterate
