"""Fits that wander: round a phase, into a negative continuum, or after a state that gets ever narrower."""

import numpy as np
import pytest
from analyses import UNITS, fit, given
from numpy.testing import assert_allclose

import scanfit

METHODS = ["chi2", "chi2-predicted", "likelihood"]
W = np.linspace(1000, 1060, 25)


def wave(start, unit="", phase=2.5, error=0.1, **more):
    values = 5 + np.cos(np.arange(1, 7) + phase)
    return given(f"5 + cos(W + phase{unit})", values, error, {"phase": start}, **more)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("start", "unit", "expected"),
    [
        (-3, "", 2.5),
        (9, "", 2.5),
        (-170, " * pi / 180", np.degrees(2.5)),
        ({"value": 8, "min": 3}, "", 2.5 + 2 * np.pi),
        ({"value": -3.5, "min": -6.2832, "max": 0}, "", 2.5 - 2 * np.pi),
        ({"value": 2.5 + 2 * np.pi, "constraint": 1}, "", 2.5 + 2 * np.pi),
    ],
)
def test_a_phase_is_reported_within_one_period(start, unit, expected, method):
    result = fit(wave(start, unit, derived={"twice": "2 * phase"}), method=method)
    assert result.valid
    assert result.parameters["phase"].value == pytest.approx(expected, rel=1e-4)
    assert result.derived["twice"].value == pytest.approx(2 * expected, rel=1e-4)


def test_the_profile_of_a_loose_phase_covers_one_period():
    profile = scanfit.Analysis(wave(-3, error=2)).profile("phase")
    assert_allclose(profile.values[[0, -1]], [2.5 - np.pi, 2.5 + np.pi], atol=0.01)


def test_toys_keep_a_phase_near_its_truth():
    drawn = scanfit.Analysis(wave(3, phase=3.1, error=0.3)).toys(60, seed=1)
    assert (drawn.values["phase"] > np.pi).any()
    summary = drawn.parameters["phase"]
    assert (summary.pull_mean, summary.pull_width) == pytest.approx((0, 1), abs=0.35)


def resonance(truth, start, **arguments):
    states = [{"mass": "mass", "width": "width", "strength": "1e-4 * ee", "phase": "phase"}]
    model = {"builtin": "resonances", "arguments": {"states": states, **arguments}}
    shape = {"mass": 1019.5, "width": 4.2, "ee": 4.0}
    sigma = scanfit.LineShape(model, units=UNITS).value(W, **shape, **truth)
    errors = 0.02 * sigma + 0.05
    return given(model, np.random.default_rng(2).normal(sigma, errors), errors, shape | start, W)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [{"c": 0.01, "phase": 0}, {"c": 0.003, "phase": 1}, {"c": 3, "phase": 2}])
def test_a_fit_recovers_from_a_negative_continuum(start, method):
    truth = {"c": 0.3, "phase": -2.5}
    expected = fit(resonance(truth, truth, continuum="c"), method=method)
    result = fit(resonance(truth, start, continuum="c"), method=method)
    assert result.valid
    # Either solution of the interference will do; they share these.
    assert result.chi2 == pytest.approx(expected.chi2, abs=1e-3)
    assert result.parameters["c"].value == pytest.approx(expected.parameters["c"].value, rel=0.01)


def test_a_continuum_that_stays_negative_is_named():
    result = fit(resonance({"c": 0.3, "phase": -2.5}, {"c": -1, "phase": 0}, continuum="c"))
    assert not result.valid
    assert result.warnings[0].startswith("channels.c.model.arguments.continuum is negative at all points")
    assert "depends on c" in result.warnings[0]


def test_a_phase_space_that_stays_negative_is_named():
    settings = resonance({"k": 1.0, "phase": 0}, {"k": -1, "phase": 0}, phase_space="k + 100 * (W > 1100)")
    settings["channels"]["c"]["model"]["arguments"]["states"][0]["reference_energy"] = 1200
    assert "phase_space is negative at all points" in fit(settings).warnings[0]


def test_a_free_threshold_that_passes_some_points_draws_no_warning():
    phase = {"value": 0, "fixed": True}
    result = fit(resonance({"edge": 1006, "phase": 0}, {"edge": 999, "phase": phase}, phase_space="W - edge"))
    assert (result.valid, result.warnings) == (True, ())
    assert result.parameters["edge"].value == pytest.approx(1006, abs=3 * result.parameters["edge"].error)


def narrow_state(width_squared):
    """The tails of a peak between two points. No width can give those of a negative `width_squared`."""
    energies = np.arange(1.0, 11)
    values = 20 / ((energies - 5.5) ** 2 + width_squared)
    formula = "height * width**2 / ((W - mass)**2 + width**2)"
    return given(formula, values, 0.1 * values, {"height": 50, "mass": 5.4, "width": 0.6}, energies)


@pytest.mark.parametrize("method", ["chi2", "chi2-predicted"])
def test_a_width_that_runs_away_is_named(method):
    result = fit(narrow_state(-0.05), method=method)
    assert not result.valid
    assert "width runs away towards zero and height grows without bound" in result.warnings[0]


def test_a_flat_direction_is_no_runaway():
    result = fit(given("a * b * W", 1e-3 * np.arange(1, 7), 1e-4, {"a": 2, "b": 3}))
    assert "cannot determine a and b" in result.warnings[0]


def test_toys_count_their_runaways_together():
    drawn = scanfit.Analysis(narrow_state(0.02)).toys(12, seed=1)
    assert drawn.failed > 1
    assert any("pulls and the coverage are biased" in warning for warning in drawn.warnings)
    assert any(
        warning.startswith(f"In {drawn.failed} of them") and "width runs away" in warning
        for warning in drawn.warnings
    )
