import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import records
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from scanfit import plot
from scanfit.errors import InputError
from scanfit.reporting.plots.gallery import pictures_of
from scanfit.reporting.plots.ranges import peak_ranges
from scanfit.reporting.plots.style import label_text
from scanfit.results.points import Curve
from scanfit.storage.root_labels import root_label


@pytest.fixture
def ax():
    return Figure().add_subplot()


def with_channel(result, **changes):
    return replace(result, channels={"ee": replace(result.channels["ee"], **changes)})


def test_a_channel_shows_its_points_errors_and_curves(ax):
    result = records.result()
    assert plot.channel(result, "mumu", ax) is ax
    mumu = result.channels["mumu"]
    markers, _, (across, upright) = ax.containers[0]
    np.testing.assert_array_equal(markers.get_xydata().T, [mumu.energy, mumu.cross_section])
    np.testing.assert_allclose(np.ptp(across.get_segments(), axis=1)[:, 0], 2 * mumu.energy_error)
    np.testing.assert_allclose(np.ptp(upright.get_segments(), axis=1)[:, 1], 2 * mumu.error)
    assert any(np.array_equal(line.get_ydata(), result.curves["mumu"].value) for line in ax.lines)
    assert [text.get_text().strip() for text in ax.get_legend().texts][2:] == ["peak", "continuum"]
    assert (ax.get_yscale(), ax.get_title("left")) == ("log", mumu.label)
    assert "[MeV]" in ax.get_xlabel()
    assert "[nb]" in ax.get_ylabel()


def test_a_channels_style_is_used(ax):
    plot.channel(
        with_channel(records.result(), style={"color": "green", "marker": "s", "scale": "linear"}), ax=ax
    )
    markers = ax.containers[0][0]
    assert (markers.get_color(), markers.get_marker(), ax.get_yscale()) == ("green", "s", "linear")


def test_a_negative_point_is_marked_on_a_log_scale(ax):
    result = records.result()
    values = np.where(np.array(records.ENERGIES) == 3050, -1.0, result.channels["ee"].cross_section)
    plot.channel(with_channel(result, cross_section=values), ax=ax)
    assert ax.get_yscale() == "log"
    assert [list(line.get_xdata()) for line in ax.lines if line.get_marker() == "v"] == [[3050]]


@pytest.mark.parametrize(
    ("masses", "width", "zooms"),
    [([3097], 1, [3097]), ([3097, 3686], 1, [3097, 3686]), ([3400], 150, []), ([3500], 1, [])],
)
def test_each_narrow_peak_with_points_gets_a_panel(masses, width, zooms):
    points = records.channel([3000, 3096, 3097, 3098, 3300, 3685, 3686, 3687, 3800])
    grid = np.linspace(3000, 3800, 8001)
    value = 1 + sum(100 * np.exp(-0.5 * ((grid - mass) / width) ** 2) for mass in masses)
    ranges = peak_ranges([points], [Curve(grid, value, 0 * grid, {})])
    assert [np.mean(shown) for shown in ranges] == pytest.approx(zooms, abs=0.2)
    assert all(high - low < 15 for low, high in ranges)


def test_the_budget_shows_shares_of_the_variance(ax):
    plot.budget(records.result(), ax)
    shares = dict(
        zip((text.get_text().strip() for text in ax.get_legend().texts), ax.containers, strict=True)
    )
    assert shares["beam"][0].get_width() == pytest.approx(100 * 0.0301**2 / (0.008**2 + 0.002**2 + 0.0301**2))
    assert sum(bars[1].get_width() for bars in shares.values()) == pytest.approx(100)


def test_each_plot_draws_its_numbers_on_the_given_axes():
    result, profile, contour = records.result(), records.profile(), records.contour()
    order = np.argsort(records.ENERGIES, kind="stable")
    for draw, arguments, heights in [
        (plot.pulls, (result, "ee"), result.channels["ee"].pull),
        (plot.energy_shifts, (result,), result.scans["scan"].energy_shift[order]),
        (plot.profile, (profile,), profile.delta_chi2),
        (plot.contour, (contour,), contour.lines["95.4%"][0][:, 1]),
        (plot.solutions, (records.solutions(), "ee"), result.curves["ee"].value),
    ]:
        ax = Figure().add_subplot()
        assert draw(*arguments, ax=ax) is ax
        assert any(np.array_equal(line.get_ydata(), heights, equal_nan=True) for line in ax.lines), draw


def test_the_correlations_and_toys_are_drawn(ax):
    result, toys = records.result(), records.toys()
    np.testing.assert_array_equal(plot.correlation(result, ax).collections[0].get_array(), result.correlation)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["mass", r"$\Gamma_{ee}$", "floor"]
    assert plot.toys(toys, "mass", Figure().add_subplot()).patches[0].get_data().values.sum() == 59


def test_an_invalid_fit_is_marked(ax):
    assert "FIT NOT VALID" in [
        text.get_text() for text in plot.channel(records.failed_result(), "ee", ax).texts
    ]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda ax: plot.channel(records.result(), ax=ax), "name the channel.*'ee', 'mumu'"),
        (lambda ax: plot.pulls(records.result(), "eee", ax), "did you mean 'ee'"),
        (lambda ax: plot.channel(records.result(), "ee", ax, scale="cubic"), "'log' or 'linear'"),
        (lambda ax: plot.channel(records.result(), "ee", ax, energies=(3100, 3000)), "from low to high"),
        (lambda ax: plot.correlation(records.bare_result(), ax), "no parameter is free"),
        (lambda ax: plot.budget(records.failed_result(), ax), "no error budget"),
    ],
)
def test_what_cannot_be_drawn_is_refused(draw, message, ax):
    with pytest.raises(InputError, match=message):
        draw(ax)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "kind", ["failed", "bare", "failed profile", "failed contour", "no toys", "comparison"]
)
def test_undefined_numbers_break_no_plot(kind):
    pictures = pictures_of({**records.RESULTS, **records.STUDIES}[kind](), "stem")
    assert pictures
    assert all(picture.png.startswith(b"\x89PNG") and picture.pdf.startswith(b"%PDF") for picture in pictures)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(st.sampled_from([*"$$$\\{}^_x %é\n", r"\mu", r"\frac", r"\bar", r"\nope"])).map("".join))
def test_any_label_can_be_typeset(label):
    text = Figure().text(0, 0, f"Pull of {label_text('name', label)}")
    content, is_math = text._preprocess_math(text.get_text())
    assert not is_math or MathTextParser("path").parse(content).width > 0
    in_root = root_label("name", label)
    assert in_root.count("{") == in_root.count("}")


def test_plotting_changes_no_setting(tmp_path):
    code = """
import sys, matplotlib
matplotlib.use("svg")
matplotlib.rcParams["font.size"] = 7
before = dict(matplotlib.rcParams)
from matplotlib import pyplot
import records
from scanfit import plot
records.bare_result().save(sys.argv[1], plots=True)
assert pyplot.get_fignums() == []
assert len(plot.channel(records.result(), "ee").figure.axes) == 4
assert pyplot.get_fignums() == [1]
assert dict(matplotlib.rcParams) == before
"""
    subprocess.run([sys.executable, "-c", code, tmp_path], cwd=Path(__file__).parents[1], check=True)
