"""The benchmark of arguments runs, on problems that both sides solve."""

import pytest

pytest.importorskip("threadpoolctl")
from benchmarks import arguments


@pytest.mark.sweep
def test_the_command(capsys):
    arguments.main(["--quick"])
    printed = capsys.readouterr().out
    assert "40, no jac" in printed and "unsolved" not in printed
