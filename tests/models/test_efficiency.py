"""An efficiency inside the radiation integral, against brute force."""

import numpy as np
import pytest
from models import brute_force

import scanfit
from scanfit.storage.root_bytes import root_file
from scanfit.storage.root_objects import Look, graph

MASS, WIDTH, X_MAX = 3096.9, 0.0926, 0.12
# Below, on and above a J/ψ, and where its radiative return meets the curves' edges.
ENERGIES = np.array([3090.0, 3096.5, 3098.0, 3104.0, 3128.0, 3129.5, 3180.0])
CURVES = {
    "smooth": ("0.1 + 0.5 * exp(-(x / 0.03)^2)", lambda x: 0.1 + 0.5 * np.exp(-((x / 0.03) ** 2))),
    "kink": ("max(0.6 - 25 * x, 0.1)", lambda x: np.maximum(0.6 - 25 * x, 0.1)),
    "step": ("x < 0.02 ? 0.6 : 0.1", lambda x: np.where(x < 0.02, 0.6, 0.1)),
}
PAIR = {
    "builtin": "dimuon",
    "arguments": {"mass": "mass", "width": WIDTH, "width_ee": 0.0055, "width_mumu": 0.0055},
}
STATE = {
    "builtin": "resonances",
    "arguments": {"states": [{"mass": "mass", "width": WIDTH, "strength": 1e-4}]},
}
BORN_TERMS = {
    "pair": (PAIR, "three-term", lambda energy: brute_force.dimuon(energy, MASS, WIDTH, 0.0055, 0.0055)),
    "state": (STATE, "kuraev-fadin", lambda energy: brute_force.resonances(energy, [(MASS, WIDTH, 1e-4, 0)])),
}


def radiated(born, isr, curve, cut, beam):
    beam = beam[:, None]
    end = cut(beam) + 0 * beam
    inner = np.clip(np.hstack([1 - (MASS / beam) ** 2, 0.02 + 0 * beam]), 1e-12, end)
    v = 2 * brute_force.ALPHA / np.pi * (np.log(beam**2 / brute_force.ELECTRON**2) - 1)
    u, weights = brute_force._rule(np.sort(np.hstack([0 * end, inner, end]) ** v), 0.03)
    x = np.maximum(u ** (1 / v), 1e-200)
    density = brute_force.radiator(isr, x, beam) * x ** (1 - v) / v
    return (weights * density * curve(x) * born(beam * np.sqrt(1 - x))).sum(axis=1)


def checked(model, efficiency, folder="."):
    settings = {
        "units": {"energy": "MeV", "cross_section": "nb"},
        "scans": {"scan": {"energy": ENERGIES, "luminosity": 1}},
        "channels": {"a": {"events": np.arange(7) + 9, "efficiency": efficiency, "model": model}},
        "parameters": {"mass": MASS},
    }
    return scanfit.Analysis(settings, folder=folder).check()


def selected(model, curve):
    """∫ F ε Born and its slope, with the warnings."""
    check = checked(model, {"curve": curve})
    channel = check.channels["a"]
    return channel.efficiency * channel.model, channel.efficiency * channel.slope, check.warnings


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(
    ("term", "spread", "cut"),
    [("pair", 0.9, "x_max"), ("state", 1.5, "w_min"), ("state", None, "x_max"), ("pair", None, "w_min")],
)
def test_against_brute_force(term, spread, cut, curve):
    (model, isr, born), (text, function) = BORN_TERMS[term], CURVES[curve]
    model = {**model, "isr": isr, "spread": spread, cut: X_MAX if cut == "x_max" else 2900.0}
    limit = (lambda _: X_MAX) if cut == "x_max" else brute_force.above(2900.0)
    value, slope, warnings = selected(model, text)
    expected = brute_force.observed(
        lambda beam: radiated(born, isr, function, limit, beam),
        ENERGIES,
        spread=spread,
        sharp=[MASS, MASS / np.sqrt(1 - 0.02)],
    )
    assert warnings == ()
    assert value == pytest.approx(expected[0], rel=1e-5)
    assert slope == pytest.approx(expected[1], rel=2e-4, abs=1e-6 * np.abs(expected[1]).max())


def test_a_component_without_radiation_takes_the_efficiency_at_zero():
    radiating, text = {**STATE, "isr": "three-term", "x_max": X_MAX}, CURVES["smooth"][0]
    both = selected([radiating, {"formula": "W / 1000", "spread": 1.0, "peaks": []}, {"formula": "2"}], text)
    alone = selected(radiating, text)
    assert both[0] - alone[0] == pytest.approx(0.6 * (ENERGIES / 1000 + 2), rel=1e-6)
    assert both[1] - alone[1] == pytest.approx(np.full(7, 0.6e-3), rel=1e-4)


def test_the_error_of_a_curve_is_taken_at_the_x_that_is_radiated_under_a_spread(tmp_path):
    """On a narrow peak, events a spread below the point have not radiated at all."""
    x, values, errors = np.array([0, 0.004, 0.2]), np.full(3, 0.5), np.array([0, 0.01, 0])
    curve = graph(["", "", ""], x, values, Look(""), (0 * errors, errors))
    (tmp_path / "curve.root").write_bytes(root_file([("g", curve)]))
    model = {**STATE, "isr": "three-term", "x_max": X_MAX, "spread": 0.9}
    given = checked(model, {"curve": "curve.root:g", "axis": "x"}, tmp_path).channels["a"]
    found = given.uncertainties["a.efficiency"].error / given.cross_section * given.efficiency
    moved = checked(model, {"curve": "min(x / 0.004, (0.2 - x) / 0.196) / 100"}).channels["a"]
    # Each node stands at its mean x, which misses a little where the peak returns onto a kink.
    assert found == pytest.approx(moved.efficiency, rel=0.05)
