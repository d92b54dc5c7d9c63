"""Decides whether a minimisation can be trusted, and says why not."""

import numpy as np

from scanfit.cost.base import Cost
from scanfit.errors import ModelError
from scanfit.fitting.minimiser.settling import HARMLESS_NOISE, Round

# With more scatter than this in the χ², no step is both short enough and long enough for HESSE.
HOPELESS_NOISE = 2e-4
# The cost is tested this share of an error from the minimum, or where it rises by 100 times its noise.
PROBE, PROBE_RISE_PER_NOISE = 0.02, 100
# There it must rise as HESSE says, within this factor.
PARABOLA_FACTOR = 5

USE_AN_OFFSET = "write a polynomial in (W - W0), with W0 in the middle of the scan"
BEYOND_PRECISION = (
    f"the parameters are too strongly correlated for double precision; fix some, or {USE_AN_OFFSET}"
)
AT_THE_EDGE = "it ends at the edge of a model's domain ({}); give that parameter a min or max"


def failure_of(cost: Cost, last: Round) -> str | None:
    """Why the last round of a minimisation cannot be trusted; None if it can."""
    polished = last.polished
    if last.lost_in_rounding:
        return BEYOND_PRECISION
    if polished.noise > max(HOPELESS_NOISE, last.rounding or 0):
        if not cost.predictor.runs_user_code:
            return "the χ² is not smooth where the fit ends; a parameter may have run to an extreme"
        return f"the χ² jitters by {polished.noise:.1g} from call to call; compute the model more precisely"
    if not last.agrees:
        return _disagreement(last)
    if not last.descent.converged or polished.noise > HARMLESS_NOISE:
        return _not_a_parabola(cost, last)
    return None


def _disagreement(last: Round) -> str:
    polished = last.polished
    if wall := polished.wall or last.descent.wall:
        return AT_THE_EDGE.format(wall)
    if polished.converged and polished.covariance is None:
        return "HESSE finds no positive-definite covariance at the minimum"
    if polished.converged and not last.moved:
        return "HESSE's errors change from one run to the next"
    return "MIGRAD did not converge; try other starting values"


def _not_a_parabola(cost: Cost, last: Round) -> str | None:
    """Where Gauss-Newton does not confirm Minuit, the cost itself must: a small step rises as HESSE says."""
    polished, interior = last.polished, last.roles.interior
    assert polished.covariance is not None
    # Column j moves parameter j by its error, with the others following.
    moves = np.zeros((len(polished.theta), len(interior)))
    moves[interior] = polished.covariance / polished.covariance.diagonal() ** 0.5
    probe = max(PROBE, (PROBE_RISE_PER_NOISE * polished.noise) ** 0.5)
    for move in probe * moves.T:
        sides = polished.theta + np.array([move, -move])
        if cost.parameters.outside(sides).any():
            continue
        try:
            rises = (np.array([cost(side) for side in sides]) - polished.value) / probe**2
        except ModelError as error:
            return AT_THE_EDGE.format(error)
        curves_as_foreseen = 1 / PARABOLA_FACTOR < rises.mean() < PARABOLA_FACTOR
        if not (curves_as_foreseen and rises.min() > -1):
            return "the χ² is no parabola at its lowest point, so HESSE's errors mean nothing"
    return None
