import pickle
import subprocess
import sys

import numpy as np
import pytest

from fracepi import plots

T = np.arange(100.0)
WAVE = np.exp(-(((T - 40) / 12) ** 2))
LABELS = {"xlabel": "Time (days)", "ylabel": "People"}


def ticks(axis):
    axis.get_figure().draw_without_rendering()
    return [label.get_text() for label in axis.get_ticklabels()]


def test_matplotlib_is_imported_only_to_draw_and_pyplot_never():
    script = (
        "import sys; from fracepi import plots; assert 'matplotlib' not in sys.modules;"
        "plots.image_bytes(plots.figure()[0], '.svg'); assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_series_of_like_size_share_a_panel_and_are_all_named():
    figure = plots.curves(T, {"S": 1e6 * (1 - WAVE), "_hidden": 3e5 * WAVE}, **LABELS)
    assert len(figure.axes) == 1
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["S", "_hidden"]


def test_four_cases_beside_a_billion_people_fill_their_own_panel():
    figure = plots.curves(T, {"S": 1.3e9 - 4e4 * WAVE, "I": 4 * WAVE}, **LABELS)
    people, cases = figure.axes
    assert cases.get_ylim()[1] < 5
    assert "1.299980bn" in ticks(people.yaxis)


def test_hundreds_of_series_are_all_drawn_in_a_few_panels():
    figure = plots.curves(T, {f"X{i}": WAVE * 1.1**i for i in range(300)}, **LABELS)
    assert len(figure.axes) <= 5
    assert sum(len(axes.lines) for axes in figure.axes) == 300


def test_a_log_axis_ignores_zeros_and_an_endless_tail():
    figure = plots.curves(T, {"I": 1000 * np.exp(-T), "R": 0 * T}, log=True, **LABELS)
    assert figure.axes[0].get_yscale() == "log"
    assert figure.axes[0].get_ylim()[0] == pytest.approx(1e-3)


def test_dates_are_labelled_as_dates():
    days = np.datetime64("2020-02-15") + np.arange(100)
    assert "Apr" in ticks(plots.curves(days, {"I": WAVE}, **LABELS).axes[0].xaxis)


def test_a_label_that_is_broken_mathtext_is_drawn_as_written():
    name = r"cost $\nosuch{$"
    figure = plots.curves(T, {name: WAVE}, xlabel=name, ylabel="a\x00b", title=name, log=True)
    figure.draw_without_rendering()
    assert figure.legends[0].get_texts()[0].get_text() == name


def test_a_label_keeps_its_colour_in_every_panel():
    figure = plots.families(T, {"S": {"a": WAVE, "b": T}, "I": {"b": T}}, **LABELS)
    first, second = ([line.get_color() for line in axes.lines] for axes in figure.axes)
    assert first[0] != first[1] == second[0]


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_suffix_picks_the_format(tmp_path, name, start):
    plots.save(plots.figure()[0], tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_figure_shows_in_a_notebook_and_can_be_pickled():
    assert pickle.loads(pickle.dumps(plots.figure()[0]))._repr_png_().startswith(b"\x89PNG")
