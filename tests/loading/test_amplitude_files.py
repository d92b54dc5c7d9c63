"""Definitions, tables and named models in a whole analysis."""

import re
from copy import deepcopy

import numpy as np
import pytest
from analyses import ENERGIES, PEAK, UNITS, changed, counted, errors_of, given, values_of

import scanfit
from scanfit import physics
from scanfit.errors import InputError
from scanfit.loading.models.definitions import evaluate_at_points
from scanfit.models import vocabulary

DEFINED = {
    "definitions": {"shape": "abs2(mass * width * propagator(W, mass, width))", "times(x)": "x * shape"},
    "models": {"peak": {"formula": "times(height)"}},
    "channels.a.model": {"use": "peak", "arguments": {"height": "peak_a"}},
    "channels.b.model": {"use": "peak", "arguments": {"height": "peak_b"}},
}


def analysis(changes):
    return scanfit.Analysis(changed(counted(), changes))


def defined(changes=None):
    return scanfit.Analysis(changed(changed(counted(), deepcopy(DEFINED)), changes or {}))


def models_at_start(built):
    return np.array([channel.model for channel in built.check().channels.values()])


@pytest.mark.parametrize("method", ["chi2", "chi2-predicted", "likelihood"])
def test_a_fit_with_definitions_is_the_fit_without(method):
    plain, result = analysis({}).fit(method=method), defined().fit(method=method)
    assert result.valid
    assert not result.warnings
    np.testing.assert_allclose((values_of(result) - values_of(plain)) / errors_of(plain), 0, atol=2e-3)
    np.testing.assert_allclose(errors_of(result), errors_of(plain), rtol=2e-3)


def test_a_term_that_channels_share_is_evaluated_once(monkeypatch):
    calls = []
    kind = vocabulary._KINDS["propagator"]

    def propagator(*arguments):
        calls.append(arguments)
        return kind.compute(*arguments)

    monkeypatch.setitem(vocabulary._KINDS, "propagator", vocabulary._Kind(propagator, kind.arguments, True))
    cost = defined().cost()
    calls.clear()
    cost(1019.1, 4.1, 1800.0, 1500.0)
    cost(1019.1, 4.1, 1900.0, 1400.0)
    assert len(calls) == 1


def test_derived_quantities_use_definitions_and_the_result_records_the_particles(tmp_path):
    changes = {
        "definitions.q(M)": 'momentum(M, mass_of("K+"), mass_of("K+"))',
        "derived.k": "q(mass) * alpha",
    }
    defined(changes).fit().save(tmp_path)
    result = scanfit.read_result(tmp_path)
    ((name, kaon),) = result.provenance.particles.items()
    assert (name, kaon) == ('mass_of("K+")', pytest.approx(493.677, abs=0.02))
    mass = result.parameters["mass"]
    momentum = np.sqrt(mass.value**2 / 4 - kaon**2)
    assert result.derived["k"].value == pytest.approx(momentum / 137.035999084)
    assert result.derived["k"].error == pytest.approx(
        mass.error * mass.value / 4 / momentum / 137.036, rel=1e-4
    )


TABLE = {"energy": [1000, 1020, 1040], "value": [1, 2, 1], "imaginary": [0, 1, 0]}


def test_the_fingerprint_covers_definitions_tables_and_named_models():
    variants = [
        {},
        {"definitions.times(x)": "2 * x * shape"},
        {"models.peak.scale": 2},
        {"models.peak.thresholds": [1000]},
        {"definitions.t": TABLE},
        {"definitions.t": TABLE | {"imaginary": [0, 2, 0]}},
        {"definitions.t": TABLE | {"interpolation": "linear"}},
    ]
    prints = [defined(changes)._problem.provenance.fingerprint for changes in [*variants, {}]]
    assert len(set(prints)) == len(variants)


def test_a_reduction_keeps_tables_definitions_and_named_models(tmp_path):
    (tmp_path / "t.csv").write_text("s [GeV^2],re,im\n1.1,3,1\n1.0,1,0\n1.04,2,0.5\n")
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "flat.py").write_text("def flat(W, t):\n    return abs(t)\n")
    table = {"table": "t.csv", "s": "s", "unit": "GeV", "value": "re", "imaginary": "im"}
    changes = {
        "definitions": {"t": table, "u": {"formula": "abs2(t)"}, "v": "u + t(1020)"},
        "models": {"more": {"function": "code/flat.py:flat"}, "both": ["more", {"formula": "real(v)"}]},
        "channels.b.model": ["both", {"formula": PEAK.format("peak_b")}],
    }
    original = scanfit.Analysis(changed(counted(), changes), folder=tmp_path)
    assert "t.csv" in original.fit().provenance.checksums
    reduced = original.reduce(tmp_path / "reduced")
    (tmp_path / "t.csv").unlink()
    (tmp_path / "code" / "flat.py").unlink()
    np.testing.assert_array_equal(models_at_start(scanfit.load(reduced)), models_at_start(original))


