"""The estimators' benchmark gives every solver the same problem, and refuses a near miss."""

import pytest

pytest.importorskip("statsmodels")
bench = pytest.importorskip("benchmarks.estimators")

TABLES = [table for table in bench.tables(None, 0, 100) if table.name.endswith("/tall")]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("table", TABLES[:-1], ids=lambda table: table.name)
def test_a_peer_reaches_the_same_answer(table):
    if table.kind == "tweedie":
        pytest.importorskip("glum")
    if table.kind == "l1":
        # On few columns the classes overlap, and liblinear is quick.
        table = table._replace(X=table.X[:, :5])
    setup, reached = bench.contest(table)
    for ways in setup.peers().values():
        answer = ways[0](1e-9)
        assert reached(answer) and not reached(1.01 * answer)


@pytest.mark.sweep
def test_the_command(capsys):
    bench.main(["--quick", "--problems", "ridge/wine", "--patience", "0.1"])
    bench.main(["--quick", "--overhead"])
    out = capsys.readouterr().out
    assert "| ridge/wine" in out and "as shipped" in out and "| Classifier, 100 columns" in out
