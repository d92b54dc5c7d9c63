"""Each mistake is refused with the key as the user wrote it, and its cause; each slip gets a warning."""

import numpy as np
import pytest
import tomli_w
from analyses import ENERGIES, changed, counted, given

import scanfit
from scanfit.cli import main
from scanfit.reduction.store import plain

N = len(ENERGIES)
ONES = [1.0] * N
LUMI = "scans.phi.luminosity"
GIVEN_A = {"model": {"formula": "peak_a"}, "cross_section": {"value": ONES, "error": 0.1}}


def matrix(diagonal, rest, corner=None):
    made = np.where(np.eye(N), diagonal, rest)
    made[0, -1] = made[0, -1] if corner is None else corner
    return {"value": ONES, "covariance": made}


MISTAKES = [
    ({"titel": "x"}, "titel: unknown key; did you mean 'title'"),
    ({"channels.a.efficency": 0.5}, "channels.a.efficency: unknown key; did you mean 'efficiency'"),
    ({"channels.a.model.sprad": 1}, "channels.a.model.sprad: unknown key; did you mean 'spread'"),
    ({"channels.a.model": [{"formula": "1"}, {"formla": "2"}]}, "channels.a.model[1].formla: unknown key"),
    ({"channels.a.model": "peak_a"}, "channels.a.model: there is no [models] entry 'peak_a'; an expression"),
    ({"channels.a.model.builtin": "dimuon"}, "channels.a.model: give exactly one"),
    (
        {"channels.a.model": {"builtin": "dimuons"}},
        "channels.a.model.builtin: 'dimuons' is not known; did you",
    ),
    ({"channels.a.model.formula": "peak_aa"}, "channels.a.model.formula", "did you mean 'peak_a'"),
    ({"channels.a.model.formula": "1 +"}, "channels.a.model.formula: "),
    ({"channels.a.model.formula": "sqrt(-peak_a)"}, "channels.a.model", "NaN", "peak_a = 1800"),
    ({"channels.a.model.spread": -1, "channels.a.model.peaks": []}, "channels.a.model", "spread"),
    ({"channels.a.model.isr": "three-term"}, "channels.a.model", "x_max"),
    ({"channels.a.model": {"function": "none.py:f"}}, "channels.a.model.function: cannot read none.py"),
    ({"channels.a.model": None}, "channels.a.model: this key is required"),
    ({"units": None}, "units: this key is required"),
    ({"units.energy": "Mev"}, "units.energy: 'Mev' is not known; did you mean 'MeV'"),
    ({f"{LUMI}.unit": "pb"}, f"{LUMI}.unit: 'pb' is not a unit of luminosity; did you mean '1/pb'"),
    ({"channels.a.efficiency.unit": "%"}, "channels.a.efficiency.unit: efficiency is a pure number"),
    ({"fit.method": "chi"}, "fit.method: 'chi' is not known"),
    ({"channels.a.scan": "ph"}, "channels.a.scan: there is no scan 'ph'; did you mean 'phi'"),
    ({"scans.two.energy": [1.0]}, "channels.a.scan: required with several scans"),
    ({"channels.phi": GIVEN_A}, "channels.phi: a scan has this name too"),
    ({"channels.J/psi": GIVEN_A}, "channels.'J/psi'", "label"),
    ({"channels.a.events": [1, 2]}, "channels.a.events: the list has 2 entries, but the scan has 9"),
    ({f"{LUMI}.error": [1, 2]}, f"{LUMI}.error: the list has 2 entries"),
    ({"channels.a.events": [1, "2"]}, "channels.a.events: entry 2 of the list is '2'"),
    ({"channels.a.events": [*ONES[1:], np.nan]}, "channels.a.events: NaN in row 9"),
    ({"channels.a.events": [*ONES[1:], -2]}, "channels.a.events: -2 in row 9", "needs its error"),
    ({"channels.a.events": 100}, "channels.a.events: the same 100 events would be counted at all 9"),
    ({"channels.a.events": "N"}, "channels.a.events: 'N' would be a column, but there is no table"),
    ({"scans.phi.table": {"N_a": ONES}, "channels.a.events": "Na"}, "no column 'Na'", "did you mean 'N_a'"),
    ({"channels.a.table": {"x": [1, 2]}}, "channels.a.table: the table has 2 rows, but the scan has 9"),
    ({"channels.a.events": {"value": ONES, "cut": "x"}}, "channels.a.events.cut: goes with ntuple"),
    ({"channels.a.events": {"value": ONES, "bin": 1}}, "channels.a.events.value: bin picks from a histogram"),
    ({"channels.a.events": {"ntuple": "no*.root:t"}}, "channels.a.events.ntuple", "matches no file"),
    ({"channels.a.events": "none.root:h"}, "channels.a.events: none.root"),
    ({"channels.a.factor": {"ntuple": "a.root:t"}}, "channels.a.factor.ntuple: only events"),
    ({"channels.a.cross_section": ONES}, "channels.a: give either events or cross_section"),
    ({"channels.a": GIVEN_A | {"efficiency": 0.5}}, "channels.a.efficiency: this goes with events"),
    ({"channels.a.select": "W < 0"}, "channels.a.select: no point passes"),
    ({"channels.a.select": "1 < W < 2000"}, "channels.a.select: "),
    ({"channels.a.efficiency.error": -0.1}, "channels.a.efficiency.error: -0.1 is a negative error"),
    ({"channels.a.efficiency.value": 45}, "channels.a.efficiency: 45 is above 1", "percent"),
    ({"channels.a.efficiency.value": 0}, "channels.a.efficiency: 0 is zero"),
    ({"channels.a.efficiency.value": np.nan}, "channels.a.efficiency.value: is NaN"),
    ({"channels.a.crossfeed.bb": 0.1}, "channels.a.crossfeed.bb: there is no channel 'bb'"),
    ({"channels.a.crossfeed.b": 0.3, "channels.b.crossfeed.a": 0.5}, "channels.a.crossfeed", "singular"),
    ({LUMI: None}, f"{LUMI}: required"),
    ({f"{LUMI}.value": [*ONES[1:], 0]}, f"{LUMI}: 0 in row 9 is zero"),
    ({f"{LUMI}.covariance": np.eye(N)}, f"{LUMI}: give error or covariance, not both"),
    (
        {LUMI: {"value": ONES, "covariance": np.eye(3)}},
        f"{LUMI}.covariance: the matrix is 3 x 3, but there are 9",
    ),
    ({LUMI: matrix(0.02, 0.01, 0.015)}, f"{LUMI}.covariance: the matrix is not symmetric"),
    ({LUMI: matrix(0.01, 0.02)}, f"{LUMI}.covariance: the matrix is not positive semi-definite"),
    ({LUMI: matrix(1, 0.5)}, f"{LUMI}.covariance", "correlation matrix"),
    ({"channels.a": GIVEN_A}, "channels.a.includes_luminosity: required"),
    (
        {
            "channels.a": GIVEN_A
            | {"includes_luminosity": True, "cross_section": {"value": ONES, "error": 0.03}}
        },
        "channels.a.includes_luminosity is true, but",
        "not positive semi-definite",
    ),
    ({"systematics.scale.correlation": None}, "systematics.scale.correlation: this key is required"),
    ({"systematics.scale.correlation": "ful"}, "systematics.scale.correlation", "did you mean 'full'"),
    ({"systematics.scale.correlation": 80}, "systematics.scale.correlation: a coefficient lies between"),
    ({"systematics.scale.correlation": -0.5}, "systematics.scale.correlation: 9 points cannot"),
    ({"systematics.scale.correlation": {"by": "year"}}, "systematics.scale.correlation: 'year'"),
    (
        {"systematics.scale.relative.c.events": 0.1},
        "systematics.scale.relative.c.events: there is no scan or",
    ),
    ({"systematics.scale.relative.a.energy": 0.1}, "systematics.scale.relative.a.energy: 'a' has no energy"),
    ({"systematics.scale.relative.a.eff": 0.1}, "systematics.scale.relative.a.eff: unknown key"),
    ({"systematics.empty.correlation": "full"}, "systematics.empty: there are no sizes"),
    ({"parameters.scale": {"value": 1, "constraint": 1}}, "systematics.scale: another source"),
    ({"parameters.mass": "1019"}, "parameters.mass: must be a number"),
    (
        {"parameters.mass": {"value": 1, "fix": True}},
        "parameters.mass.fix: unknown key; did you mean 'fixed'",
    ),
    ({"parameters.mass": {"value": 1, "min": 2}}, "parameters.mass: the value 1 is outside"),
    ({"parameters.mass": {"value": 1, "constraint": 0}}, "parameters.mass.constraint: must be above 0"),
    ({"parameters.W": 1}, "parameters.W: a name"),
    ({"derived": {"x": "y", "y": "2 * x"}}, "derived.x: this definition is circular: x -> y -> x"),
    ({"derived": {"x": "x + 1"}}, "derived.x: this definition is circular"),
    ({"derived": {"x": "y", "y": "mass"}}, "derived.x: it uses 'y', which is defined after it"),
    ({"derived": {"x": "mas"}}, "derived.x", "did you mean 'mass'"),
    ({"derived": {"mass": "1"}}, "derived.mass: a parameter has this name"),
]


