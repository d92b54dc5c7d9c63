"""The models of the acceptance cases at their starting values, against an outside implementation."""

import json
import tomllib

import numpy as np
import pytest
from models.building import Shape, assert_accurate
from support import CASES, needs_cases

from scanfit.expressions import parse
from scanfit.units import Units

FOLDERS = ["besiii-jpsi", "besiii-phieta", "besiii-pipijpsi", "lep-hadrons", "line-shapes", "simulated-jpsi"]
FILES = [*(f"{folder}/analysis" for folder in FOLDERS), "given-covariance/analysis", "opal-ntuples/radiated"]


@needs_cases
@pytest.mark.parametrize("name", FILES)
def test_values_and_slopes_are_ten_times_inside_the_tolerance(name):
    analysis = tomllib.loads((CASES / f"{name}.toml").read_text())
    expected = json.loads((CASES / f"{name}.expected.json").read_text())["check"]["channels"]
    values = {k: float(p["value"] if isinstance(p, dict) else p) for k, p in analysis["parameters"].items()}
    for derived, text in analysis.get("derived", {}).items():
        values[derived] = float(parse(text).evaluate(values))
    for channel, table in analysis["channels"].items():
        shape = Shape(table["model"], values, units=Units(**analysis["units"]))
        energy, value, slope = (np.array(expected[channel][key]) for key in ("energy", "model", "slope"))
        assert_accurate(shape(energy), (value, slope), energy, value=1e-6, slope=1e-5)
        assert not shape.verify(energy)
        assert not shape.warnings
