"""The commands that compare fits with those of other libraries."""

import pytest

from benchmarks import least_squares


@pytest.mark.sweep
def test_least_squares(capsys):
    least_squares.main(["--quick"])
    printed = capsys.readouterr().out
    assert "MGH, tuned (2): zols" in printed and "PDE, 289, pattern" in printed
    assert "failed" not in printed
