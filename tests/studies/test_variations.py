"""Variations, against analyses that are changed by hand and fitted on their own."""

import json

import numpy as np
import pytest
import tomli_w
import uproot
from analyses import PEAK, UNITS, changed, counted, fit, given, two_states
from numpy.testing import assert_allclose
from scipy import stats

import scanfit
from scanfit.cli import main
from scanfit.reduction.store import plain
from scanfit.reporting.tables.paper import paper_columns


def nested(changes):
    return changed({}, changes)


def vary(settings, variations, **options):
    return scanfit.Analysis(settings | {"variations": variations}).vary(**options)


def values(result):
    return {name: it.value for name, it in {**result.parameters, **result.derived}.items()}


def assert_shifts(variation, nominal, varied):
    errors = {name: it.error for name, it in {**nominal.parameters, **nominal.derived}.items()}
    assert variation.valid
    assert (variation.chi2, variation.ndf) == (pytest.approx(varied.chi2, abs=1e-3), varied.ndf)
    assert variation.shifts.keys() == errors.keys() & values(varied).keys()
    for name, shift in variation.shifts.items():
        assert shift == pytest.approx(values(varied)[name] - values(nominal)[name], abs=0.01 * errors[name])


def base():
    return changed(counted(1), {"derived.ratio": "peak_a / peak_b"})


CHANGES = {
    "range": {"scans.phi.select": "W > 1012"},
    "efficiency": {"channels.a.efficiency.value": 0.52},
    "calibration": {"scans.phi.energy.value": counted()["scans"]["phi"]["energy"]["value"] + 0.1},
    "fixed": {"parameters.width": {"value": 4.2, "fixed": True}},
    "method": {"fit.method": "likelihood"},
    "model": {"channels.a.model.formula": PEAK.format("peak_a") + " * (W / mass)**4"},
}


@pytest.mark.parametrize("method", ["chi2", "chi2-predicted"])
def test_shifts_are_those_of_separate_fits(method):
    found = vary(base(), {name: {"set": nested(changes)} for name, changes in CHANGES.items()}, method=method)
    nominal = fit(base(), method=method)
    assert found.complete
    assert found.nominal.chi2 == pytest.approx(nominal.chi2)
    for name, changes in CHANGES.items():
        varied = fit(changed(base(), changes), method=None if name == "method" else method)
        assert_shifts(found.variations[name], nominal, varied)
    sigma = nominal.channels["a"].cross_section
    assert_allclose(found.variations["efficiency"].point_shifts["a"], sigma * (0.5 / 0.52 - 1))
    assert_allclose(found.variations["range"].point_shifts["b"], [np.nan, *[0] * 8])
    assert_allclose(found.variations["calibration"].point_shifts["b"], 0)


def test_groups_take_their_largest_shift_and_checks_do_not_count():
    def efficiency(value, **more):
        return {"set": nested({"channels.a.efficiency.value": value}), **more}

    variations = {
        "low": efficiency(0.48, group="tracks"),
        "high": efficiency(0.51, group="tracks"),
        "photons": efficiency(0.53),
        "no_b": {"remove": ["channels.b", "parameters.peak_b", "derived.ratio"], "kind": "check"},
    }
    found = vary(base(), variations)
    shifts = {name: it.shifts for name, it in found.variations.items()}
    assert shifts["no_b"].keys() == {"mass", "width", "peak_a"}
    assert list(found.groups) == ["tracks", "photons"]
    for name in "peak_a", "ratio":
        assert found.groups["tracks"][name] == shifts["low"][name] > -shifts["high"][name] > 0
        assert found.total[name] == pytest.approx(np.hypot(shifts["low"][name], shifts["photons"][name]))
    sigma = found.nominal.channels["a"].cross_section
    assert_allclose(found.point_total["a"], sigma * np.hypot(0.5 / 0.48 - 1, 0.5 / 0.53 - 1))


