"""Efficiency curves that the user gives, cross-feed, and the numbers that a paper quotes."""

import pickle

import numpy as np
import pytest
from efficiency import radiative_samples as mc
from efficiency.radiative_samples import CURVE, ENERGIES, LUMINOSITY, TRUTH, errors_of, settings, values_of
from scipy.interpolate import pchip_interpolate
from support import needs_root, run_root

import scanfit
from scanfit.storage.root_bytes import root_file
from scanfit.storage.root_objects import Look, graph

METHODS = ("chi2", "chi2-predicted", "likelihood")
TRUE_VALUES = np.array(list(TRUTH.values()))


def exact(events):
    return {"value": events, "error": np.sqrt(events)}


def fitted_born(result):
    return lambda energy: mc.born(energy, *values_of(result))


@pytest.fixture(scope="module")
def result():
    return scanfit.Analysis(settings({"curve": CURVE}, vacuum_factor="1 + W / 100")).fit()


def test_the_numbers_keep_their_meanings(result):
    channel, born = result.channels["a"], fitted_born(result)
    radiated, selected = mc.folded(born), mc.folded(born, mc.chance)
    events = np.round(mc.expected_events())
    assert list(result.sources) == ["a.events"]
    assert channel.efficiency == pytest.approx(selected / radiated, rel=1e-5)
    assert channel.model == pytest.approx(radiated, rel=1e-5)
    assert channel.correction == pytest.approx(radiated / born(ENERGIES), rel=1e-5)
    assert channel.cross_section == pytest.approx(events / LUMINOSITY / channel.efficiency, rel=1e-12)
    assert result.chi2 == pytest.approx(np.sum((events - LUMINOSITY * selected) ** 2 / events), abs=1e-4)
    assert np.interp(ENERGIES, result.curves["a"].energy, result.curves["a"].value) == pytest.approx(
        channel.model
    )


def test_bare_cross_sections(result):
    for channel in result.channels["a"], pickle.loads(pickle.dumps(result)).channels["a"]:
        factor = 1 + ENERGIES / 100
        assert channel.vacuum_factor == pytest.approx(factor)
        assert channel.bare_cross_section == pytest.approx(channel.born_cross_section / factor)
        assert channel.bare_error == pytest.approx(channel.born_error / factor)
        assert channel.bare_limit == pytest.approx(channel.born_limit / factor)


def test_a_vacuum_factor_of_any_kind_without_radiation(tmp_path):
    factor = np.linspace(1.04, 1.06, len(ENERGIES))
    (tmp_path / "vacuum.root").write_bytes(
        root_file([("g", graph(["", "", ""], ENERGIES, factor, Look("")))])
    )
    for given in factor, "vacuum.root:g", "1.04 + 0.02 * n / 7":
        plain = settings(0.4, model={"formula": mc.FORMULA}, vacuum_factor=given, select="n != 1")
        reduced = scanfit.Analysis(plain, folder=tmp_path).reduce(tmp_path / "reduced")
        channel = scanfit.load(reduced).check().channels["a"]
        assert channel.bare_cross_section == pytest.approx(channel.cross_section / np.delete(factor, 1))
        assert channel.bare_error == pytest.approx(channel.error / np.delete(factor, 1))
    with pytest.raises(scanfit.InputError, match=r"channels.a.vacuum_factor: 0 in row 1 is not above 0"):
        scanfit.Analysis(settings(0.4, vacuum_factor="n"))


@pytest.mark.parametrize("efficiency", [{"curve": CURVE}, 0.4])
def test_the_error_of_efficiency_times_correction(efficiency):
    result = scanfit.Analysis(settings(efficiency)).fit()
    curve = mc.chance if isinstance(efficiency, dict) else lambda x, energy: 0.4

    def product(values):
        return mc.folded(lambda energy: mc.born(energy, *values), curve) / mc.born(ENERGIES, *values)

    moves = 0.01 * np.linalg.cholesky(result.covariance).T
    changes = [(product(values_of(result) + it) - product(values_of(result) - it)) / 0.02 for it in moves]
    expected = np.linalg.norm(changes, axis=0)
    assert result.channels["a"].efficiency_correction_error == pytest.approx(expected, rel=1e-3)


