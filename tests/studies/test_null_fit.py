"""A significance compares a valid fit with the best fit that lacks the component."""

import numpy as np
import pytest
from analyses import given
from scipy.optimize import minimize_scalar

import scanfit
from scanfit.fitting.methods import Fitter
from scanfit.parallel import Serial, no_progress
from scanfit.studies.solutions.minima import best_minimum

W = np.linspace(1, 30, 30)


def bump(mass):
    return np.exp(-0.5 * ((W - mass) / 1.5) ** 2)


VALUES = np.random.default_rng(0).normal(1.0 * bump(8) + 2.0 * bump(22), 0.2)
PEAKS = [f"h_{k} * exp(-0.5 * ((W - mass_{k}) / 1.5)**2)" for k in (1, 2)]


def chi2_of_one_peak(low, high):
    def chi2(mass):
        return (VALUES @ VALUES - (VALUES @ bump(mass)) ** 2 / (bump(mass) @ bump(mass))) / 0.04

    return minimize_scalar(chi2, bounds=(low, high)).fun


@pytest.mark.parametrize("method", ["chi2", "chi2-predicted", "likelihood"])
def test_the_remaining_state_moves_to_where_it_fits_best(method):
    analysis = scanfit.Analysis(
        given(" + ".join(PEAKS), VALUES, 0.2, {"h_1": 1, "mass_1": 8, "h_2": 2, "mass_2": 22}, W)
    )
    profile = analysis.profile("h_2", values=[1.9, 2.1], null=0, method=method)
    assert chi2_of_one_peak(18, 26) < chi2_of_one_peak(4, 12) - 100
    assert profile.chi2 + profile.null_delta_chi2 == pytest.approx(chi2_of_one_peak(18, 26), abs=1e-3)
    assert (profile.valid, profile.null_ndf) == (True, 2)


def test_the_best_minimum_is_not_the_nearest():
    fitter = Fitter(scanfit.Analysis(given(PEAKS[0], VALUES, 0.2, {"h_1": 1, "mass_1": 8}, W))._problem)
    best = best_minimum(fitter, Serial(), no_progress)
    assert best.valid
    assert best.value == pytest.approx(chi2_of_one_peak(18, 26), abs=1e-3)


def test_no_significance_if_the_null_fit_is_the_better_one():
    start = {"h_1": 1, "mass_1": 8, "flat": 0}
    analysis = scanfit.Analysis(given(f"{PEAKS[0]} + flat", VALUES, 0.2, start, W))
    profile = analysis.profile("flat", values=[0.1, 0.2], null=0)
    assert profile.significance is None
    assert any("local minimum" in warning for warning in profile.warnings)


def test_a_vanished_reference_state_takes_one_phase_with_it():
    def model(W, a, p, q):
        return np.abs(a + np.exp(1j * (p + W / 5)) + np.exp(1j * (q + W / 2))) ** 2

    start = {"a": 0.5, "p": 1, "q": -1}
    analysis = scanfit.Analysis(given({"function": model}, model(W, **start), 0.5, start, W))
    assert analysis.profile("a", values=[0.4, 0.6], null=0).null_ndf == 2


def test_an_invalid_fit_gives_neither_a_limit_nor_a_significance():
    analysis = scanfit.Analysis(given("s + a * b * W", [2.1, 2.9, 4.2, 4.8], 0.2, {"s": 1, "a": 1, "b": 1}))
    profile = analysis.profile("s", confidence_level=0.9, null=0)
    assert (profile.valid, profile.upper_limit, profile.significance) == (False, None, None)
    assert profile.null_delta_chi2 is None
    assert sum("because the fit is not valid" in warning for warning in profile.warnings) == 2
