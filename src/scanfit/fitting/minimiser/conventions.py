"""Of several θ that give the same models, the one that is reported."""

from contextlib import suppress

import numpy as np

from scanfit.arrays import Array
from scanfit.cost.prediction import Predictor
from scanfit.errors import ModelError

# Two predictions that agree to this share differ only by rounding.
SAME_PREDICTION = 1e-13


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
