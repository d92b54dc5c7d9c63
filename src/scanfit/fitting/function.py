"""A cost in the form that iminuit takes, for users who drive Minuit themselves."""

import numpy as np
from numpy.typing import ArrayLike

from scanfit.cost.base import Cost
from scanfit.errors import InputError, ModelError, nearest
from scanfit.fitting.methods import Fitter

# Stands for "no value here". It has to top any χ² of a poor start, and still be finite for MIGRAD.
NO_VALUE = 1e30


class CostFunction:
    """The χ² of an analysis as a function of its free parameters, with the constraints included.

    `Analysis.cost` makes it. Call it with the parameters in order, by name, or as one array.
    Under chi2-predicted, V is held at that of the method's best fit. So are the errors of efficiency
    curves, under every method.

    Attributes
    ----------
    errordef : float
        The rise of the cost that defines one error, which is 1.
    ndata : int
        The number of data points and constraints. iminuit takes the degrees of freedom from it.

    Examples
    --------
    >>> from iminuit import Minuit
    >>> minuit = Minuit(analysis.cost(), **analysis.start).migrad()
    """

    errordef = 1.0

    def __init__(self, fitter: Fitter) -> None:
        parameters = fitter.problem.parameters
        self._cost: Cost
        if fitter.method == "chi2-predicted":
            self._cost = fitter.fit(lambda _: None).cost
        else:
            if fitter.problem.efficiencies:
                fitter.fit(lambda _: None)
            self._cost = fitter.chi2() if fitter.method == "chi2" else fitter.likelihood()
            self._cost.predictor.verify(parameters.start, lambda _: None)
        # iminuit reads the names and limits from here, and the degrees of freedom from ndata.
        self._parameters = {
            name: (float(lower), float(upper)) if np.isfinite([lower, upper]).any() else None
            for name, lower, upper in zip(parameters.free, parameters.lower, parameters.upper, strict=True)
        }
        self.ndata = fitter.problem.ndf + len(parameters.free)

    def __call__(self, /, *values: ArrayLike, **named: float) -> float:
        """Evaluate the cost.

        Parameters
        ----------
        *values : float or array
            The first free parameters, in the order of `Analysis.start`.
        **named : float
            The remaining ones.

        Returns
        -------
        float
            The cost, or 1e30 where a model has no value.
        """
        given = np.array(values, dtype=float).ravel().tolist()
        rest = list(self._parameters)[len(given) :]
        for name in named.keys() - set(rest):
            raise InputError(f"{name!r} is no free parameter, or is given twice{nearest(name, rest)}")
        if len(given) + len(named) != len(self._parameters):
            raise InputError(f"the cost takes one value for each of {', '.join(self._parameters)}")
        try:
            return self._cost(np.array(given + [named[name] for name in rest], dtype=float))
        except ModelError:
            return NO_VALUE
