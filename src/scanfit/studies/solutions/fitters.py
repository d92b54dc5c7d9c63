"""Fitters for the search, which evaluate radiation and spread on shared grids of energies."""

from scanfit.fitting.methods import Fitter
from scanfit.fitting.problem import Problem


def gridded_fitter(problem: Problem, method: str) -> Fitter:
    """A new fitter. Each check of its integration, as `Fitter.fit` makes them, lays its grids."""
    fitter, parameters = Fitter(problem, method), problem.parameters
    # With energy errors the likelihood moves the points, and a grid serves only points that stay.
    if method != "likelihood" or not problem.measurement.energy_shifts.any():
        derived = [name for name in parameters.derived if parameters.behind([name]) & set(parameters.free)]
        fitter.predictor.evaluator.use_grids([*parameters.free, *derived])
    return fitter


def descending_fitter(problem: Problem) -> Fitter:
    """For descents of the plain χ². Its grids are laid at the starting values, and never change."""
    fitter = gridded_fitter(problem, "chi2")
    fitter.predictor.verify(problem.parameters.start, lambda _: None)
    return fitter
