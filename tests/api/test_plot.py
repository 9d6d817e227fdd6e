"""The pictures show the numbers that the results hold."""

import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import rosen, rosen_der

import zols


@pytest.fixture(autouse=True)
def _no_window():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def run(method="zo-agd", **options):
    return zols.minimize(rosen, [-1.2, 1], rosen_der, method=method, **{"history": True, **options})


def test_one_run():
    result = run(maxiter=40)
    gap, _, step = zols.plot(result, minimum=0, against="calls").axes
    assert_array_equal(gap.lines[0].get_ydata(), result.history["fun"])
    assert_array_equal(step.lines[0].get_ydata(), result.history["step"])
    assert_array_equal(step.lines[0].get_xdata(), result.history["nfev"] + result.history["njev"])
    assert gap.get_yscale() == "log"


def test_several_runs_share_the_least_value_and_have_a_legend():
    slow, fast = run(maxiter=20), run("zo-lbfgs")
    for figure in zols.plot({"a": slow, "b": fast}), zols.plot(slow, fast, labels=["a", "b"]):
        gap = figure.axes[0]
        assert [text.get_text() for text in gap.get_legend().get_texts()] == ["a", "b"]
        assert_allclose(gap.lines[0].get_ydata(), slow.history["fun"] - fast.fun)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("maxiter", [0, 1])
def test_the_shortest_runs_draw_into_given_axes(maxiter):
    figure, axes = pyplot.subplots(3)
    assert zols.plot([run(maxiter=maxiter)], axes=axes) is figure
    figure.canvas.draw()


def test_a_path_shows_the_entries_that_leave_zero():
    c = np.array([4.0, 0.0, -2.0])
    result = zols.path(lambda x: np.sum((x - c) ** 2) / 2, 0 * c, lambda x: x - c, weights=[3, 1])
    lines = zols.plot(result, labels=list("abc")).axes[0].lines
    assert [line.get_label() for line in lines] == ["a", "c"]
    assert_allclose([line.get_ydata() for line in lines], [[1, 3], [0, -1]], atol=1e-8)


def test_errors_name_the_remedy():
    with pytest.raises(ValueError, match="history=True"):
        zols.plot(run(history=False, maxiter=1))
    with pytest.raises(ValueError, match="labels"):
        zols.plot(run(maxiter=1), labels=["a", "b"])
    with pytest.raises(ValueError, match="against"):
        zols.plot(run(maxiter=1), against="time")


def test_importing_zols_needs_no_extra():
    extras = {"matplotlib", "dask", "pandas", "sklearn", "torch", "jax"}
    code = f"import sys, zols; print({extras} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


NAMES = ["x", "_intercept", "from $5 to $_"]
CONTAINERS = {
    "series": lambda: pd.Series(NAMES, index=[2, 0, 1]),
    "series-by-name": lambda: pd.Series(NAMES, index=list("abc")),
    "index": lambda: pd.Index(NAMES),
    "array": lambda: np.array(NAMES),
    "keys": lambda: dict.fromkeys(NAMES).keys(),
    "by-number": lambda: dict(enumerate(NAMES)),
}


def shown(figure, draw=False):
    if draw:
        figure.canvas.draw()
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


@pytest.mark.parametrize("labels", CONTAINERS.values(), ids=CONTAINERS)
def test_labels_are_shown_by_position_as_plain_text(labels):
    c = np.array([4.0, 3.0, -2.0])
    path = zols.path(lambda x: np.sum((x - c) ** 2) / 2, 0 * c, lambda x: x - c, weights=[3, 1])
    # Drawing fails if a name is taken for a formula. Once is enough, as the names are the same.
    draw = labels is CONTAINERS["series"]
    assert shown(zols.plot(path, labels=labels()), draw) == NAMES
    assert shown(zols.plot([run(maxiter=2)] * 3, labels=labels()), draw) == NAMES


def test_any_key_labels_a_run():
    keys = ["x", "weights", "history", "_a", 0.5]
    assert shown(zols.plot(dict.fromkeys(keys, run(maxiter=2)))) == list(map(str, keys))


def test_the_legend_keeps_what_the_axes_held():
    axes = pyplot.subplots(3)[1]
    axes[0].axhline(1, label="target")
    assert shown(zols.plot(run(maxiter=2), labels=["run"], axes=axes)) == ["target", "run"]


def raw_path(columns, loss=zols.losses.LeastSquares, y=lambda z: z + 500):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, columns))
    model = loss(A, y(A @ rng.uniform(0.5, 1, columns)), intercept=True)
    return zols.path(model, np.zeros(model.x_shape), n_weights=8, ratio=0.02)


def fits(figure):
    figure.canvas.draw()
    box, whole = figure.axes[0].get_legend().get_window_extent(), figure.bbox
    return whole.contains(*box.p0) and whole.contains(*box.p1)


@pytest.mark.parametrize("old", [False, True], ids=["new", "stored"])
def test_an_intercept_does_not_flatten_a_path(old):
    path = raw_path(3)
    if old:
        del path["intercepts"]
    for labels in None, NAMES, [*NAMES, "b"]:
        figure = zols.plot(path, labels=labels)
        assert len(figure.axes[0].lines) == 3 and figure.axes[0].get_ylim()[1] < 2
    assert shown(zols.plot(path, labels=NAMES)) == NAMES
    assert shown(figure) == [*NAMES, "b"] and fits(figure) and figure.axes[1].get_ylabel() == "b"
    assert figure.axes[1].lines[0].get_ydata().min() > 490


def test_the_columns_name_the_lines_of_each_class():
    path = raw_path(2, zols.losses.Multinomial, lambda z: np.digitize(z + np.sin(99 * z), [-1, 1]))
    assert {"a [0]", "b [2]"} <= set(shown(zols.plot(path, labels=["a", "b"])))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("columns", [65, 120])
@pytest.mark.sweep_where(columns=65)
def test_many_names_stay_in_the_figure_with_a_look_each(columns):
    path, names = raw_path(columns), [f"a rather long name {i}" for i in range(columns)]
    figure = zols.plot(path, labels=names)
    assert fits(figure) and figure.axes[0].bbox.width > 4 * figure.dpi
    handles = figure.axes[0].get_legend().get_lines()
    assert len({(h.get_color(), h.get_linestyle()) for h in handles}) == min(columns, 80)
    for layout in None, "constrained":
        assert fits(zols.plot(path, labels=names, axes=pyplot.subplots(layout=layout)[1]))
