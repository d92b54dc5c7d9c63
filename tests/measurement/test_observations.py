"""Each kind of observation against SciPy's distributions, and its derivatives against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import kl_div

from scanfit.measurement.observations.base import ImpossibleError
from scanfit.measurement.observations.counts import Counts
from scanfit.measurement.observations.gaussian import GaussianValues
from scanfit.measurement.observations.sideband import CountsOverSideband
from scanfit.measurement.observations.two_sided import TwoSidedValues

VALUES, MEANS = np.array([7.0, 0, 1, 30, 2, 12]), np.array([5.5, 0.4, 6.3, 9.0, 1.8, 12.9])
DOWN, UP = np.array([2.0, 0.3, 1.5, 4, 0.7, 3]), np.array([3.0, 0.8, 2.5, 2, 0.6, 1.2])
ERRORS, SIDEBAND, SCALE = (DOWN + UP) / 2, np.array([3.0, 1, 0, 8, 5, 20]), np.linspace(0.2, 0.4, 6)


def best_sideband_fits(means):
    """The least deviance at each point, and the true background that gives it."""
    fits = []
    for count, sideband, scale, signal in zip(VALUES, SIDEBAND, SCALE, means - SCALE * SIDEBAND, strict=True):

        def cost(b, count=count, sideband=sideband, scale=scale, signal=signal):
            return 2 * kl_div(count, signal + b) + 2 * kl_div(sideband, b / scale)

        found = minimize_scalar(cost, bounds=(max(0, -signal), 30), options={"xatol": 1e-9})
        fits.append((found.fun, found.x))
    return np.transpose(fits)


def width(distance):
    return np.array([np.interp(d, [-a, b], [a, b]) for d, a, b in zip(distance, DOWN, UP, strict=True)])


KINDS = {
    "counts": (
        lambda: Counts(VALUES),
        lambda means: 2 * (stats.poisson.logpmf(VALUES, VALUES) - stats.poisson.logpmf(VALUES, means)),
    ),
    "gaussian": (lambda: GaussianValues(VALUES, ERRORS), lambda means: ((VALUES - means) / ERRORS) ** 2),
    "two-sided": (
        lambda: TwoSidedValues(VALUES, ERRORS, DOWN, UP),
        lambda means: ((means - VALUES) / width(means - VALUES)) ** 2,
    ),
    "sideband": (
        lambda: CountsOverSideband.of(VALUES, SIDEBAND, SCALE),
        lambda means: best_sideband_fits(means)[0],
    ),
}


def assert_derivatives(observation, means, step=1e-6):
    below, terms, above = (observation.terms(means + it) for it in (-step, 0, step))
    assert_allclose(terms.force, (below.deviance - above.deviance) / (4 * step), rtol=1e-5, atol=1e-6)
    assert_allclose(terms.curvature, (below.force - above.force) / (2 * step), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_terms_of_the_likelihood(kind):
    make, deviance = KINDS[kind]
    assert_allclose(make().terms(MEANS).deviance, deviance(MEANS), atol=1e-7)
    assert_derivatives(make(), MEANS)
    parts = [make().at(VALUES > 5), make().at(VALUES < 5)]
    order = np.argsort(VALUES < 5, kind="stable")
    assert_allclose(parts[0].joined(parts).terms(MEANS[order]).deviance, deviance(MEANS)[order], atol=1e-7)


def test_the_variances_as_observed_and_as_expected():
    background = best_sideband_fits(MEANS)[1]
    total, none, counted = MEANS - SCALE * SIDEBAND + background, np.zeros(6), np.maximum(VALUES, 1)
    expected = {
        "counts": [counted, MEANS, MEANS, none, none],
        "gaussian": [ERRORS**2, ERRORS**2, ERRORS**2, none, none],
        "two-sided": [ERRORS**2, ERRORS**2, width(MEANS - VALUES) ** 2, none, none],
        "sideband": [counted, total, total, SCALE**2 * np.maximum(SIDEBAND, 1), SCALE * background],
    }
    for kind, (make, _) in KINDS.items():
        it = make()
        found = [it.variance(), it.variance_at(MEANS), it.likelihood_variance(MEANS)]
        found += [it.sideband_variance(None), it.sideband_variance(MEANS)]
        assert_allclose(found, expected[kind], atol=1e-6, err_msg=kind)
        assert (it.variance_at(MEANS - 50) > 0).all()


def test_the_deviance_of_counts_keeps_its_digits():
    """Its series is N (x² − 2x³/3 + ...) for μ = N (1 + x)."""
    counts, means = np.array([1e14, 5.0]), np.array([1e14 + 1e7, 1e-30])
    expected = [1 - 2e-7 / 3, 2 * (5 * np.log(5e30) - 5)]
    assert_allclose(Counts(counts).terms(means).deviance, expected, rtol=1e-8)


def test_no_events_have_a_wall_at_a_mean_of_zero():
    counts, means = Counts(np.zeros(4)), np.array([-0.3, -0.01, 0.002, 0.05])
    assert_derivatives(counts, means)
    assert_allclose(counts.terms(means).deviance[2:], 2 * means[2:])
    assert -0.002 < minimize_scalar(lambda it: counts.terms(np.full(4, it)).deviance[0]).x <= 0
    assert_array_equal(counts.at_zero(means), [True, True, True, False])
    assert not GaussianValues(means, np.ones(4)).at_zero(means).any()


def test_what_counts_as_few_events():
    many, few, scale = np.array([10.0, 500]), np.array([500.0, 9]), np.ones(2)
    observations = [Counts(many), GaussianValues(few, scale), CountsOverSideband.of(many, many, scale)]
    assert not any(it.has_few_events() for it in observations)
    observations = [Counts(few), *(CountsOverSideband.of(*it, scale) for it in ((few, many), (many, few)))]
    assert all(it.has_few_events() for it in observations)


@pytest.mark.parametrize("side", [-DOWN, UP])
def test_the_rounded_corners_of_two_sided_errors(side):
    make, deviance = KINDS["two-sided"]
    for share in 0.99, 0.998, 1.003, 1.01:
        means = VALUES + share * side
        assert_allclose(make().terms(means).deviance, deviance(means), atol=3e-3)
        assert_derivatives(make(), means)
    exact = TwoSidedValues(0 * VALUES, ERRORS, DOWN, UP)
    for beside in 1 - 1e-9, 1 + 1e-9:
        assert_allclose(exact.terms(side).force, exact.terms(side * beside).force, rtol=1e-5)


def test_the_smooth_stand_in_for_two_sided_errors():
    make, deviance = KINDS["two-sided"]
    means = VALUES + 0.998 * UP
    smooth, terms = make().without_corners(means), make().terms(means)
    assert_allclose([smooth.terms(means).deviance, smooth.terms(means).force], [terms.deviance, terms.force])
    bend = (deviance(means + 1e-4) + deviance(means - 1e-4) - 2 * deviance(means)) / 2e-8
    assert_allclose(smooth.terms(means).curvature, bend, atol=1e-5)
    assert_derivatives(smooth, MEANS)
    assert_allclose([smooth.variance(), smooth.variance_at(MEANS)], [width(means - VALUES) ** 2] * 2)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_only_a_value_without_an_error_gets_a_tiny_one(size):
    errors, other = size * np.array([0, 1e-9, 1e-5, 1]), np.full(4, 4 * size**2)
    expected = size * np.array([2e-3, 2e-3, 1e-5, 1])
    assert_allclose(GaussianValues(errors, errors).with_some_noise(other).errors, expected)
    found = TwoSidedValues(errors, errors, 0.5 * errors, 1.5 * errors).with_some_noise(other)
    assert_allclose(
        [found.errors, found.down, found.up], expected * [[1] * 4, [1, 1, 0.5, 0.5], [1, 1, 1.5, 1.5]]
    )


class Means:
    """Stands for a random generator, and always draws the mean."""

    @staticmethod
    def poisson(means):
        return np.asarray(means)


def test_the_means_that_toys_are_drawn_with():
    gaussians = np.linspace(-1, 2, 6)
    assert_allclose(Counts(VALUES).redrawn(MEANS - 1, gaussians, Means).values, np.maximum(MEANS - 1, 0))
    assert_allclose(
        KINDS["gaussian"][0]().redrawn(MEANS, gaussians, Means).values, MEANS + ERRORS * gaussians
    )
    toy, background = KINDS["sideband"][0]().redrawn(MEANS, gaussians, Means), best_sideband_fits(MEANS)[1]
    assert_allclose(toy.sideband, background / SCALE, atol=1e-5)
    assert_allclose(toy.counts, MEANS - SCALE * SIDEBAND + background, atol=1e-5)
    # A toy that draws its means is the truth: no deviance, and no bias in N − scale × M.
    assert_allclose([toy.values, toy.terms(MEANS).deviance], [MEANS, np.zeros(6)], atol=1e-7)


def test_a_two_sided_toy_is_the_quantile_of_its_gaussian():
    gaussians = np.array([-2.5, -0.7, 0, 0.4, 1.3, 3])
    drawn = KINDS["two-sided"][0]().redrawn(MEANS, gaussians, None).values
    distances = np.linspace(-30, 30, 12001)
    for mean, value, gaussian, down, up in zip(MEANS, drawn, gaussians, DOWN, UP, strict=True):
        density = np.exp(-((distances / np.interp(distances, [-down, up], [down, up])) ** 2) / 2)
        below = np.interp(mean - value, distances, np.cumsum(density) - density / 2) / density.sum()
        assert stats.norm.isf(below) == pytest.approx(gaussian, abs=1e-3)


@pytest.mark.parametrize("mean", [0, -2])
def test_the_count_that_cannot_happen_is_found(mean):
    with pytest.raises(ImpossibleError, match=f"^{mean} events .* but 30 were seen") as caught:
        Counts(VALUES).terms(np.where(VALUES == 30, mean, MEANS))
    assert caught.value.place == 3