@pytest.mark.parametrize("mistake", MISTAKES, ids=[mistake[1] for mistake in MISTAKES])
def test_a_mistake_gets_exit_2_and_one_message(mistake, tmp_path, capsys):
    changes, *phrases = mistake
    path = tmp_path / "analysis.toml"
    path.write_text(
        tomli_w.dumps(
            changed(plain(counted()), plain(changes) | {k: v for k, v in changes.items() if v is None})
        )
    )
    assert main(["fit", str(path), "-o", str(tmp_path / "out")]) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    for phrase in [f"error: {path}: ", *phrases]:
        assert phrase in error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("cross_section", "complaint"),
    [
        ([1, 2, 3], "channels.c.cross_section: channel 'c' at row 1 .* no uncertainty at all"),
        ({"value": [1, 2, 3], "error": [1, 0, 1]}, "row 2 .* no uncertainty at all"),
        (
            {"value": 2, "error": 0.1},
            r"channels.c.cross_section: .*not positive definite.*\(c.cross_section\)",
        ),
        ({"value": [1, 2, 3], "covariance": np.outer([1, 2, 3], [1, 2, 3])}, "not positive definite"),
    ],
)
def test_a_singular_covariance_names_its_input(cross_section, complaint):
    settings = changed(given("k", [1, 2, 3], 1, {"k": 1}), {"channels.c.cross_section": cross_section})
    with pytest.raises(scanfit.InputError, match=complaint):
        scanfit.Analysis(settings)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"parameters.spare": 1}, "parameters.spare: no model uses this parameter"),
        ({"scans.phi.energy.value": ENERGIES / 2}, "a factor of 2 away from the mass 1019"),
        ({"scans.phi.energy.value": ENERGIES / 1000}, "a factor of 1000 away from the mass 1019"),
        ({"parameters.mass": 1.019}, "a factor of 1000 away"),
        ({"systematics.scale.relative.phi.luminosity": 2}, "was it meant in percent"),
        ({"channels.a.events": ENERGIES}, "channels.a.events has no error"),
        ({"parameters.mass": {"value": 1019, "fixed": True, "constraint": 1}}, "its constraint adds nothing"),
        ({"channels.a.model.spread": 0.5}, "peaks"),
    ],
)
def test_a_slip_gets_a_warning(changes, warning):
    assert not scanfit.Analysis(counted()).warnings
    (said,) = scanfit.Analysis(changed(counted(), changes)).warnings
    assert warning in said


@pytest.mark.parametrize("method", ["chi2", "chi2-predicted", "likelihood"])
def test_ordinary_oddities_work(method):
    settings = counted(
        energies=np.array([1030, 1019.6, 1019.6, 960, 1017.5, 1022, 1010, 1015, 1100]), luminosity=0.1
    )
    settings["channels"]["a"]["events"][3] = 0
    events = settings["channels"]["b"]["events"] - 2
    settings["channels"]["b"]["events"] = {"value": events, "error": np.sqrt(events + 6)}
    assert events.min() < 0
    result = scanfit.Analysis(settings).fit(method=method)
    assert result.valid
    assert result.parameters["mass"].value == pytest.approx(1019.46, abs=0.5)


@pytest.mark.parametrize(
    ("content", "complaint"), [(b"[units\n", "line 1"), (b"", "units"), (None, "analysis.toml")]
)
def test_a_file_that_is_no_analysis(content, complaint, tmp_path):
    if content is not None:
        (tmp_path / "analysis.toml").write_bytes(content)
    with pytest.raises(scanfit.InputError, match=complaint):
        scanfit.load(tmp_path / "analysis.toml")
