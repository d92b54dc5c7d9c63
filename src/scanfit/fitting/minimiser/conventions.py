"""Of several θ that give the same models, the one that is reported."""

from contextlib import suppress

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.prediction import Predictor
from scanfit.errors import ModelError

# Two predictions that agree to this share differ only by rounding.
SAME_PREDICTION = 1e-13
ONE_TURN = 6.3  # 2π as a user may round it


def with_starting_signs(predictor: Predictor, theta: Array, start: Array) -> Array:
    """A width that enters only squared may have changed its sign on the way; change it back."""
    parameters = predictor.parameters
    for index in np.flatnonzero((theta * start < 0) & (parameters.weights == 0)):
        flipped = theta.copy()
        flipped[index] *= -1
        if parameters.outside(flipped)[index]:
            continue
        with suppress(ModelError):
            if np.allclose(predictor(flipped).value, predictor(theta).value, rtol=SAME_PREDICTION, atol=0):
                theta = flipped
    return theta


def within_one_period(predictor: Predictor, theta: Array, middle: Array | None = None) -> Array:
    """Each phase within half a period of `middle` (n,), or else of zero, as far as its limits allow."""
    parameters, theta = predictor.parameters, theta.copy()
    offset = theta if middle is None else theta - middle
    # Limits that are one turn apart already say which period the user wants.
    unconfined = parameters.upper - parameters.lower > ONE_TURN
    for index in np.flatnonzero((np.abs(offset) > np.pi) & unconfined).tolist():
        if period := predictor.periods.of(index):
            value = theta[index] - period * np.round(offset[index] / period)
            if value < parameters.lower[index]:
                value += period * np.ceil((parameters.lower[index] - value) / period)
            elif value > parameters.upper[index]:
                value -= period * np.ceil((value - parameters.upper[index]) / period)
            if abs(value - theta[index]) > period / 2:
                theta[index] = value
    return theta
