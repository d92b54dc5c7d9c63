"""A cost's minimum with its HESSE errors, and the last steps that lead to it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.base import Cost, Linearised, Trial
from scanfit.cost.differences import derivatives_along
from scanfit.fitting.minimiser.decorrelation import step_along_axes
from scanfit.fitting.minimiser.descent import Descent, descend, difference_steps
from scanfit.fitting.minimiser.failures import failure_of
from scanfit.fitting.minimiser.logarithm import settle_in_logarithm
from scanfit.fitting.minimiser.settling import Round, settle
from scanfit.fitting.minimiser.slices import Slicer, lower_minimum

# How often a fit starts again from a lower χ² that it finds while it walks away from a limit.
MOST_RESTARTS = 2


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a minimisation of the n free parameters ended, valid or not."""

    cost: Cost
    theta: Array  # (n,)
    value: float
    scale: Array  # (n,): each parameter's error if all others were known
    covariance: Array  # (n, n); NaN for a parameter that has no error
    interior: Indices  # (k,): the parameters that HESSE varied
    at_limit: frozenset[int]
    undetermined: tuple[tuple[int, ...], ...]  # groups of parameters that share a flat direction
    failure: str | None  # why the minimisation itself cannot be trusted
    # (n, k): moves of the interior parameters that are one error long and uncorrelated; None if HESSE failed.
    # axes · axesᵀ is their covariance, but the axes keep their precision however strong the correlations are.
    axes: Array | None
    rounding: float | None  # for strongly correlated parameters, the noise that they cause in the χ²

    @property
    def valid(self) -> bool:
        return self.failure is None and not self.undetermined

    @property
    def errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @property
    def steps(self) -> Array:
        """Steps (n,) for numerical derivatives by one parameter at a time."""
        return difference_steps(self.cost.parameters, self.theta, self.scale)

    def _moves(self) -> Array | None:
        """Moves (n, k) for derivatives, if `steps` would not do."""
        if self.rounding is None or self.axes is None or not len(self.interior):
            return None
        return step_along_axes(self.rounding) * self.axes

    def linearised(self) -> Linearised:
        """The fit as a linear problem in the interior parameters, with an accurate Jacobian J.

        Multiply J by `axes[interior]` before forming JᵀV⁻¹J, which may else be too ill-conditioned to invert.
        """
        moves = self._moves()
        steps = self.steps[self.interior] if moves is None else moves
        return self.cost.linearised(self.theta, self.interior, steps)

    def gradients(self, function: Callable[[Array], Array]) -> Array:
        """The gradients (quantities, n) of a function of θ, accurate enough for `variances`."""
        parameters, theta = self.cost.parameters, self.theta
        gradients = np.zeros((len(function(theta)), len(theta)))
        for index, step in enumerate(np.diag(self.steps)):
            up, down = parameters.clip(theta + step), parameters.clip(theta - step)
            gradients[:, index] = (function(up) - function(down)) / (up - down)[index]
        if (moves := self._moves()) is not None:
            gradients[:, self.interior] = derivatives_along(function, parameters, theta, self.interior, moves)
        return gradients

    def variances(self, gradients: Array) -> Array:
        """Of the quantities with these gradients (quantities, n).

        NaN for one that depends on a parameter with no error.
        """
        covariance = np.nan_to_num(self.covariance)
        if self.axes is None:
            variances: Array = np.sum(gradients @ covariance * gradients, axis=1)
        else:
            held = sorted(self.at_limit)
            variances = np.sum((gradients @ self.axes) ** 2, axis=1)
            variances += gradients[:, held] ** 2 @ covariance.diagonal()[held]
        variances[(gradients[:, np.isnan(self.errors)] != 0).any(axis=1)] = np.nan
        return variances

    @property
    def slicer(self) -> Slicer:
        return Slicer(self.cost, Trial(self.theta, self.value), self.scale, self.covariance, self.rounding)


def minimise(cost: Cost, start: Array, scale: Array | None = None) -> Minimum:
    """Minimise over all parameters. Raises ModelError only if the start has no value."""
    return finish(cost, descend(cost, start, np.arange(len(start)), scale))


def finish(cost: Cost, descent: Descent, restarts: int = MOST_RESTARTS) -> Minimum:
    """From the end of a descent over all parameters to a minimum with errors."""
    last = settle(cost, descent)
    if straightened := settle_in_logarithm(cost, last):
        last, failure = straightened, None
    else:
        failure = failure_of(cost, last)
    best, scale = Trial(last.polished.theta, last.polished.value), last.descent.scale
    covariance = _hesse_covariance(last)
    slicer = Slicer(cost, best, scale, covariance, last.rounding)
    for index in last.roles.at_limit:
        covariance[index, index] = np.nan if failure else _error_at_limit(slicer, index) ** 2
    if lower_minimum(best.value - slicer.lowest.value):
        if restarts:
            return finish(cost, descend(cost, slicer.lowest.theta, descent.vary, scale), restarts - 1)
        failure = "the χ² keeps falling away from a parameter's limit"
    undetermined = [] if last.lost_in_rounding else [tuple(group) for group in last.roles.flat.values()]
    if not failure:
        undetermined += [(i,) for i in sorted(last.roles.at_limit) if np.isnan(covariance[i, i])]
    for group in undetermined:
        covariance[group, :] = covariance[:, group] = np.nan
    return Minimum(
        cost=cost,
        theta=best.theta,
        value=best.value,
        scale=scale,
        covariance=covariance,
        interior=last.roles.interior,
        at_limit=frozenset(last.roles.at_limit),
        undetermined=tuple(undetermined),
        failure=failure,
        axes=last.polished.axes,
        rounding=last.rounding,
    )


def _hesse_covariance(last: Round) -> Array:
    """(n, n): zero for the parameters that were held, and NaN for the others if HESSE failed."""
    count, interior, found = len(last.polished.theta), last.roles.interior, last.polished.covariance
    covariance = np.zeros((count, count))
    covariance[np.ix_(interior, interior)] = np.nan if found is None else found
    if last.lost_in_rounding:
        covariance[:] = np.nan
    return covariance


def _error_at_limit(slicer: Slicer, index: int) -> float:
    """The distance from a parameter's limit to where the χ² has risen by 1; NaN if it never does."""
    parameters, value = slicer.cost.parameters, slicer.best.theta[index]
    at_lower_limit = value - parameters.lower[index] < parameters.upper[index] - value
    distance = slicer.crossing(index, 1 if at_lower_limit else -1)
    return np.nan if distance is None else abs(distance)