def test_the_born_cross_section_moves_with_the_radiation():
    model = {"formula": "k", "isr": "kuraev-fadin", "x_max": 0.1, "peaks": []}
    settings = given(model, [1.0, 1.1, 0.9], np.full(3, 0.1), {"k": 1}, np.array([3000.0, 3100, 3200]))
    found = vary(settings, {"cut": {"set": nested({"channels.c.model.w_min": 2000})}})
    varied = fit(changed(settings, {"channels.c.model.w_min": 2000, "channels.c.model.x_max": None}))
    moved = varied.channels["c"].born_cross_section - found.nominal.channels["c"].born_cross_section
    assert_allclose(found.variations["cut"].point_shifts["c"], moved)


def test_points_are_matched_by_energy_if_their_rows_differ():
    settings = given("k", [1.0, 1.1, 0.9, 1.2], np.full(4, 0.1), {"k": 1})
    shorter = {
        "scans.s.energy": [2.0, 3, 4],
        "channels.c.cross_section": {"value": [1.1, 1.0, 1.2], "error": [0.1] * 3},
    }
    found = vary(settings, {"shorter": {"set": nested(shorter)}})
    assert_allclose(found.variations["shorter"].point_shifts["c"], [np.nan, 0, 0.1, 0], atol=1e-12)


@pytest.mark.parametrize("method", ["chi2", "chi2-predicted", "likelihood"])
def test_the_significance_of_extra_parameters(method):
    W = np.linspace(-1, 1, 15)
    data = np.random.default_rng(3).normal(5 + 0.3 * W + 0.2 * W**2, 0.1)
    settings = given("a + b * (W - 2)", data, np.full(15, 0.1), {"a": 5, "b": 0.1}, W + 2)
    cubic = {"channels.c.model.formula": "a + b * (W - 2) + c * (W - 2)**2 + d * (W - 2)**3"}
    variations = {
        "cubic": {"set": nested(cubic | {"parameters.c": 0.1, "parameters.d": 0.1})},
        "flat": {"set": nested({"parameters.b": {"value": 0, "fixed": True}}), "kind": "check"},
        "other": {
            "set": nested(
                {"channels.c.model.formula": "a + b * sin(9 * W) + c * cos(9 * W)", "parameters.c": 0.1}
            )
        },
        "other_data": {"set": nested({"parameters.b.fixed": True, "scans.s.select": "W > 1.1"})},
    }
    found = vary(settings, variations, method=method).variations
    flat, line, _, third = (
        np.sum((data - np.polyval(np.polyfit(W, data, n), W)) ** 2) / 0.01 for n in range(4)
    )
    assert (found["cubic"].delta_chi2, found["cubic"].delta_ndf) == (pytest.approx(line - third, abs=1e-3), 2)
    assert found["cubic"].significance == pytest.approx(
        stats.norm.isf(stats.chi2.sf(line - third, 2) / 2), abs=1e-3
    )
    assert (found["flat"].significance, found["flat"].delta_ndf) == (
        pytest.approx((flat - line) ** 0.5, abs=1e-3),
        1,
    )
    assert not found["flat"].warnings
    assert found["other"].significance is found["other_data"].significance is None


def test_a_significance_comes_from_the_best_solution():
    """The extra peak is started on a small bump, and the best place for it is the large one."""
    W = np.linspace(1, 3, 41)

    def bump(mass):
        return 1 / (1 + ((W - mass) / 0.1) ** 2)

    data = 1 + 0.15 * bump(1.4) + 0.6 * bump(2.5)
    extra = {
        "channels.c.model.formula": "a + h / (1 + ((W - mass) / 0.1)**2)",
        "parameters.h": 0.1,
        "parameters.mass": 1.4,
    }
    found = vary(
        given("a", data, np.full(41, 0.05), {"a": 1}, W), {"peak": {"set": nested(extra)}}
    ).variations["peak"]
    fits = [
        np.linalg.lstsq(np.column_stack([1 + 0 * W, bump(m)]), data)[1][0] for m in np.linspace(2.4, 2.6, 401)
    ]
    assert found.delta_chi2 == pytest.approx(
        (np.sum((data - data.mean()) ** 2) - min(fits)) / 0.05**2, abs=0.01
    )