def test_the_line_shape_for_a_generator(result):
    shape = result.born_shapes["a"]
    assert shape.energy[[0, -1]] == pytest.approx([mc.THRESHOLD, ENERGIES[-1]])
    between = np.linspace(mc.THRESHOLD + 1e-4, ENERGIES[-1], 7777)
    assert np.interp(between, shape.energy, shape.value) == pytest.approx(
        fitted_born(result)(between), rel=3e-4
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("own_curve", [True, False])
def test_cross_feed_with_curves_gives_back_the_truth(method, own_curve):
    """Events of a that radiate are taken for b. One point of a is not fitted, and still feeds b."""
    of_a, of_b = mc.folded(mc.true_born), mc.folded(lambda energy: 300 / energy**2)
    lost = mc.folded(mc.true_born, lambda x, energy: 0.02 + 2 * x)
    kept = mc.folded(mc.true_born, mc.chance) if own_curve else 0.4 * of_a
    events = LUMINOSITY * np.array([0.5 * kept + 0.03 * 0.8 * of_b, 0.3 * 0.8 * of_b + 0.5 * lost])
    efficiency = {"curve": CURVE} if own_curve else 0.4
    given = settings(efficiency, exact(events[0]), factor=0.5, crossfeed={"b": 0.03}, select="n != 2")
    model = {"formula": "flat / W^2", "isr": "three-term", "w_min": mc.THRESHOLD, "peaks": []}
    given["channels"]["b"] = {"events": exact(events[1]), "efficiency": 0.3, "factor": 0.8, "model": model}
    given["channels"]["b"]["crossfeed"] = {"a": {"curve": "0.02 + 2 * x"}}
    given["parameters"]["flat"] = 250
    result = scanfit.Analysis(given).fit(method=method)
    assert result.chi2 < 1e-3
    assert np.abs((values_of(result) - TRUE_VALUES) / errors_of(result)).max() < 0.02
    assert result.channels["b"].cross_section == pytest.approx(of_b, rel=2e-4)
    assert result.channels["a"].cross_section == pytest.approx(np.delete(of_a, 2), rel=2e-4)


def test_a_constant_curve_is_a_constant_efficiency_with_every_error():
    results = []
    for efficiency in {"curve": 0.4}, 0.4:
        given = settings(efficiency, background={"value": 20, "error": 5})
        given["scans"]["scan"]["energy"] = {"value": "W", "error": 0.001}
        sizes = {"relative": {"a": {"efficiency": 0.02}}, "absolute": {"a": {"efficiency": "0.001 * n"}}}
        given["systematics"] = {"tracking": {**sizes, "correlation": 0.5}}
        results.append(scanfit.Analysis(given).fit())
    assert results[0].chi2 == pytest.approx(results[1].chi2, rel=1e-4)
    assert errors_of(results[0]) == pytest.approx(errors_of(results[1]), rel=1e-3)


def test_a_point_where_the_model_is_zero_has_an_efficiency():
    given = settings({"curve": CURVE}, background=5)
    given["channels"]["a"]["model"]["w_min"] = 4.12
    result = scanfit.Analysis(given).fit()
    assert result.valid
    assert result.channels["a"].model[0] == 0
    assert 0.01 < result.channels["a"].efficiency[0] < 0.46


def test_one_graph_for_all_points_correlates_them(tmp_path):
    photon, values, errors = (
        np.array([0, 60, 130, 700.0]),
        np.array([0.45, 0.4, 0.05, 0.01]),
        np.full(4, 0.004),
    )
    entries = [("g", graph(["", "", ""], photon, values, Look(""), (0 * errors, errors)))]
    (tmp_path / "curve.root").write_bytes(root_file(entries))
    efficiency = {"curve": "curve.root:g", "axis": "photon_energy", "axis_unit": "MeV"}
    analysis = scanfit.Analysis(settings(efficiency), folder=tmp_path)
    for result in analysis.fit(), scanfit.load(analysis.reduce(tmp_path / "reduced")).fit():
        channel, born = result.channels["a"], fitted_born(result)

        def mean(at_nodes, born=born):
            return mc.folded(
                born, lambda x, energy: np.interp(500 * x * energy, photon, at_nodes)
            ) / mc.folded(born)

        def cubic(x, energy):
            return pchip_interpolate([*photon, 500 * energy], [*values, values[-1]], 500 * x * energy)

        assert channel.efficiency == pytest.approx(mc.folded(born, cubic) / mc.folded(born), rel=1e-5)
        shifts = np.transpose([mean(it) for it in np.diag(errors)]) / channel.efficiency[:, None]
        found = channel.uncertainties["a.efficiency"].common / channel.cross_section[:, None]
        assert found @ found.T == pytest.approx(shifts @ shifts.T, rel=1e-4)


@needs_root
def test_objects_of_real_root_against_each_axis(result, tmp_path):
    code = f"""
        import numpy as np
        file = ROOT.TFile("curves.root", "RECREATE")
        for n, W in enumerate({ENERGIES.tolist()}):
            x = 0.28 * ((np.arange(20000) + 0.5) / 20000) ** 4
            weight = x ** (0.08 - 0.25)
            chance = 0.01 + 0.45 / (1 + np.exp((x * W / 2 - 0.09) / 0.02))
            axes = dict(x=(x, 0, 0.3), photon_energy=(x * W / 2, 0, 0.7))
            axes["true_energy"] = W * np.sqrt(1 - x), 3.5, 4.5
            for axis, (values, low, high) in axes.items():
                both = [ROOT.TH1D(f"{{it}}_{{axis}}_{{n}}", "", 200, low, high) for it in ("selected", "all")]
                for histogram, weights in zip(both, (weight * chance, weight)):
                    counts = np.round(1e3 * np.histogram(values, 200, (low, high), weights=weights)[0])
                    for number, count in enumerate(counts, 1):
                        histogram.SetBinContent(number, count)
                    histogram.Write()
                ROOT.TEfficiency(*both).Write(f"ratio_{{axis}}_{{n}}")
        file.Close()
    """
    run_root(code, tmp_path)
    for axis in "x", "photon_energy", "true_energy":
        ratio = {"curve": f"curves.root:ratio_{axis}_{{n:d}}"}
        counts = {
            "curve": f"curves.root:selected_{axis}_{{n:d}}",
            "generated": f"curves.root:all_{axis}_{{n:d}}",
        }
        for efficiency in ratio, counts:
            given = settings({**efficiency, "axis": axis}) | {"parameters": TRUTH}
            analysis = scanfit.Analysis(given, folder=tmp_path)
            check = analysis.check()
            assert not [it for it in check.warnings if "disagree" not in it]
            assert check.channels["a"].efficiency == pytest.approx(result.channels["a"].efficiency, rel=2e-3)
            if axis == "true_energy":
                reduced = scanfit.load(analysis.reduce(tmp_path / "reduced")).check()
                assert reduced.chi2 == pytest.approx(check.chi2, rel=1e-6)
    with pytest.raises(scanfit.InputError, match="a value above 1"):
        scanfit.Analysis(settings({"curve": "curves.root:selected_x_0", "axis": "x"}), folder=tmp_path)
    with pytest.raises(scanfit.InputError, match="check axis and axis_unit"):
        scanfit.Analysis(settings({**ratio, "axis": "x"}), folder=tmp_path)


@pytest.mark.parametrize(
    ("efficiency", "words"),
    [
        ({"curve": "0.4 - 3 * x"}, "curve: it is -0.0.* between 0 and 1"),
        ({"curve": "45 - x"}, "curve: it is 45 "),
        ({"curve": "0 * x"}, "is zero"),
        ({"curve": "0.4 - width * x"}, "'width' is a parameter"),
        ({"curve": "0.4 - y"}, "no column 'y'"),
        ({"curve": "0.4", "axis": "x"}, "axis: this goes with a curve that is"),
        ({"curve": "file.root:curve"}, "axis: required"),
        ({"curve": "0.4", "value": 0.4}, "value: this cannot go with curve"),
        ({"value": 0.4, "true_energy": "m"}, "value: this cannot go with true_energy"),
    ],
)
def test_mistakes_are_refused(efficiency, words):
    with pytest.raises(scanfit.InputError, match=f"channels.a.efficiency.*{words}"):
        scanfit.Analysis(settings(efficiency))


def test_a_model_can_ask_whether_a_cell_is_empty(tmp_path):
    (tmp_path / "points.csv").write_text("W,s,a,b\n1,2,2,\n2,3,,3\n3,5,5,7\n")

    def analysis(formula):
        channel = {"cross_section": {"value": "s", "error": 1}, "model": {"formula": formula}}
        scans = {"scan": {"table": "points.csv", "energy": "W"}}
        given = {"units": {"energy": "GeV", "cross_section": "pb"}, "scans": scans, "parameters": {"k": 1}}
        return scanfit.Analysis({**given, "channels": {"a": channel}}, folder=tmp_path)

    tested = analysis("k * (isnan(a) ? b : a)")
    for it in tested, scanfit.load(tested.reduce(tmp_path / "reduced")):
        assert it.check().channels["a"].model.tolist() == [2, 3, 5]
    with pytest.raises(scanfit.InputError, match="empty"):
        analysis("k * a")
    with pytest.raises(scanfit.InputError, match="NaN at W = 1"):
        analysis("k * (isnan(a) ? a : b)")
