import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib.style
import numpy as np
import pytest
import records
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from scanfit import plot
from scanfit.config.channels import ChannelSection
from scanfit.errors import InputError
from scanfit.loading.looks import look_of
from scanfit.reporting.plots import line_shapes, sheets
from scanfit.reporting.plots.gallery import _fit_plans, pictures_of
from scanfit.reporting.plots.ranges import peak_ranges
from scanfit.reporting.plots.rendering import empty_figure
from scanfit.reporting.plots.style import SAVED_STYLE, add_saved_font, label_text
from scanfit.reporting.plots.ticks import fix_ticks
from scanfit.reporting.plots.views import measured_view, processes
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
        (lambda ax: plot.spectrum(records.result(), ax=ax), "no channel .* from a spectrum"),
        (lambda ax: plot.spectrum(records.from_events(), "ee", 10, ax), "from 0 to 9, so not 10"),
        (lambda ax: plot.efficiency(records.from_events(), "ee", 3097.0, ax), "from 0 to 9, so not 3097.0"),
        (lambda ax: plot.correlation(records.bare_result(), ax), "no parameter is free"),
        (lambda ax: plot.budget(records.failed_result(), ax), "no error budget"),
        (lambda ax: plot.chi2_shares(records.result(), ax), "does not hold each channel's share"),
        (lambda ax: plot.born(records.failed_result(), "ee", ax), "no Born cross sections for 'ee'"),
        (lambda ax: plot.process(records.two_scans(), ["late", "pion"], ax), "differ in their observables"),
        (lambda ax: plot.process(records.two_scans(), [], ax), "list of channels to draw is empty"),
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


def test_the_scale_follows_the_data_and_not_the_models_tails(ax):
    """A broad peak, measured with errors of a tenth of its height; the model falls by many decades."""
    result = records.result(("ee",), np.linspace(3092, 3102, 40))
    model = records.peak(result.channels["ee"].energy)
    scattered = model + 90 * np.abs(np.random.default_rng(0).normal(size=40))
    noisy = with_channel(result, model=model, cross_section=scattered, error=np.full(40, 90.0))
    assert plot.channel(noisy, ax=ax).get_yscale() == "linear"
    low, _ = plot.channel(noisy, ax=Figure().add_subplot(), scale="log").get_ylim()
    assert low > 10
    flat_model = with_channel(result, model=np.full(40, 100.0))
    assert plot.channel(flat_model, ax=Figure().add_subplot()).get_yscale() == "log"


def heights(ax):
    return [container[0].get_ydata().tolist() for container in ax.containers]


def legend(ax):
    return [text.get_text().strip() for text in ax.get_legend().texts]


def test_a_process_shows_all_its_scans(ax):
    result = records.two_scans()
    early, late, _ = result.channels.values()
    plot.process(result, "late", ax)
    assert heights(ax) == [early.cross_section.tolist(), late.cross_section.tolist()]
    assert legend(ax) == ["scan", "2018", "Fit", "peak", "continuum"]
    assert len({container[0].get_color() for container in ax.containers}) == 2
    assert heights(plot.process(result, ["late"], Figure().add_subplot())) == [late.cross_section.tolist()]
    assert processes(result) == [["early", "late"], ["pion"]]
    one_scan = replace(result, channels={"a": early, "b": early})
    assert processes(one_scan) == [["a"], ["b"]]


def test_born_cross_sections_are_drawn_against_the_born_term(ax):
    result = records.two_scans()
    early = result.channels["early"]
    plot.born(result, ["early"], ax)
    assert heights(ax) == [(early.cross_section / early.correction).tolist()]
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), result.curves["early"].born)
    assert (legend(ax), ax.get_ylabel()) == (["Data", "Born term"], "Born cross section [nb]")
    without_curve = plot.born(records.result(), "ee", Figure().add_subplot())
    np.testing.assert_allclose(without_curve.lines[-1].get_ydata(), early.model / early.correction)


