"""The benchmark of the covariance runs, and reaches its targets."""

import pytest

from benchmarks import covariance

pytest.importorskip("statsmodels")


def test_the_command(capsys):
    covariance.main(["--quick"])
    printed = capsys.readouterr().out
    assert printed.count("Of 3: 3 within 1e-5 with jac, 3 within 1e-3 without") == 2
    assert "--nist FOLDER" in printed and "*" not in printed.replace("nan*", "")
