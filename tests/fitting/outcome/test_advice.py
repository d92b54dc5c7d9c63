"""The advice against a χ² method must name the true cause, and the shift that the likelihood gives."""

import re

import numpy as np
import pytest
from analyses import changed, errors_of, fit, given, values_of
from experiments import STEPS, everything, textbook, textbook_fit
from numpy.testing import assert_allclose
from textbook import derivatives

import scanfit
from scanfit.fitting.methods import Fitter
from scanfit.fitting.outcome.advice import COUNTS, NORMALISATION, SKEW, SLOPE, _causes, _Cure
from scanfit.fitting.outcome.linear_fit import LinearFit
from scanfit.fitting.outcome.summary import summarise


def normalised(size):
    scale = {"relative": {"c": {"cross_section": size}}, "correlation": "full"}
    return given("k", [800.0, 850], [16, 17], {"k": 800}, systematics={"scale": scale})


def counted(scatter=3, scale=0.0):
    """A scatter of 4 pulls the fit down by 4²/20² = 4%, and the `scale` error by χ² scale² = 24 scale²."""
    events = 20 + scatter * (-1) ** np.arange(30)
    channel = {
        "events": events,
        "efficiency": {"value": 0.5, "error": 0.5 * scale},
        "model": {"formula": "k"},
    }
    return changed(given("k", events, 1, {"k": 1}), {"scans.s.luminosity": 300, "channels.c": channel})


def bent(error, on_top):
    """One point near a peak, whose true energy is one error higher than quoted."""
    W = np.array([96.0, 98.5, 100 if on_top else 100.6, 101.5, 104])
    errors = np.array([0, 0, error, 0, 0])
    sigma = 100 * np.exp(-0.5 * ((W + errors - 100) / 2) ** 2)
    settings = given("k * exp(-0.5 * ((W - 100) / 2)**2)", sigma, 0.05, {"k": 90}, W)
    return changed(settings, {"scans.s.energy": {"value": W, "error": errors}})


def skewed(up):
    values = 0.01 * (5 + 0.7 * (-1) ** np.arange(40))
    return given(
        "k", values, {"down": np.full(40, 0.01 * (2 - up)), "up": np.full(40, 0.01 * up)}, {"k": 0.04}
    )


CASES = {
    "a large normalisation error": (normalised(0.075), "chi2", [NORMALISATION]),
    "a huge bias": (counted(12, 0.1), "chi2", [NORMALISATION]),
    "a smaller one": (normalised(0.06), "chi2", []),
    "its cure": (normalised(0.075), "chi2-predicted", []),
    "scattered counts": (counted(3), "chi2", [COUNTS]),
    "steady counts": (counted(2), "chi2", []),
    "mostly counts": (counted(4, 0.03), "chi2", [COUNTS, NORMALISATION]),
    "mostly normalisation": (counted(4, 0.05), "chi2", [NORMALISATION, COUNTS]),
    "hardly any normalisation": (counted(4, 0.024), "chi2", [COUNTS]),
    "the top of a peak": (bent(0.3, True), "chi2", [SLOPE]),
    "beside the top": (bent(0.3, False), "chi2", []),
    "skewed errors": (skewed(1.1), "chi2", [SKEW]),
    "skewed errors, predicted": (skewed(1.1), "chi2-predicted", [SKEW]),
    "skewed the other way": (skewed(0.9), "chi2", [SKEW]),
    "nearly equal sides": (skewed(1.03), "chi2", []),
}


@pytest.mark.parametrize("case", CASES)
def test_the_advice(case):
    settings, method, causes = CASES[case]
    result = fit(settings, method=method)
    (shift,) = (values_of(fit(settings, method="likelihood")) - values_of(result)) / errors_of(result)
    advice = [warning for warning in result.warnings if "biased" in warning]
    assert (abs(shift) > 0.3) == bool(causes) == bool(advice), shift
    if causes:
        assert f"because {' and '.join(causes)}." in advice[0]
        assert float(re.search(r"k by (\S+) σ", advice[0])[1]) == pytest.approx(shift, abs=0.06, rel=0.01)


