"""The commands that compare fits with those of other libraries."""

import pytest

from benchmarks import intervals, least_squares


@pytest.mark.sweep
def test_least_squares(capsys):
    least_squares.main(["--quick"])
    printed = capsys.readouterr().out
    assert "MGH, tuned (2): zols" in printed and "PDE, 289, pattern" in printed
    assert "failed" not in printed


@pytest.mark.sweep
def test_intervals(capsys):
    pytest.importorskip("iminuit")
    pytest.importorskip("lmfit")
    intervals.main(["--quick"])
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines() if "iminuit" in line]
    assert [cell.strip() for cell in rows[0][2:5]] == ["2", "2", "0"]
