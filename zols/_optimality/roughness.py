"""Whether f is smooth along a segment, or has a kink or a jump there.

The segment is halved again and again, keeping its least straight part. With each halving the
second difference falls to a quarter if f is smooth, to a half at a kink, and not at all at a jump.
"""

import math
from typing import NamedTuple

import numpy as np

from zols._base.types import Array
from zols._base.vectors import max_norm
from zols._derivatives.noise import NOISE_SHARE
from zols._functions.magnitudes import LAST_DIGITS, MOST_ROUNDS, NEARBY, RESOLUTION
from zols._functions.objective import Objective

# The verdict rests on this many halvings, which give 4096, 64 and 1. The limits lie between those.
_HALVINGS, _SMOOTH, _JUMP = 6, 400, 8


class Roughness(NamedTuple):
    """Whether there is a kink or a wall, and the height of a jump or a kink that is noise."""

    kink: bool = False
    noise: float = 0.0


def roughness(f: Objective, centre: Array, move: Array, fall: float, least: float) -> Roughness:
    """Examine f from ``centre - move`` to ``centre + move``, for jumps above a ``least`` one."""

    def value(t: float) -> float:
        return f.value(f.point(f.space.confine(centre + t * move)))

    middle, half, values = 0.0, 1.0, [value(-1.0), value(0.0), value(1.0)]
    at_centre = values[1]
    # Rounding x changes f too, and by much where f is steep.
    rounding = f.space.eps * max_norm(np.diff(values)) * max_norm(np.where(move, centre / move, 0))
    floor = max(RESOLUTION * (f.noise(at_centre) + rounding), least)
    bends = [abs(np.diff(values, 2)[0])]
    # At a minimum of zero, a jump must be small both beside the fall and beside the rise nearby.
    highest = NOISE_SHARE * max(abs(at_centre), min(bends[0], fall))
    while floor < bends[-1] < math.inf and len(bends) < MOST_ROUNDS:
        if len(bends) > _HALVINGS and bends[-1 - _HALVINGS] / _JUMP < bends[-1] <= highest:
            return Roughness(noise=float(bends[-1]))
        half /= 2
        five = [values[0], value(middle - half), values[1], value(middle + half), values[2]]
        second = np.abs(np.diff(five, 2))
        i = int(second.argmax())
        middle, values = middle + (i - 1) * half, five[i : i + 3]
        bends.append(second[i])
    if len(bends) <= _HALVINGS + 1:
        return Roughness()
    if bends[0] < _JUMP * bends[-2]:
        return Roughness(kink=True)
    # Noise that was not known of can mimic a kink in the whole fall or in the median, but not both.
    last = np.array(bends[-2 - _HALVINGS : -1])
    falls = last[0] / last[-1], np.median(last[:-1] / last[1:]) ** _HALVINGS
    if not all(_JUMP < fall < _SMOOTH for fall in falls):
        return Roughness()
    # A jump in slope is an error of the gradient, and hides the less the more f curves around it.
    # It is noise if it can hide only the last digits of f, as in one term of a long sum.
    wide = NEARBY / max_norm(np.where(move, move / centre, 0))
    own = bends[-2] / (2 * half) * wide
    smooth = value(wide) - 2 * at_centre + value(-wide) - own
    hidden = own * own / (2 * smooth) if max(own, floor) < smooth < math.inf else math.inf
    return (
        Roughness(noise=hidden) if hidden <= LAST_DIGITS * abs(at_centre) else Roughness(kink=True)
    )
