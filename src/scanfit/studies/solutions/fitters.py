"""Fitters for the search, which evaluate radiation and spread on shared grids of energies."""

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.parameters import Parameters
from scanfit.cost.prediction import Prediction, Predictor
from scanfit.fitting.methods import Fitter
from scanfit.fitting.problem import Problem
from scanfit.measurement.measurement import Measurement
from scanfit.models.integration.gridded import TOLERANCE_IN_USE

# A descent only has to find a minimum. Its grids may miss the Born term by this share of the smallest
# relative error of a point, up to a largest tolerance.
TOLERANCE_PER_ERROR, LARGEST_TOLERANCE = 0.2, 3e-3


def gridded_fitter(problem: Problem, method: str) -> Fitter:
    """A new fitter. Each check of its integration, as `Fitter.fit` makes them, lays its grids."""
    fitter = Fitter(problem, method)
    # With energy errors the likelihood moves the points, and a grid serves only points that stay.
    if method != "likelihood" or not problem.measurement.energy_shifts.any():
        fitter.predictor.evaluator.use_grids(_varying_names(problem.parameters))
    return fitter


def descending_fitter(problem: Problem) -> Fitter:
    """For descents of the plain χ². Its grids are laid at the starting values, and never change."""
    fitter = Fitter(problem, "chi2")
    fitter.predictor.evaluator.use_grids(_varying_names(problem.parameters), _tolerance(problem.measurement))
    fitter.predictor.verify(problem.parameters.start, lambda _: None)
    if any(entry.model.convolved for entry in problem.models.values()):
        fitter.predictor = _ForeseeingPredictor(fitter.predictor)
    return fitter


def _varying_names(parameters: Parameters) -> list[str]:
    derived = [name for name in parameters.derived if parameters.behind([name]) & set(parameters.free)]
    return [*parameters.free, *derived]


def _tolerance(measurement: Measurement) -> float:
    """Only the errors that each point has for itself count: a common scale says nothing about the shape."""
    layout = measurement.layout
    errors = np.linalg.norm(measurement.shifts[:, : layout.index.local_count], axis=1)
    sizes = np.abs(measurement.sigma[layout.used])
    smallest = np.min(errors[sizes > 0] / sizes[sizes > 0], initial=np.inf)
    return float(np.clip(TOLERANCE_PER_ERROR * smallest, TOLERANCE_IN_USE, LARGEST_TOLERANCE))


class _ForeseeingPredictor(Predictor):
    """Tells the evaluator of all the steps of a Jacobian before it takes them."""

    def __init__(self, predictor: Predictor) -> None:
        vars(self).update(vars(predictor))

    def jacobian(
        self, theta: Array, base: Prediction, vary: Indices, steps: Array, energy: Array | None = None
    ) -> Prediction:
        if steps.ndim == 2:
            return super().jacobian(theta, base, vary, steps, energy)
        forward = theta + steps[:, None] * np.eye(len(theta))[vary]  # (k, n)
        nearby = [self.parameters.values(moved) for moved in self.parameters.clip(forward)]
        with self.evaluator.foreseeing(self.parameters.values(theta), nearby):
            return super().jacobian(theta, base, vary, steps, energy)
