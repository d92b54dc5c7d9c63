"""Toys scatter as V says they should, and do not depend on how they are run."""

import numpy as np
import pytest
from analyses import changed, counted, given, values_of
from numpy.testing import assert_allclose, assert_array_equal

import scanfit
from scanfit.errors import FitError
from scanfit.fitting.methods import Fitter
from scanfit.parallel import Serial
from scanfit.studies.toy_doubts import failed_fits
from scanfit.studies.toys import draw_outcome, toys


def test_drawn_cross_sections_have_the_covariance_v():
    settings = changed(counted(), {"channels.a.crossfeed.b": {"value": 0.05, "error": 0.01}})
    analysis, random = scanfit.Analysis(settings), np.random.default_rng(0)
    result, fitter = analysis.fit(method="chi2-predicted"), Fitter(analysis._problem)
    drawn = np.array(
        [draw_outcome(fitter, values_of(result), random).problem.measurement.sigma for _ in range(3000)]
    )
    covariance = result.data_covariance()
    errors = np.sqrt(covariance.diagonal())
    model = np.concatenate([channel.model for channel in result.channels.values()])
    assert np.abs((drawn.mean(axis=0) - model) / errors).max() < 4.5 / 3000**0.5
    assert np.abs((np.cov(drawn.T) - covariance) / np.outer(errors, errors)).max() < 4.5 * (2 / 3000) ** 0.5


def test_pulls_are_standard_with_a_constraint_and_a_derived_quantity():
    parameters = {"a": 1, "b": {"value": 1, "constraint": 0.02}}
    settings = given("a + b * W", [2.1, 2.9, 4.2, 4.8], 0.2, parameters, derived={"d": "a + 30 * b"})
    drawn = scanfit.Analysis(settings).toys(400, seed=3)
    assert (drawn.toys, drawn.failed, list(drawn.parameters)) == (400, 0, ["a", "b", "d"])
    for summary in drawn.parameters.values():
        assert (summary.pull_mean, summary.pull_width, summary.coverage) == pytest.approx(
            (0, 1, 0.683), abs=0.13
        )
        errors = summary.pull_mean_error, summary.pull_width_error, summary.coverage_error
        assert_allclose(errors, [0.05, 0.0354, 0.0233], rtol=0.2)


def test_an_interruption_keeps_the_finished_toys():
    def progress(what, done, total):
        if done == 7:
            raise KeyboardInterrupt

    analysis = scanfit.Analysis(counted())
    kept = toys(Fitter(analysis._problem), 50, 1, Serial(), progress)
    assert (kept.toys, kept.requested) == (7, 50)
    assert_array_equal(kept.values["mass"], analysis.toys(7, seed=1).values["mass"])
    assert any("Interrupted" in warning for warning in kept.warnings)


def test_failed_fits_are_counted_and_left_out():
    drawn = scanfit.Analysis(given("sqrt(square)", [0.5], 1, {"square": 1})).toys(30, seed=1)
    assert 3 <= drawn.failed <= 20
    assert len(drawn.pulls("square")) == 30 - drawn.failed
    assert any(f"{drawn.failed} of 30 fits failed" in warning for warning in drawn.warnings)


def test_toys_need_a_valid_fit():
    with pytest.raises(FitError, match="cannot determine"):
        scanfit.Analysis(given("a * b", [1, 2], 1, {"a": 1, "b": 1})).toys(3, seed=1)


@pytest.mark.parametrize(("failed", "biased"), [(5, False), (6, True)])
def test_the_pulls_are_called_biased_above_five_percent(failed, biased):
    failures = [f"x_1 is -{k}.5e-3" for k in range(failed - 1)] + ["x_2 is -1"] + [None] * (100 - failed)
    summary, *reasons = failed_fits(failures)
    assert ("biased" in summary) == biased
    assert reasons == [f"In {failed - 1} of them: x_1 is -0.5e-3", "In 1 of them: x_2 is -1"]


def test_pulls_that_mean_nothing_are_not_given(tmp_path):
    parameters = {"a": 3, "b": {"value": 1, "min": 0}, "phase": 1}
    values = 3 - 0.2 * np.arange(1, 7) + 0.05 * np.cos(2 * np.arange(1, 7) + 1)
    derived = {"from_b": "a + b", "from_a": "2 * a"}
    settings = given("a + b * W + 0.05 * cos(2 * W + phase)", values, 0.3, parameters, derived=derived)
    scanfit.Analysis(settings).toys(8, seed=1).save(tmp_path)
    drawn = scanfit.Toys.read(tmp_path)
    assert drawn.without_pulls == ("b", "phase", "from_b")
    given_pulls = [name for name, summary in drawn.parameters.items() if np.isfinite(summary.pull_mean)]
    assert given_pulls == ["a", "from_a"]
    assert sum(warning.startswith("No pulls are given") for warning in drawn.warnings) == 3


def test_toys_that_often_end_at_a_limit_say_so():
    drawn = scanfit.Analysis(given("s", [0.5], 1, {"s": {"value": 1, "min": 0}})).toys(20, seed=1)
    count = np.count_nonzero(drawn.values["s"] < 0.03)
    assert any(f"s is at its limit in {count} of the 20" in warning for warning in drawn.warnings)
