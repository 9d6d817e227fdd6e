"""A unit for each variable, so that no constant of the method assumes a size."""

import numpy as np
from scipy import sparse

from zols._base.types import Array
from zols._base.vectors import EPS, max_norm
from zols._derivatives.noise import direction
from zols._interior.form import Program
from zols._problem.coupled import Sample

# Rows and columns are balanced in so many sweeps. More would let small errors compound on a chain.
_SWEEPS = 4
# Sizes are rough, so each is drawn this factor towards the median. Natural units stay equal.
DOUBT = 30.0


def first_units(program: Program, sample: Sample) -> Array:
    """Give the size of x and of the auxiliary variables.

    The start has a say where it is neither zero nor at a bound. So has each row: the size at which
    a variable would matter there beside the others. The logarithms of the sizes fit these opinions
    by least squares, as in Curtis and Reid's scaling.
    """
    p, n, w = program, program.columns, program.lifted(sample)
    J, width = p.jacobian(sample), np.where(p.fixed, np.inf, p.upper - p.lower)[:n]
    entries, start = sparse.coo_array(J.matrix), np.abs(w[:n])
    g, magnitude = np.abs(p.gradient(sample, w) * ~p.fixed)[:n], np.abs(entries.data)
    largest = _largest(entries.row, magnitude, J.m)
    kept, sloped = _real(magnitude, largest[entries.row]), _real(g, g.max())
    # A slope that is slight in its row is a rounding, unless most of that variable's slopes are.
    votes = np.bincount(entries.col, np.where(kept, -1, magnitude > 0), n)
    votes = votes + np.where(sloped, -1, g > 0)
    slight = _in_other_units(sample, votes > 0)
    kept |= slight[entries.col] & (magnitude > 0)
    kept &= ~p.fixed[entries.col] & ~np.isin(entries.col, p.conic)
    sloped, start[p.conic] = np.flatnonzero(sloped | (slight & (g > 0))), 0
    row, column, slope = entries.row[kept], entries.col[kept], np.log(magnitude[kept])
    inside = np.minimum(np.minimum(w - p.lower, p.upper - w)[:n], start)
    known = _real(inside, start.max())
    if slight.any():
        # Starts in such mixed units can be compared only by their terms in the rows.
        terms = _largest(row, magnitude[kept] * start[column], J.m)
        known |= _means(column, _real(magnitude[kept] * inside[column], terms[row]), 0 * g) > 0.5
    size = np.where(known, np.log(start), _median(np.log(start[known])))
    for _ in range(_SWEEPS):
        rows = _means(row, slope + size[column], np.zeros(J.m))
        # A steep slope of f tells of a small unit. A gentle one may only be near its minimum.
        steep = np.minimum(
            _median(np.log(g[sloped]) + size[sloped]) - np.log(g[sloped]), size[sloped]
        )
        opinions = np.concatenate([rows[row] - slope, np.log(start[known]), steep])
        size = _means(np.concatenate([column, np.flatnonzero(known), sloped]), opinions, size)
    if not known.any():
        # Only what the rows and the bounds ask for can tell the common factor.
        room = np.minimum(w - p.lower, p.upper - w)[n:]
        asked = (np.abs(p.residual(sample, w)) + J.gather(np.abs(w[n:]) + room)) / np.exp(rows)
        asked, widths = asked[largest > 0], np.sort((width / np.exp(size))[width < np.inf])
        hints = np.append(asked, widths)
        size += _median(np.log(hints[_real(hints, np.append(asked, widths[:1]).max(initial=0))]))
        size -= _excess(p, sample, np.exp(size[: p.n]))
    size = np.minimum(size, np.log(width))
    size[p.conic] = np.median(size[: p.n])
    away = size - np.median(size)
    # Where the sizes spread widely, the units are mixed, and the estimates are the better guess.
    doubt = np.log(DOUBT) / max(1.0, 2 * away.std() / np.log(DOUBT)) ** 2
    return p.with_cone_units(J, np.minimum(np.exp(size - away.clip(-doubt, doubt)), width))


def _in_other_units(sample: Sample, slight: Array) -> Array:
    """Tell which of the variables with slight slopes have them for their units.

    Years have such slopes beside nanoseconds. So has a sine at its crest, but not a little way on.
    """
    problem, x, stack = sample.problem, sample.x, sample.problem.stack
    if slight[: x.size].any() and not stack.linear:
        lengths = slight[: x.size] * np.where(x, np.abs(x), max_norm(x) or 1.0) / DOUBT**2
        beside = problem.at(x + direction(problem.space, x, lengths))
        before, after = (stack.column_squares(s.J, np.ones(stack.size)) for s in (sample, beside))
        slight[: x.size] &= after <= DOUBT**2 * before
    return slight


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
        if (np.abs(far.c - sample.c) <= allowed)[allowed > 0].all():
            break
        factor /= DOUBT
    return -np.log(factor)


def _real(values: Array, largest: Array | float) -> Array:
    """Tell which values are more than roundings in the place of zeros."""
    return values > EPS**0.75 * largest


def _means(labels: Array, values: Array, default: Array) -> Array:
    counts = np.bincount(labels, minlength=default.size)
    return np.where(counts > 0, np.bincount(labels, values, default.size) / counts, default)


def _median(values: Array) -> float:
    return float(np.median(values)) if values.size else 0.0