def test_the_advice_lists_the_largest_shift_first_and_leaves_out_small_ones():
    settings = counted(3) | {"derived": {"part": "q - k", "less": "0.1 * q - k", "flat": "0 * k"}}
    settings["channels"]["d"] = given("q", np.full(30, 0.1), 0.03, {})["channels"]["c"]
    advice = fit(changed(settings, {"parameters.q": 1})).warnings[-1]
    assert re.findall(r"(\w+) by (.)\d", advice) == [("k", "+"), ("less", "-"), ("part", "-")]


def cure_of(settings):
    fitter = Fitter(scanfit.Analysis(settings)._problem)
    return _Cure(fitter, LinearFit(fitter.fit(pytest.fail)))


def test_the_first_estimate_of_a_bias_is_one_step_of_least_squares():
    book, best, cure = textbook(), textbook_fit("chi2"), cure_of(everything())

    def step(residual, moves):
        weighted, weights = np.linalg.solve(moves @ moves.T, best.jacobian), book.constraints**-2.0
        force = weighted.T @ residual - weights * (best.theta - book.start)
        return np.linalg.solve(best.jacobian.T @ weighted + np.diag(weights), force) / STEPS

    predicted = step(best.residual, book.moves(best.theta, predicted=True))
    assert_allclose(cure.step([NORMALISATION, COUNTS]) / STEPS, predicted, atol=2e-3)
    # The tangent is laid at the fitted energies, in place of the quoted ones.
    tangent = derivatives(lambda nu: book.prediction(best.theta, nu), best.nu)
    residual = book.sigma - book.prediction(best.theta, best.nu) + tangent @ best.nu
    assert_allclose(cure.step([SLOPE]) / STEPS, step(residual, book.sigma_moves - tangent), atol=1e-3)


def test_the_first_estimate_for_skewed_errors():
    settings = changed(skewed(1.03), {"parameters.k": {"value": 0.0499, "constraint": 0.002}})
    moved = values_of(fit(settings, method="likelihood")) - values_of(fit(settings))
    assert_allclose(cure_of(settings).step([SKEW]), moved, rtol=0.02)


@pytest.mark.parametrize(("bend", "too_much"), [(0.48, False), (0.52, True)])
def test_a_model_bends_if_it_leaves_its_tangent_by_a_points_error(bend, too_much):
    """The second point has an error of 0.4, and of 0.3 from its energy."""
    formula = f"k + 1.5 * (W - 2) + {bend} * ((W - 2) / 0.2)**2 * (W > 2)"
    settings = given(formula, [-0.5, 1], 0.4, {"k": 1})
    assert not cure_of(settings).bends()
    changed(settings, {"scans.s.energy": {"value": [1, 2], "error": [0, 0.2]}})
    assert cure_of(settings).bends() == too_much


def test_a_bias_that_no_first_estimate_explains_comes_from_the_slope():
    assert _causes({COUNTS: 0.55, SLOPE: 0.1}, 2) == [SLOPE]
    assert _causes({COUNTS: 0.65, SLOPE: 0.1}, 2) == [COUNTS]
    assert _causes({SKEW: 0.1}, 2) == [SKEW]


def test_advice_is_given_only_on_request():
    fitter = Fitter(scanfit.Analysis(counted(3))._problem)
    minimum = fitter.fit(pytest.fail)
    assert [len(summarise(fitter, minimum, [], advice=it).warnings) for it in (False, True)] == [0, 1]


def test_points_without_an_energy_error_leave_the_estimate_for_the_others():
    settings = bent(0.3, False)
    step = cure_of(settings).step([SLOPE])
    settings["scans"]["s"]["energy"]["error"] += 1e-9
    assert_allclose(step, cure_of(settings).step([SLOPE]), rtol=1e-3)
