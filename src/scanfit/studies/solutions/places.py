"""Starts with one state moved to other places in the scan. Random starts seldom move a state far."""

from functools import partial

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.base import Trial
from scanfit.errors import ModelError
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.descent import descend
from scanfit.parallel import Executor, in_order
from scanfit.studies.solutions.endpoints import AMPLITUDE_TOLERANCE, EndPoint, kept_positive
from scanfit.studies.solutions.starts import revived
from scanfit.studies.solutions.symmetries import Symmetries

# Each mass is tried at so many places, and a few steps there show whether the data have a use for the state.
PLACES, FIRST_STEPS = 20, 3
# The best places of each mass are followed up. So are all within this χ² of the centre: a weak state costs
# little wherever it is, and only a whole descent tells its places apart.
BEST_PLACES, WEAK_STATE = 3, 50


def starts_across_the_scan(
    fitter: Fitter, symmetries: Symmetries, centre: EndPoint, executor: Executor
) -> list[Array]:
    """The θ that are worth a descent. Each is `centre` with one of its masses somewhere else."""
    parameters = fitter.problem.parameters
    theta = np.where(symmetries.amplitudes, revived(parameters, centre.theta), centre.theta)
    if not centre.clean:  # a state may have narrowed onto one point, or have melted away
        theta = np.where(symmetries.widths, parameters.start, theta)
    places = np.quantile(fitter.predictor.energy, np.linspace(0, 1, PLACES))
    starts: list[Array] = []
    for mass in np.flatnonzero(symmetries.masses & (parameters.weights == 0)).tolist():
        allowed = np.unique(np.clip(places, parameters.lower[mass], parameters.upper[mass]))
        moved = [parameters.clip(np.where(np.arange(len(theta)) == mass, place, theta)) for place in allowed]
        trials = in_order(executor, partial(_first_steps, fitter, symmetries, mass), moved)
        ranked = sorted(filter(None, trials), key=lambda trial: trial.value)
        promising = [trial for trial in ranked[BEST_PLACES:] if trial.value < centre.value + WEAK_STATE]
        starts += [trial.theta for trial in (*ranked[:BEST_PLACES], *promising)]
    return starts


def _first_steps(fitter: Fitter, symmetries: Symmetries, mass: int, start: Array) -> Trial | None:
    """Of the strengths, the phases and θ[mass]. None if the model has no value at the start."""
    loose = (symmetries.amplitudes | symmetries.phases) & (fitter.problem.parameters.weights == 0)
    vary = np.union1d(np.flatnonzero(loose), [mass])
    cost = kept_positive(fitter.chi2(), symmetries, start)
    try:
        end = descend(cost, start, vary, None, AMPLITUDE_TOLERANCE, FIRST_STEPS)
    except ModelError:
        return None
    return Trial(end.theta, end.value)
