"""The result of `zols.intervals`, and its table."""

import math
from typing import Any

# An error is shown to so many digits, and the numbers in its row to the same place.
_DIGITS = 2
# A row that has no error shows so many digits.
_PLAIN = 6
# Beyond these powers of ten, the last place is written with an exponent.
_PLACES = -6, 3


class Intervals(dict[str, Any]):
    """Columns with a row for each quantity, which can be read as attributes too.

    They are ``names``, ``estimate``, ``stderr``, ``lower``, ``upper``, ``success`` and ``note``.
    ``level`` is the confidence level, and ``better`` is None or a point that is lower than x.
    """

    def __init__(self, level: float, better: Any, **columns: Any) -> None:
        super().__init__(columns)
        self.level, self.better = level, better

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    def __dir__(self) -> list[str]:
        return [*self, "level", "better"]

    def __repr__(self) -> str:
        share = f"{100 * self.level:.10g}%"
        numbers = zip(self.estimate, self.stderr, self.lower, self.upper, strict=True)
        rows = [["", "estimate", "std. error", f"lower {share}", f"upper {share}", ""]]
        rows += [
            [name, *_rounded(*row), note]
            for name, row, note in zip(self.names, numbers, self.note, strict=True)
        ]
        first, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = (
            [name.ljust(first), *map(str.rjust, own, widths), note] for name, *own, note in rows
        )
        return "\n".join("  ".join(line).rstrip() for line in lines)


def _rounded(estimate: float, error: float, lower: float, upper: float) -> list[str]:
    row = estimate, error, lower, upper
    spreads = [each for each in (error, estimate - lower, upper - estimate) if 0 < each < math.inf]
    if not spreads:
        return [f"{each:.{_PLAIN}g}" for each in row]
    # An end at a bound may be very near, and needs no digits of its own.
    spread = error if 0 < error < max(spreads) else max(spreads)
    place = math.floor(math.log10(spread)) + 1 - _DIGITS
    plain = _PLACES[0] <= place <= _PLACES[1]
    power = 0 if plain else math.floor(math.log10(max(abs(estimate), spread)))

    def shown(value: float) -> str:
        if not math.isfinite(value):
            return f"{value}"
        # A number that is far from the others in size must neither vanish nor sprawl.
        vanishes = value in (lower, upper) and value and not round(value, -place)
        sprawls = abs(value) > 10.0 ** (power + _PLACES[1]) or (
            value == error and power - place > _PLAIN
        )
        if vanishes or (sprawls and not plain):
            return f"{value:.{_DIGITS}g}"
        digits = f"{round(value, -place) / 10.0**power + 0.0:.{max(power - place, 0)}f}"
        return digits if plain else f"{digits}e{power:+03d}"

    return [shown(float(each)) for each in row]
