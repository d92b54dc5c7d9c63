"""The search for solutions, on amplitudes whose number of solutions is known."""

import numpy as np
import pytest
from analyses import UNITS, given, values_of
from numpy.testing import assert_allclose

import scanfit
from scanfit.fitting.methods import Fitter
from scanfit.parallel import Serial, no_progress
from scanfit.studies.solutions.identity import same_solution
from scanfit.studies.solutions.listing import solutions
from scanfit.studies.solutions.search import Search
from scanfit.studies.solutions.symmetries import Symmetries

W = np.linspace(3950, 4650, 36)
MASSES, WIDTHS, PHASES = [4080, 4290, 4480], [90, 60, 120], [0, 1.9, -0.8]


def analysis_of(model, truth, start):
    sigma = scanfit.LineShape(model, units=UNITS).value(W, **truth)
    errors = 0.02 * sigma + 0.002 * sigma.max()
    return scanfit.Analysis(
        given(model, np.random.default_rng(1).normal(sigma, errors), errors, truth | start, W)
    )


def best(found):
    return found.solutions[: found.equally_good]


@pytest.mark.parametrize("count", [2, 3])
def test_n_states_have_two_to_the_n_minus_one_solutions(count):
    states, truth, start = [], {}, {}
    for k in range(count):
        states.append(
            {"mass": f"m{k}", "width": f"g{k}", "strength": f"1e-6 * s{k}", "phase": f"p{k}" if k else 0}
        )
        truth |= {f"m{k}": MASSES[k], f"g{k}": WIDTHS[k], f"s{k}": 2.0 + k} | (
            {f"p{k}": PHASES[k]} if k else {}
        )
        start |= {f"s{k}": 1.0} | ({f"p{k}": 0.0} if k else {})
    found = best(
        analysis_of({"builtin": "resonances", "arguments": {"states": states}}, truth, start).solutions()
    )
    assert len(found) == 2 ** (count - 1)
    assert len({round(result.parameters["p1"].value, 2) for result in found}) == len(found)
    for result in found:
        assert result.valid
        assert_allclose(result.channels["c"].model, found[0].channels["c"].model, rtol=1e-3)
        assert_allclose([result.parameters[f"m{k}"].value for k in range(count)], MASSES[:count], atol=10)
        assert abs(result.parameters["p1"].value) <= np.pi


def test_a_users_amplitude_with_irrelevant_signs_and_swaps():
    def model(W, mass_1, width_1, a_1, mass_2, width_2, a_2, phi):
        one = a_1 / (W**2 - mass_1**2 + 1j * abs(mass_1 * width_1))
        two = a_2 / (W**2 - mass_2**2 + 1j * abs(mass_2 * width_2))
        return 1e11 * np.abs(one + two * np.exp(1j * phi)) ** 2

    truth = {"mass_1": 4200, "width_1": 80, "a_1": 2, "mass_2": 4330, "width_2": 130, "a_2": 3, "phi": 2}
    # The two masses start almost together, so the states often come out swapped.
    found = best(
        analysis_of({"function": model}, truth, {"mass_1": 4260, "mass_2": 4270, "phi": 0}).solutions()
    )
    assert len(found) == 2
    for result in found:
        assert result.parameters["mass_1"].value == pytest.approx(4200, abs=5)
        assert (values_of(result)[:-1] > 0).all()


def test_worse_minima_are_kept_apart():
    values = 3 * np.exp(-0.5 * ((W - 4100) / 40) ** 2) + 2 * np.exp(-0.5 * ((W - 4500) / 40) ** 2)
    settings = given("k * exp(-0.5 * ((W - mass) / 40)**2)", values, 0.1, {"k": 1, "mass": 4490}, W)
    solutions = scanfit.Analysis(settings).solutions()
    assert solutions.equally_good == 1
    assert [result.parameters["mass"].value for result in solutions.solutions[:2]] == pytest.approx(
        [4100, 4500], abs=1
    )


def test_a_runaway_with_a_lower_chi2_is_mentioned_but_is_no_solution():
    """A peak that narrows onto one high point fits it exactly, but has no width to speak of."""
    values = 0.5 * np.exp(-0.5 * ((W - 4100) / 50) ** 2) + 1.5 * (np.arange(len(W)) == 28)
    formula = "k * exp(-0.5 * ((W - mass) / width)**2)"
    solutions = scanfit.Analysis(
        given(formula, values, 0.1, {"k": 1, "mass": 4120, "width": 40}, W)
    ).solutions()
    assert solutions.solutions[0].valid
    assert solutions.solutions[0].parameters["mass"].value == pytest.approx(4100, abs=1)
    assert any("A lower χ²" in warning for warning in solutions.warnings)


def two_states():
    states = [
        {"mass": "m0", "width": "g0", "strength": "1e-6 * s0"},
        {"mass": "m1", "width": "g1", "strength": "1e-6 * s1", "phase": "p1"},
    ]
    truth = {"m0": 4200, "g0": 90, "s0": 2, "m1": 4330, "g1": 60, "s1": 3, "p1": 1.9}
    return Fitter(analysis_of({"builtin": "resonances", "arguments": {"states": states}}, truth, {})._problem)


@pytest.mark.parametrize("stage", ["Starts", "Fits of the minima"])
def test_an_interruption_keeps_the_solutions_so_far(stage):
    signals = [KeyboardInterrupt]

    def progress(what, done, total):
        if what == stage and signals:
            raise signals.pop()

    found = solutions(two_states(), 13, 0, Serial(), progress)
    assert found.interrupted
    assert found.solutions[0].valid
    assert any("Interrupted" in warning for warning in found.warnings)


def test_a_shifted_fit_is_told_from_the_other_solution():
    fitter = two_states()
    one, other = best(solutions(fitter, 7, 0, Serial(), no_progress))
    nominal = fitter.fit(print, values_of(one))
    turn = 2 * np.pi * (np.array(one.free) == "p1")
    for result, expected in (one, True), (other, False):
        shifted = dict(zip(one.free, values_of(result) + nominal.errors + turn, strict=True))
        assert same_solution(fitter.problem, nominal, shifted) == expected


def test_the_search_gives_up_on_a_model_that_cannot_describe_the_data():
    """Every start ends somewhere else in the flat valley of a · b, and none comes near the data."""
    fitter = Fitter(scanfit.Analysis(given("a * b", [1, 9, 1, 9], 0.1, {"a": 1, "b": 2}))._problem)
    symmetries = Symmetries(fitter.predictor, fitter.problem.models.values())
    symmetries.same = lambda one, other, errors: False
    search = Search(fitter, symmetries, Serial(), no_progress)
    search.run(None, 0)
    assert (search.tried, search.complete) == (193, False)