def interference(phase):
    formula = "abs2(a + b * exp(1j * phase) * 100 * propagator(W, 1000, 20) * 200)"
    W, start = np.linspace(940, 1060, 25), {"a": 1.0, "b": 0.6, "phase": phase}
    sigma = scanfit.LineShape({"formula": formula}, units=UNITS).value(W, **start)
    return given(formula, sigma, np.full(25, 0.02), start | {"a": 1.05}, W) | {
        "derived": {"degrees": "phase * 180 / pi"}
    }


def test_a_phase_that_crosses_pi_moves_by_little():
    settings = interference(3.1)
    turned = settings["channels"]["c"]["model"]["formula"].replace("* phase", "* (phase - 0.1)")
    found = vary(settings, {"turned": {"set": nested({"channels.c.model.formula": turned})}})
    assert found.variations["turned"].shifts == pytest.approx(
        {"a": 0, "b": 0, "phase": 0.1, "degrees": 5.73}, abs=2e-3
    )


def test_a_fit_that_cannot_stay_on_its_solution_gives_no_shift():
    """The roots of a² = 4 stand for two solutions, and the variation forbids the nominal one."""
    settings = given("a**2 + 1e-3 * a * W", [4.0, 4.1, 3.9], np.full(3, 0.1), {"a": 1.5})
    variations = {
        "negative": {"set": nested({"parameters.a": {"value": -1, "max": -0.5}})},
        "scaled": {"set": nested({"channels.c.model.scale": 1.21})},
    }
    found = vary(settings, variations)
    assert not found.complete
    assert "nominal interference solution" in found.variations["negative"].failure
    assert found.variations["negative"].shifts == {}
    assert found.total["a"] == pytest.approx(2 - 2 / 1.1, abs=1e-3)
    assert "incomplete" in found.warnings[0]


def test_a_fit_that_fails_is_reported(tmp_path, capsys):
    lost = {"set": nested({"channels.c.model.formula": "k * q", "parameters.q": 1})}
    settings = given("k", [1.0, 1.1], np.full(2, 0.1), {"k": 1}, variations={"lost": lost})
    (tmp_path / "a.toml").write_text(tomli_w.dumps(plain(settings)))
    assert main(["vary", str(tmp_path / "a.toml"), "-o", str(tmp_path), "--no-plots"]) == 1
    assert "variations.lost gives no shifts. The data cannot determine" in capsys.readouterr().err
    assert json.loads((tmp_path / "variations.json").read_text())["complete"] is False
    assert scanfit.read_result(tmp_path).valid


@pytest.mark.parametrize(
    ("variation", "words"),
    [
        ({}, "it changes nothing"),
        ({"set": {"title": "Other"}}, "it changes nothing"),
        ({"set": {"parameters": {"mass": 1019.3}}}, "it changes nothing"),
        ({"set": {"scans": {"phi": {"select": "W > 0"}}}}, "it changes nothing"),
        ({"set": {"fit": {"method": "chi2"}}}, "it changes nothing"),
        (
            {"set": {"channels": {"a": {"efficency": 0.4}}}},
            "channels.a.efficency: unknown key; did you mean 'efficiency'",
        ),
        ({"set": {"channels": {"aa": {"efficiency": 0.4}}}}, "channels.aa.model: this key is required"),
        ({"remove": ["systematics.scal"]}, "remove: 'systematics.scal': .* did you mean 'scale'"),
        ({"remove": ["parameters.mass"]}, "channels.a.model.formula: 'mass' is not"),
        ({"set": {"units": {"energy": "GeV"}}}, "set.units: this cannot be varied"),
    ],
)
def test_bad_variations_are_refused_before_any_fit(variation, words, monkeypatch):
    analysis = scanfit.Analysis(counted() | {"variations": {"v": variation}})
    assert analysis.fit().valid
    monkeypatch.delattr("scanfit.fitting.methods.Fitter.fit")
    with pytest.raises(scanfit.InputError, match=f"variations.v: {words}"):
        analysis.vary()


