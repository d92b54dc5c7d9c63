"""The examples recover their true values, also from a wheel installed outside the checkout."""

import json
import os
import subprocess
import sys
import tomllib
from functools import partial

import pytest
from support import PROJECT

import scanfit
from scanfit.examples import phi, radiation, resonances, xyz

JPSI = {
    "mass": 3096.9,
    "ee_ee": 0.33003,
    "ee_mumu": 0.33003,
    "spread": 0.916,
    "width": 0.0926,
    "width_ll": 0.005528,
}


def test_the_jpsi_example_from_a_wheel(tmp_path):
    def python(*words, **options):
        subprocess.run([sys.executable, *words], cwd=tmp_path, check=True, capture_output=True, **options)

    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=PROJECT, check=True
    )
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", "site", *tmp_path.glob("*.whl"))
    installed = {"env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    python(
        "-c", "import scanfit, os; assert scanfit.__file__.startswith(os.environ['PYTHONPATH'])", **installed
    )
    python("-m", "scanfit", "example", "jpsi", "jpsi", **installed)
    python("-m", "scanfit", "fit", "jpsi/analysis.toml", **installed)
    result = json.loads((tmp_path / "results" / "result.json").read_text())
    for name, truth in JPSI.items():
        estimate = (result["parameters"] | result["derived"])[name]
        assert estimate["value"] == pytest.approx(truth, abs=2 * estimate["error"])
    assert result["p_value"] > 0.01
    assert (tmp_path / "results" / "report.html").exists()
    assert sum(path.stat().st_size for path in (tmp_path / "jpsi").iterdir()) < 5e6


def test_the_resonances_example(tmp_path):
    result = scanfit.load(scanfit.write_example("resonances", tmp_path)).fit()
    assert result.valid
    for name, truth in resonances.TRUTH.items():
        assert result.parameters[name].value == pytest.approx(truth, abs=2 * result.parameters[name].error)


def test_the_phi_example(tmp_path):
    result = scanfit.load(scanfit.write_example("phi", tmp_path)).fit()
    assert (result.valid, result.warnings) == (True, ())
    assert result.p_value > 0.01
    for name, truth in phi.TRUTH.items():
        assert result.parameters[name].value == pytest.approx(truth, abs=3 * result.parameters[name].error)


@pytest.mark.parametrize(
    ("channel", "parameters"),
    [("kk", ["peak_kk"]), ("kskl", ["peak_kskl"]), ("pions", ["peak_pions", "phase"])],
)
def test_the_phi_models_equal_the_independent_simulation(channel, parameters):
    settings = tomllib.loads((PROJECT / "src" / "scanfit" / "examples" / "phi.toml").read_text("utf-8"))
    model = settings["models"]["beams"] | {"formula": settings["models"][channel]["formula"]}
    shape = scanfit.LineShape(model, units=settings["units"], definitions=settings["definitions"])
    energies, truth = (
        phi.ENERGIES["first"],
        {name: phi.TRUTH[name] for name in ["mass", "width", *parameters]},
    )
    simulated = [radiation.observed(partial(phi.born, channel), it, phi.X_MAX, 0.45) for it in energies]
    assert shape.value(energies, spread=0.45, **truth) == pytest.approx(simulated, rel=2e-5)


@pytest.fixture(scope="module")
def xyz_path(tmp_path_factory):
    return scanfit.write_example("xyz", tmp_path_factory.mktemp("xyz"))


def test_the_xyz_example_and_its_two_solutions(xyz_path):
    analysis = scanfit.load(xyz_path)
    result = analysis.fit()
    assert (result.valid, result.warnings) == (True, ())
    for name, truth in xyz.TRUTH.items():
        assert result.parameters[name].value == pytest.approx(truth, abs=3 * result.parameters[name].error)
    channel = result.channels["signal"]
    pulls = (channel.born_cross_section - xyz.born(channel.energy)) / channel.born_error
    assert abs(pulls).max() < 3
    assert analysis.solutions(starts=4).equally_good == 2


def test_the_xyz_example_needs_its_efficiency_to_follow_the_line_shape(xyz_path):
    settings = tomllib.loads(xyz_path.read_text("utf-8"))
    efficiency = settings["channels"]["signal"]["efficiency"]
    del efficiency["true_energy"]
    efficiency["generated"] = xyz.GENERATED_A_POINT
    strength = scanfit.Analysis(settings, folder=xyz_path.parent).fit().parameters["strength_1"]
    assert strength.value - xyz.TRUTH["strength_1"] > 2.5 * strength.error


def test_an_example_overwrites_nothing(tmp_path):
    (tmp_path / "analysis.toml").write_text("mine")
    with pytest.raises(scanfit.InputError, match="exists already"):
        scanfit.write_example("resonances", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("analysis.toml", "mine")]


def test_every_public_name_exists():
    assert all(getattr(scanfit, name) for name in scanfit.__all__)
    with pytest.raises(AttributeError):
        _ = scanfit.Fitter