def test_keys_beside_use_replace_those_of_the_named_model():
    peak = {"formula": PEAK.format("height"), "peaks": [{"mass": "mass", "width": "width"}]}
    radiated = {"isr": "kuraev-fadin", "x_max": 0.1, "spread": 0.3}
    changes = {"spread": 0.6, "w_min": 990}
    named = {
        "models": {
            "all": [{"use": "beam", **peak}, {"use": "beam", "formula": "1", "peaks": []}],
            "beam": radiated,
        },
        "channels.a.model": {"use": "all", "arguments": {"height": "peak_a"}},
        "channels.b.model": {"use": "all", "arguments": {"height": "peak_b"}, **changes},
    }
    stages = {"a": radiated, "b": {"isr": "kuraev-fadin", **changes}}
    written = {
        f"channels.{name}.model": [
            peak | keys | {"arguments": {"height": f"peak_{name}"}},
            {"formula": "1", "peaks": []} | keys,
        ]
        for name, keys in stages.items()
    }
    np.testing.assert_array_equal(models_at_start(analysis(named)), models_at_start(analysis(written)))


TWO = [{"formula": "peak_a"}, {"formula": "W"}]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"definitions.mass": "1"}, "definitions.mass: a parameter or a derived quantity has this name too"),
        ({"definitions.spare": "2 * widht"}, "definitions.spare: 'widht' is not W, a parameter"),
        ({"definitions.k": [1]}, "definitions.k.formula: must be a number or an expression"),
        ({"derived.k": "shape"}, "derived.k: it depends on W"),
        ({"derived.k": "mass * 1j"}, "derived.k: this must be a real number"),
        ({"definitions.d": "k", "derived.k": "d"}, "derived.k: this definition is circular"),
        ({"channels.a.model.spread": "1j"}, "channels.a.model (models.peak).spread: this must be a real"),
        ({"channels.a.model": "peek"}, "there is no [models] entry 'peek'; did you mean 'peak'"),
        ({"models.peak.use": "peak"}, "models.peak: this named model is circular: peak -> peak"),
        ({"models.peak": TWO}, "(models.peak[0]).arguments.height: the formula has no such argument"),
        ({"models.peak": TWO, "channels.a.model.name": "x"}, "model.name: this is for one component"),
        ({"models.peak": {"builtin": "dimuon", "parts": {"x": "1"}}}, "parts: only a formula has parts"),
        ({"models.peak.parts": {"x": "1j"}}, "parts.x: this must be a real number"),
        ({"definitions.t": {"energy": [1, 2]}}, "definitions.t: give an expression, or a table with value"),
        ({"definitions.t": {"energy": "W", "value": "y"}}, "definitions.t.table: required"),
        ({"definitions.t": {"energy": [1, 1], "value": [1, 2]}}, "rows 1 and 2 are both at 1"),
        ({"definitions.t": {"energy": [1], "value": [1]}}, "at least two different rows"),
        ({"definitions.t": {"energy": [1, 2], "value": [1]}}, "definitions.t.value: the list has 1 entries"),
        ({"definitions.t": {"formula": "1", "unit": "GeV"}}, "unit belongs to a table"),
        ({"definitions.t(x)": TABLE}, "a table is named without arguments"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        defined(changes)


@pytest.mark.parametrize(("header", "axis"), [("x [GeV]", "energy"), ("x [GeV^2]", "s")])
def test_a_table_in_another_unit_than_its_header_says_is_refused(header, axis, tmp_path):
    (tmp_path / "t.csv").write_text(f"{header},y\n1.0,1\n1.1,2\n")
    with pytest.raises(InputError, match='write unit = "GeV"'):
        defined({"definitions.t": {"table": str(tmp_path / "t.csv"), axis: "x", "value": "y"}})


TAU_SCAN = np.array([3544.0, 3553.0, 3554.0, 3560.0, 3600.0])
RADIATED = {"isr": "kuraev-fadin", "w_min": "2 * mass", "spread": 1.4}


@pytest.mark.parametrize(
    "model", [{"formula": "fermion_pair(W, mass)", **RADIATED}, "sqrt(max(1 - (2 * mass / W)**2, 0))"]
)
def test_a_threshold_scan_gets_no_warning_unless_it_has_beam_energies(model):
    def warnings(energies):
        return scanfit.Analysis(given(model, np.ones(5), np.ones(5), {"mass": 1776.8}, energies)).warnings

    assert not warnings(TAU_SCAN)
    if isinstance(model, dict):
        assert "no point lies above w_min" in warnings(TAU_SCAN / 2)[0]


def test_energies_at_twice_the_mass_of_a_resonance_still_get_a_warning():
    peaks = [{"mass": "mass", "width": "width"}]
    (warning,) = analysis({"scans.phi.energy.value": 2 * ENERGIES, "channels.a.model.peaks": peaks}).warnings
    assert "a factor of 2 away" in warning


@pytest.mark.parametrize(("vacuum_s", "count"), [("vacuum(W)", 1), ("vacuum(W, 'phi')", 0)])
def test_a_state_that_is_in_the_vacuum_and_in_dimuon_gets_a_warning(vacuum_s, count):
    arguments = {"vacuum_s": vacuum_s, "width_ee": "1e-6 * peak_a", "width_mumu": 1e-3}
    warnings = analysis({"channels.a.model": {"builtin": "dimuon", "arguments": arguments}}).warnings
    assert ['write vacuum(W, "phi")' in warning for warning in warnings] == [True] * count


def test_an_input_can_be_an_expression_of_the_energy_columns_and_definitions():
    table = {"W": ENERGIES / 1e3, "k": np.arange(9.0)}
    assembled = defined({"scans.phi.table": table, "definitions.factor": "abs2(vacuum(W))"})._assembled
    context = assembled.vocabulary, assembled.rows.points["a"], ENERGIES
    expected = abs(physics.vacuum(ENERGIES, unit="MeV")) ** 2 + table["k"]
    np.testing.assert_allclose(evaluate_at_points("factor + k", *context), expected)
    with pytest.raises(InputError, match="'mass' is a parameter"):
        evaluate_at_points("shape", *context)


FILE = """title = {title}
units = {{ energy = "MeV", cross_section = "nb" }}
scans.s.energy = [1, 2]
parameters.a = {{ value = 1, label = {label} }}
channels.c = {{ cross_section = {{ value = [1, 2], error = [1, 1] }}, model.formula = "a" }}
"""


@pytest.mark.parametrize(
    ("title", "label", "warning"),
    [
        ('""', r'"$\beta\to\tau$"', r"parameters.a.label: \b and \t became a control character"),
        (r'"$\rho\nu$"', '""', r"title: \r and \n became"),
        (r'"$x$\nsecond line $y$"', r"'$\beta\to\tau$'", None),
    ],
)
def test_latex_in_double_quotes_gets_a_warning(title, label, warning, tmp_path):
    (tmp_path / "a.toml").write_text(FILE.format(title=title, label=label))
    warnings = scanfit.load(tmp_path / "a.toml").warnings
    assert [said.startswith(warning) and "single quotes" in said for said in warnings] == [True] * bool(
        warning
    )


@pytest.mark.parametrize("label", [r'"$\psi$"', r'"$\Upsilon$"', r'"$\upsilon$"'])
def test_an_escape_that_toml_refuses_suggests_single_quotes(label, tmp_path):
    (tmp_path / "a.toml").write_text(FILE.format(title='""', label=label))
    with pytest.raises(InputError, match="single quotes"):
        scanfit.load(tmp_path / "a.toml")


@pytest.mark.parametrize("method", ["chi2", "chi2-predicted", "likelihood"])
def test_a_threshold_scan_finds_its_mass_with_points_far_below_the_threshold(method):
    energies = np.array([3500.0, *TAU_SCAN])
    model = {"formula": "fermion_pair(W, mass)", "scale": "k", **RADIATED}
    sigma = scanfit.LineShape(model, units=UNITS).value(energies, mass=1776.9, k=1)
    settings = {
        "units": UNITS,
        "scans": {"s": {"energy": {"value": energies, "error": np.full(6, 0.1)}, "luminosity": 1e4}},
        "channels": {"c": {"events": np.round(1e4 * sigma), "model": model}},
        "parameters": {"mass": 1776.5, "k": 0.9},
    }
    result = scanfit.Analysis(settings).fit(method=method)
    assert result.valid
    assert result.parameters["mass"].value == pytest.approx(1776.9, abs=2e-3)
    assert result.channels["c"].model[0] == 0
