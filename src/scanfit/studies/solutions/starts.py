"""Random starting points for the search for solutions."""

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.parameters import Parameters
from scanfit.cost.prediction import Predictor
from scanfit.studies.solutions.symmetries import Symmetries

# Solutions share their masses and widths, so only this share of the starts explores other ones.
EXPLORING = 0.3
# This share of those goes back to the user's start, in case the best minimum so far is a false one.
FROM_THE_USERS_START = 0.4
# An amplitude below this share of its starting size has died out, and starts again from that size.
DIED_OUT = 1e-2
# Destructive solutions have several strengths far above those of constructive ones. So the logarithm of
# all strengths moves together within this range, and each moves by a further unit Gaussian.
LOG_STRENGTH_RANGE = (-1, 2)
# The chances that an amplitude changes its sign, and that a mass moves to anywhere in the scan.
SIGN_CHANGE, MASS_ANYWHERE = 0.3, 0.25
# The other masses scatter by this share of a width, and the logarithm of a width by this much.
MASS_SCATTER, LOG_WIDTH_SCATTER = 0.5, 0.6
# If no width is free, a state is taken to cover this share of the scan.
WIDTH_PER_RANGE = 0.05


def random_start(
    predictor: Predictor, symmetries: Symmetries, centre: Array, random: np.random.Generator
) -> Array:
    """A θ with new strengths and phases, and mostly with the masses and widths of the minimum `centre`."""
    parameters = predictor.parameters
    explore = random.random() < EXPLORING
    if explore and random.random() < FROM_THE_USERS_START:
        centre = parameters.start
    theta = _new_amplitudes(predictor, symmetries, centre, random)
    if explore:
        theta = _new_peaks(predictor.energy, symmetries, theta, random)
    inside_limits = np.where(symmetries.phases, symmetries.tidy(theta), centre)
    theta = np.where(parameters.outside(theta), inside_limits, theta)
    return np.where(parameters.weights > 0, centre, theta)


def revived(parameters: Parameters, theta: Array) -> Array:
    """θ with each value that has died out back at its starting size."""
    return np.where(np.abs(theta) < DIED_OUT * parameters.typical, parameters.typical, theta)


def _new_amplitudes(
    predictor: Predictor, symmetries: Symmetries, centre: Array, random: np.random.Generator
) -> Array:
    parameters, count = predictor.parameters, len(centre)
    base = revived(parameters, centre)
    strengths = base * np.exp(random.uniform(*LOG_STRENGTH_RANGE) + random.normal(0, 1.0, count))
    phases = symmetries.periods * random.uniform(-0.5, 0.5, count)
    # The next solution often differs in a few states only, so half of the starts change only some.
    changed = random.random(count) < random.choice([0.5, 1.0])
    turned = changed | (random.random(count) < 0.5)
    flipped = (parameters.lower < 0) & (random.random(count) < SIGN_CHANGE)
    theta = np.where(symmetries.amplitudes & changed, strengths, centre)
    theta = np.where(symmetries.phases & turned, phases, theta)
    return np.where(symmetries.signed & flipped, -theta, theta)


def _new_peaks(energy: Array, symmetries: Symmetries, theta: Array, random: np.random.Generator) -> Array:
    count = len(theta)
    width = WIDTH_PER_RANGE * np.ptp(energy)
    if symmetries.widths.any():
        width = np.abs(theta[symmetries.widths]).mean()
    anywhere = random.uniform(energy.min(), energy.max(), count)
    jumps = random.random(count) < MASS_ANYWHERE
    masses = np.where(jumps, anywhere, theta + random.normal(0, MASS_SCATTER * width, count))
    widths = theta * np.exp(random.normal(0, LOG_WIDTH_SCATTER, count))
    return np.where(symmetries.masses, masses, np.where(symmetries.widths, widths, theta))
