"""A table of progress in plain lines, which reads the same in a terminal, a notebook or a log."""

import time
from typing import Any


class Table:
    """Prints rows at a readable rate: the first few, then at intervals that grow to 5 seconds."""

    def __init__(self, columns: dict[str, str]) -> None:
        self._columns = columns
        self._began = self._printed_at = time.perf_counter()
        self._offered = self._rows = 0

    def due(self) -> bool:
        """Offer a row, and tell whether it should be printed."""
        self._offered += 1
        now = time.perf_counter()
        interval = min(max(0.5, (now - self._began) / 10), 5.0)
        round_number = str(self._offered).rstrip("0") in ("1", "3")
        return round_number or now - self._printed_at >= interval

    def row(self, *values: Any) -> None:
        """Print a row, with the time so far."""
        cells = [format(*pair) for pair in zip(values, self._columns.values(), strict=True)]
        if self._rows % 30 == 0:
            names = (name.rjust(len(cell)) for name, cell in zip(self._columns, cells, strict=True))
            print(*names, "seconds".rjust(9), sep="  ")
        self._rows, self._printed_at = self._rows + 1, time.perf_counter()
        print(*cells, f"{self._printed_at - self._began:9.2f}", sep="  ", flush=True)

    def close(self, summary: str) -> None:
        """Print the last words."""
        print(f"{summary} in {time.perf_counter() - self._began:.3g} s", flush=True)
