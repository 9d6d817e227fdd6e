"""A unit for each variable, so that no constant of the method assumes a size.

The units are guessed at the start, and revised only from what a test of success has measured.
"""

import numpy as np

from zols._base.entries import Entries
from zols._base.types import Array
from zols._base.vectors import EPS, clip, every, median, norm, some
from zols._derivatives.noise import direction
from zols._functions.magnitudes import SWEEPS
from zols._interior.form import Program
from zols._optimality.scaling import Scaling
from zols._problem.coupled import Sample

# Sizes are rough, so each is drawn this factor towards the median. Natural units stay equal.
DOUBT = 30.0


class Units:
    """The units of x and of the auxiliary variables."""

    def __init__(self, program: Program, start: Sample, kept: Array | None) -> None:
        """Take over those that an earlier run has ``kept`` at this point."""
        self.values = _guess(program, start) if kept is None else kept.copy()

    def at(self, v: Array) -> Array:
        """Give those of x, or of x and the auxiliary variables. They keep up with large values."""
        return np.maximum(self.values[: v.size], np.abs(v) / DOUBT)

    def revise(self, x: Array, scaling: Scaling, level: float) -> None:
        """Cut each unit to the size of its variable, or to the move that changes F by a level."""
        measured = np.maximum(np.abs(x), np.sqrt(level / scaling.diagonal))
        known = ~scaling.flat & (measured > 0)
        np.minimum(self.values[: x.size], measured, out=self.values[: x.size], where=known)


def _guess(program: Program, sample: Sample) -> Array:
    """Give the size of x and of the auxiliary variables.

    The start has a say where it is neither zero nor at a bound. So has each row: the size at which
    a variable would matter there beside the others. The logarithms of the sizes fit these opinions
    by least squares, as in Curtis and Reid's scaling.
    """
    p, n, (w, c) = program, program.columns, program.lifted(sample)
    J, width = p.jacobian(sample), np.where(p.fixed, np.inf, p.upper - p.lower)[:n]
    entries, start = Entries.of(J.matrix), np.abs(w[:n])
    g, magnitude = np.abs(p.gradient(sample, w) * ~p.fixed)[:n], np.abs(entries.values)
    largest, may_move = _largest(entries.rows, magnitude, J.m), ~p.fixed
    may_move[p.conic], start[p.conic] = False, 0
    kept, sloped = _real(magnitude, largest[entries.rows]), _real(g, g.max())
    # A slope that is slight in its row is a rounding, unless most of that variable's slopes are.
    votes = np.bincount(entries.columns, np.where(kept, -1, magnitude > 0), n)
    slight = votes + np.where(sloped, -1, g > 0) > 0
    kept = (kept | (slight[entries.columns] & (magnitude > 0))) & may_move[entries.columns]
    sloped = (sloped | (slight & (g > 0))).nonzero()[0]
    row, column, slope = entries.rows[kept], entries.columns[kept], np.log(magnitude[kept])
    inside = np.minimum(np.minimum(w - p.lower, p.upper - w)[:n], start)
    known = _real(inside, start.max())
    size = np.where(known, np.log(start), median(np.log(start[known])))
    own, steepness = size[known], np.log(g[sloped])
    voters = np.concatenate([column, known.nonzero()[0], sloped])
    in_row, votes = np.maximum(np.bincount(row, None, J.m), 1.0), np.bincount(voters, None, n)
    for _ in range(SWEEPS):
        rows = np.bincount(row, slope + size[column], J.m) / in_row
        # A steep slope of f tells of a small unit. A gentle one may only be near its minimum.
        steep = np.minimum(median(steepness + size[sloped]) - steepness, size[sloped])
        opinions = np.concatenate([rows[row] - slope, own, steep])
        size = np.where(votes, np.bincount(voters, opinions, n) / votes, size)
    if not some(known):
        # Only what the rows and the bounds ask for can tell the common factor.
        room = np.minimum(w - p.lower, p.upper - w)[n:]
        asked = (np.abs(c) + J.gather(np.abs(w[n:]) + room)) / np.exp(rows)
        asked, widths = asked[largest > 0], np.sort((width / np.exp(size))[width < np.inf])
        hints = np.append(asked, widths)
        size += median(np.log(hints[_real(hints, np.append(asked, widths[:1]).max(initial=0))]))
        size -= _excess(p, sample, np.exp(size[: p.n]))
    size = np.minimum(size, np.log(width))
    size[p.conic] = median(size[: p.n])
    away = size - median(size)
    # Where the sizes spread widely, the units are mixed, and the estimates are the better guess.
    doubt = np.log(DOUBT) / max(1.0, 2 * norm(away - away.sum() / n) / n**0.5 / np.log(DOUBT)) ** 2
    return p.with_cone_units(J, np.minimum(np.exp(size - clip(away, -doubt, doubt)), width))


def _largest(labels: Array, values: Array, count: int) -> Array:
    largest = np.zeros(count)
    np.maximum.at(largest, labels, values)
    return largest


def _excess(program: Program, sample: Sample, unit: Array) -> float:
    """Give the logarithm of the factor by which sizes reach beyond where the rows are near linear.

    A slope that all but vanishes at the start makes its limit seem far away.
    """
    problem, stack, factor = program.problem, program.problem.stack, 1.0
    allowed = DOUBT * (np.abs(sample.c) + stack.sizes(sample.J, unit))
    while not stack.linear and factor > EPS**3:
        far = problem.at(sample.x + direction(problem.space, sample.x, factor * unit))
        if every((np.abs(far.c - sample.c) <= allowed)[allowed > 0]):
            break
        factor /= DOUBT
    return -np.log(factor)


def _real(values: Array, largest: Array | float) -> Array:
    """Tell which values are more than roundings in the place of zeros."""
    return values > EPS**0.75 * largest