def test_each_solution_has_a_panel_with_its_components():
    first = records.result(("ee",))
    curve = first.curves["ee"]
    second = replace(
        first,
        parameters={**first.parameters, "floor": replace(first.parameters["floor"], value=7.0)},
        curves={"ee": replace(curve, components={"peak": 50 * curve.value})},
    )
    figure = plot.solutions(replace(records.solutions(), solutions=(first, second), equally_good=1)).figure
    pyplot.close(figure)
    left, right, table = figure.axes
    assert [it.get_title("left") for it in (left, right)] == ["Solution 1", "Solution 2 (local)"]
    np.testing.assert_array_equal(right.lines[-1].get_ydata(), 50 * curve.value)
    assert left.get_ylim()[1] < 50 * curve.value.max() < right.get_ylim()[1]
    texts = [text.get_text() for text in table.texts]
    assert texts[texts.index("floor") :][:3] == ["floor", "0.0 ± 0.5 (at limit)", "7.0 ± 0.5 (at limit)"]


def test_two_sided_errors_are_drawn_on_their_sides():
    result = records.from_events()
    ee = result.channels["ee"]
    for draw, divisor in (plot.channel, 1), (plot.born, ee.correction):
        upright = draw(result, "ee", Figure().add_subplot()).containers[0][2][1]
        ends = [(ee.cross_section - ee.error_down) / divisor, (ee.cross_section + ee.error_up) / divisor]
        np.testing.assert_allclose(np.array(upright.get_segments())[:, :, 1].T, ends)


def test_a_spectrum_shows_its_parts_and_its_pulls():
    result = records.from_events()
    shown, ax = result.spectra["ee"].points[3], plot.spectrum(result, point=3)
    pyplot.close(ax.figure)
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_array_equal(lines["Data"], shown.data[shown.data > 0])
    np.testing.assert_array_equal(lines["Fit"][::2], shown.signal + shown.background)
    np.testing.assert_array_equal(lines["Signal"][::2], shown.signal)
    np.testing.assert_array_equal(ax.figure.axes[1].lines[-1].get_ydata(), shown.pull)
    assert (ax.get_title("left"), ax.get_ylabel()) == ("ee, 3095.5 MeV", "Events / 0.01")
    assert "χ²/ndf = 14.0/12.5" in ax.texts[0].get_text()


def test_the_efficiency_is_drawn_for_one_point_or_for_all(ax):
    result = records.from_events()
    curves = [list(curve.efficiency) for curve in result.efficiency_curves["ee"]]
    assert [list(line.get_ydata()) for line in plot.efficiency(result, ax=ax).lines] == curves
    one = plot.efficiency(result, "ee", 4, Figure().add_subplot())
    assert list(one.lines[0].get_ydata()) == curves[4]
    assert legend(one) == ["Curve", "Bins", "Mean at the best fit"]


def test_a_sheet_puts_each_value_at_its_place_in_its_own_frame():
    traces = [sheets.Trace("dot", np.array([20.0]), np.array([3.0]))]
    panels = [sheets.Panel(f"panel {i}", [], (10, 30), (0, 4 + i), traces) for i in range(6)]
    dots, frames = sheets.fill_sheet(Figure(), panels, {"dot": {"label": "Dot"}}, ("", "", "")).lines
    corners = frames.get_xydata()
    pieces = np.split(corners, np.flatnonzero(np.isnan(corners[:, 0])) + 1)
    boxes = [(piece[0], piece[2]) for piece in pieces if len(piece) == 6]
    expected = [low + (high - low) * (0.5, 3 / (4 + i)) for i, (low, high) in enumerate(boxes)]
    assert len({tuple(low) for low, _ in boxes}) == 6
    np.testing.assert_allclose(dots.get_xydata()[::2], expected)


@pytest.mark.parametrize("scale", ["log", "linear"])
def test_fixed_ticks_look_like_those_of_matplotlib(scale):
    images = []
    add_saved_font()
    with matplotlib.style.context(["default", SAVED_STYLE]):
        for finish in (fix_ticks, lambda figure: None):
            figure = empty_figure()
            line_shapes.fill_figure(figure, measured_view(records.result(), ["ee"]), scale=scale)
            for ax in figure.axes:
                ax.set(xlabel="", ylabel="")
            finish(figure)
            figure.canvas.draw()
            images.append(np.array(figure.canvas.buffer_rgba(), dtype=int))
    assert np.abs(images[0] - images[1]).max() < 30  # of 255: only the order of drawing differs


def test_the_saved_plots_have_their_own_font():
    code = "import records; from scanfit.reporting.plots.gallery import pictures_of\n"
    code += "assert b'TeXGyreHeros' in pictures_of(records.profile(), 'stem')[0].pdf"
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[1], check=True)


