"""Random starting points for the search for solutions."""

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.prediction import Predictor
from scanfit.studies.solutions.symmetries import Symmetries


def random_start(
    predictor: Predictor, symmetries: Symmetries, centre: Array, random: np.random.Generator
) -> Array:
    """Solutions share their masses and widths, so most starts keep those of `centre`; the rest explore."""
    parameters = predictor.parameters
    explore = random.random() < 0.3
    if explore and random.random() < 0.4:
        centre = parameters.start
    theta = _new_amplitudes(predictor, symmetries, centre, random)
    if explore:
        theta = _new_peaks(predictor.energy, symmetries, theta, random)
    outside = parameters.outside(theta)
    theta = np.where(outside, np.where(symmetries.phases, symmetries.tidy(theta), centre), theta)
    return np.where(parameters.weights > 0, centre, theta)


def _new_amplitudes(
    predictor: Predictor, symmetries: Symmetries, centre: Array, random: np.random.Generator
) -> Array:
    parameters, size = predictor.parameters, len(centre)
    # An amplitude that has died out starts again from the size that the user gave it.
    base = np.where(np.abs(centre) < 1e-2 * parameters.typical, parameters.typical, centre)
    # Destructive solutions have several strengths far above those of constructive ones.
    strengths = base * np.exp(random.uniform(-1, 2) + random.normal(0, 1.0, size))
    phases = symmetries.periods * random.uniform(-0.5, 0.5, size)
    # The next solution often differs in a few states only.
    changed = random.random(size) < random.choice([0.5, 1.0])
    theta = np.where(symmetries.amplitudes & changed, strengths, centre)
    theta = np.where(symmetries.phases & (changed | (random.random(size) < 0.5)), phases, theta)
    return np.where(symmetries.signed & (parameters.lower < 0) & (random.random(size) < 0.3), -theta, theta)


def _new_peaks(energy: Array, symmetries: Symmetries, theta: Array, random: np.random.Generator) -> Array:
    size = len(theta)
    width = np.abs(theta[symmetries.widths]).mean() if symmetries.widths.any() else 0.05 * np.ptp(energy)
    anywhere = random.uniform(energy.min(), energy.max(), size)
    masses = np.where(random.random(size) < 0.25, anywhere, theta + random.normal(0, 0.5 * width, size))
    widths = theta * np.exp(random.normal(0, 0.6, size))
    return np.where(symmetries.masses, masses, np.where(symmetries.widths, widths, theta))
