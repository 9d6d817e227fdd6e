"""``python -m zols`` finds the features that it planted."""

from zols.__main__ import main


def test_all_routes_converge_and_keep_the_true_features(capsys):
    main()
    lines = capsys.readouterr().out.splitlines()
    assert sum("Converged" in line for line in lines) == 3
    rows = [list(map(float, line.split())) for line in lines if line.strip()[:1].isdigit()]
    assert sum(true != 0 for _, true, _ in rows) == 5
    assert all(abs(true - fitted) < 0.3 for _, true, fitted in rows)
