"""The operators' benchmark covers the catalogue, and runs without its peers."""

import sys

from benchmarks import operators
from zols import prox


def test_every_operator_is_timed_and_a_missing_peer_is_named(monkeypatch, capsys):
    timed = {type(case.operator).__name__ for case in operators.cases(100).values()}
    # A run never calls the prox of a composition, only that of its g.
    assert timed == set(prox.__all__) - {"check", "Custom", "Composed", "TotalVariation"}
    for peer in operators.MODULES:
        monkeypatch.setitem(sys.modules, peer, None)
    monkeypatch.setattr(sys, "argv", ["operators", "--quick"])
    operators.main()
    output = capsys.readouterr().out
    assert "Skipping pyproximal" in output and "Skipping copt" in output
    assert all(f"| {name}" in output for name in timed)