@pytest.mark.parametrize(("count", "last"), [(11, "source_10"), (16, "source_15"), (30, "11 others")])
def test_the_budget_names_sources_until_little_is_hidden(count, last, ax):
    errors = {f"source_{i}": 1 - i / 1000 for i in range(count)}
    plot.budget(records.result(budget={"mass": errors}, sources=dict.fromkeys(errors, "systematic")), ax)
    assert legend(ax)[-1] == last
    assert sum(bars[0].get_width() for bars in ax.containers) == pytest.approx(100)


def test_a_component_outside_the_frame_says_so(ax):
    result = records.result(("ee",))
    curve = result.curves["ee"]
    parts = {"large": 0.5 * curve.value, "tiny": 1e-9 * curve.value}
    plot.channel(replace(result, curves={"ee": replace(curve, components=parts)}), ax=ax, scale="log")
    assert legend(ax)[-2:] == ["large", "tiny (off scale)"]


@pytest.mark.parametrize(("factor", "drawn_twice"), [(1.001, False), (3, True)])
def test_dashes_of_two_scans_do_not_lie_over_one_another(factor, drawn_twice, ax):
    result = records.two_scans()
    curve = result.curves["early"]
    curves = {
        name: replace(curve, components={"flat": np.full(len(curve.energy), height)})
        for name, height in {"early": 100.0, "late": 100.0 * factor}.items()
    }
    first, second = plot.process(replace(result, curves=curves), "early", ax).lines[-2:]
    assert np.isfinite(first.get_ydata()).all()
    assert set(np.isfinite(second.get_ydata())) == {drawn_twice}


@pytest.mark.parametrize(("size", "is_drawn"), [(1e-6, False), (0.5, True)])
def test_energy_shifts_are_saved_only_if_an_energy_moved(size, is_drawn):
    result = records.result()
    scan = replace(result.scans["scan"], energy_shift=size * result.scans["scan"].energy_error)
    stems = [plan.stem for plan in _fit_plans(replace(result, scans={"scan": scan}))]
    assert ("energy-shifts-scan" in stems) == is_drawn


@pytest.mark.parametrize(
    ("keys", "x_title", "y_title", "in_root"),
    [
        ({"label": r"$M_\eta$ [GeV]"}, r"$M_\eta$ [GeV]", "Events / 0.01 GeV", "M_{#eta} [GeV]"),
        ({}, r"Sum\$(e)/Length\$(e)", "Events / 0.01", "Sum$(e)/Length$(e)"),
    ],
)
def test_a_spectrums_axis_has_its_label_or_its_expression(keys, x_title, y_title, in_root, ax):
    shape = {"shape": "exponential", "slope": 1}
    spectrum = {"variable": "Sum$(e)/Length$(e)", "range": [0, 1], "signal": shape, "background": shape}
    channel = {"events": {"ntuple": "a.root:t", "spectrum": spectrum | keys}, "model": {"formula": "1"}}
    title, result = look_of(ChannelSection.model_validate(channel)).variable, records.from_events()
    plot.spectrum(replace(result, spectra={"ee": replace(result.spectra["ee"], variable=title)}), ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel(), root_label("", title)) == (x_title, y_title, in_root)


@pytest.mark.parametrize("kind", ["profile", "contour"])
@pytest.mark.parametrize("valid", [True, False])
def test_a_scan_around_an_invalid_fit_says_so(kind, valid, ax):
    study = replace(getattr(records, kind)(), valid=valid)
    getattr(plot, kind)(study, ax)
    for shown in str(study), study._repr_html_(), " ".join(text.get_text() for text in ax.texts):
        assert ("NOT VALID" in shown) != valid


@pytest.mark.parametrize(("factor", "colors"), [(1.02, 1), (1.5, 2)])
def test_no_scans_curve_hides_under_that_of_another(factor, colors, ax):
    result = records.two_scans()
    curve = replace(result.curves["early"], components={})
    curves = {"early": curve, "late": replace(curve, value=factor * curve.value)}
    plot.process(replace(result, curves=curves), "early", ax, scale="log")
    assert (
        len({line.get_color() for line in ax.lines if len(line.get_xdata()) == len(curve.energy)}) == colors
    )