@pytest.fixture
def with_ntuple(tmp_path):
    random = np.random.default_rng(0)
    events = {"e": random.integers(1, 5, 4000).astype(float), "q": random.exponential(1, 4000)}
    with uproot.recreate(tmp_path / "data.root") as file:
        file.mktree("t", {"e": "f8", "q": "f8"}).extend(events)
    (tmp_path / "points.txt").write_text("E\n1\n2\n3\n4\n")

    def cut(limit):
        return {
            "events": {"ntuple": "data.root:t", "cut": f"e == E && q < {limit}"},
            "efficiency": 1 - np.exp(-limit),
        }

    settings = {
        "units": UNITS,
        "scans": {"s": {"table": "points.txt", "energy": "E", "luminosity": 10}},
        "channels": {"c": cut(2) | {"model": {"formula": "k"}}},
        "parameters": {"k": 90},
        "variations": {
            f"cut_{limit}": {"set": {"channels": {"c": cut(limit)}}, "group": "cut"} for limit in (1, 3)
        }
        | {"method": {"set": {"fit": {"method": "likelihood"}}, "kind": "check"}},
    }
    (tmp_path / "analysis.toml").write_text(tomli_w.dumps(plain(settings)))
    return tmp_path / "analysis.toml", events


def test_an_ntuple_is_read_once_for_all_variations(with_ntuple, monkeypatch):
    from scanfit.readers.ntuples import counting

    passes, count = [], counting.count_portion
    monkeypatch.setattr(counting, "count_portion", lambda portion: passes.append(portion) or count(portion))
    found = scanfit.load(with_ntuple[0], variations=True).vary(method="chi2-predicted")
    assert len(passes) == 1
    nominal, tight = (np.sum(with_ntuple[1]["q"] < limit) / (1 - np.exp(-limit)) / 40 for limit in (2, 1))
    assert found.variations["cut_1"].shifts["k"] == pytest.approx(tight - nominal, abs=0.01)


def test_workers_a_reduction_and_a_saved_file_give_the_same(with_ntuple, tmp_path):
    analysis = scanfit.load(with_ntuple[0])
    found = analysis.vary()
    found.save(tmp_path / "results")
    others = [analysis.vary(workers=2), scanfit.Variations.read(tmp_path / "results")]
    reduced = analysis.reduce(tmp_path / "reduced")
    (tmp_path / "data.root").unlink()
    for other in [*others, scanfit.load(reduced).vary()]:
        assert other.groups == found.groups
        for name, variation in found.variations.items():
            assert (other.variations[name].shifts, other.variations[name].kind) == (
                variation.shifts,
                variation.kind,
            )


def test_another_vacuum_factor_moves_the_bare_cross_section():
    settings = changed(given("k", [1.0, 1.1], np.full(2, 0.1), {"k": 1}), {"channels.c.vacuum_factor": 1.05})
    found = vary(settings, {"table": {"set": nested({"channels.c.vacuum_factor": 1.06})}})
    assert found.total["k"] == pytest.approx(0, abs=1e-6)
    assert_allclose(found.point_total["c"], 0)
    moved = np.array([1.0, 1.1]) * (1 / 1.06 - 1 / 1.05)
    assert_allclose(found.variations["table"].bare_shifts["c"], moved)
    dressed, bare = paper_columns(found.nominal, "c", found)[-2:]
    assert_allclose([dressed.errors["systematic"][0], bare.errors["systematic"][0]], [[0, 0], -moved])


def test_a_lone_state_has_no_solution_to_leave():
    model, W, start = two_states(phase=2.5)
    states = model["arguments"]["states"]
    settings = given(
        model, scanfit.LineShape(model, units=UNITS).value(W, **start), np.full(30, 0.004), start, W
    )
    gone = [f"parameters.{name}" for name in ("m2", "g2", "s2", "phase")]
    changes = {
        "remove": [*gone, "channels.c.model.arguments.states[1]"],
        "set": nested({"scans.s.select": "W > 4101"}),
    }
    found = vary(settings, {"one": changes})
    alone = changed(
        settings,
        dict.fromkeys(gone) | {"scans.s.select": "W > 4101", "channels.c.model.arguments.states": states[:1]},
    )
    assert_shifts(found.variations["one"], found.nominal, fit(alone))
