"""Minimising over the shape parameters. The yields are at their best in every trial."""

from functools import lru_cache

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.spectra.likelihood import Likelihood, Trial

# Of the fall in −ln L that is still predicted: 0.005 of an error.
_TOLERANCE = 1e-5
_MOST_STEPS = 60
_MOST_SHORTENINGS = 6
# The least curvature, in events. It lies below that of the tether of a free parameter.
_FLATTEST = 1e-6
# How far, in scales, a step goes at least along a direction that curves downwards.
_OFF_A_RIDGE = 0.1
_MOST_MIGRAD_CALLS = 300


class _Vector:
    """The parameters of a fit as one vector: a shared one has one place, another has one for each member."""

    def __init__(self, likelihood: Likelihood) -> None:
        members, count = likelihood.free.shape[1:]
        labels = np.arange(count) + count * np.arange(members)[:, None] * ~likelihood.shared
        _, self._firsts, places = np.unique(labels, return_index=True, return_inverse=True)
        self.places: Indices = places.reshape(members, count)
        self._spread = np.eye(len(self._firsts))[self.places]  # (members, parameters, places)

    def of(self, values: Array | Mask) -> Array:
        return np.asarray(values.reshape(len(values), -1)[:, self._firsts])

    def derivatives(self, likelihood: Likelihood, trial: Trial) -> tuple[Array, Array]:
        """The gradient, (fits, places), and the Hessian, in scales."""
        expansion = likelihood.expansion(trial)
        spread = self._spread.reshape(-1, len(self._firsts))
        gradient = expansion.gradient[..., trial.yields.shape[-1] :].reshape(len(trial.values), -1)
        half = likelihood.without_yields(expansion.hessian) @ self._spread
        return gradient @ spread, spread.T @ half.reshape(len(half), -1, spread.shape[1])


def descend(
    likelihood: Likelihood, start: Trial, tolerance: float = _TOLERANCE, most_steps: int = _MOST_STEPS
) -> tuple[Trial, Array]:
    """Newton's method, in all the fits at once.

    Returns
    -------
    best : Trial
    remaining : (fits,)
        The fall in −ln L that was still predicted at the end.
    """
    everything = np.arange(len(start.values))
    best, remaining = start.take(everything), np.where(np.isfinite(start.cost), 0.0, np.inf)
    if not likelihood.free.any():
        return best, remaining
    vector = _Vector(likelihood)
    reach = np.ones(len(everything))  # the longest step that is trusted, in scales
    active = everything[np.isfinite(start.cost)]
    for _ in range(most_steps):
        if not len(active):
            break
        steps, remaining[active] = _newton_steps(likelihood.take(active), best.take(active), vector)
        going = remaining[active] > tolerance
        active, steps = active[going], steps[going]
        lengths = np.abs(steps).max(axis=(1, 2))
        steps *= np.minimum(1, reach[active] / lengths)[:, None, None]
        before = best.cost[active]
        taken = _search_lines(likelihood, best, active, steps * likelihood.scales)
        reach[active] = np.where(taken == 1, 2 * reach[active], taken * np.minimum(lengths, reach[active]))
        active = active[before - best.cost[active] > tolerance / 2]
    return best, remaining


def _newton_steps(likelihood: Likelihood, trial: Trial, vector: _Vector) -> tuple[Array, Array]:
    gradient, hessian = map(np.nan_to_num, vector.derivatives(likelihood, trial))
    pressed_down = vector.of(trial.values <= likelihood.model.lower) * (gradient > 0)
    pressed_up = vector.of(trial.values >= likelihood.model.upper) * (gradient < 0)
    moving = vector.of(likelihood.free) * (pressed_down + pressed_up == 0)
    hessian = np.where(moving[:, :, None] * moving[:, None], hessian, np.eye(moving.shape[1]))
    curvatures, axes = np.linalg.eigh(hessian)
    forces = -np.einsum("fp,fpa->fa", gradient * moving, axes)
    along = forces / np.maximum(np.abs(curvatures), _FLATTEST)
    on_ridge = (curvatures < 0) & (np.abs(along) < _OFF_A_RIDGE)
    along = np.where(on_ridge, np.copysign(_OFF_A_RIDGE, forces), along)
    steps = np.einsum("fpa,fa->fp", axes, along) * moving
    return steps[:, vector.places], (np.abs(curvatures) * along**2).sum(axis=1) / 2


def _search_lines(likelihood: Likelihood, best: Trial, fits: Indices, steps: Array) -> Array:
    """Move `fits` of `best` downhill. Returns the share of each step that was taken."""
    model, taken, waiting = likelihood.model, np.zeros(len(fits)), np.arange(len(fits))
    for share in 0.3 ** np.arange(_MOST_SHORTENINGS):
        if not len(waiting):
            break
        chosen = fits[waiting]
        values = np.clip(best.values[chosen] + share * steps[waiting], model.lower, model.upper)
        trial = likelihood.take(chosen).trial(values, best.yields[chosen])
        better = trial.cost < best.cost[chosen]
        best.put(chosen[better], trial.take(better))
        taken[waiting[better]] = share
        waiting = waiting[~better]
    return taken


def migrad(likelihood: Likelihood, start: Trial) -> Trial:
    """The best trial that Minuit finds from `start`, in a single fit."""
    from iminuit import Minuit

    vector, model, shape = _Vector(likelihood), likelihood.model, start.values.shape
    free = vector.of(likelihood.free)[0].astype(bool)
    if not free.any():
        return start
    scales, lower, upper = (
        vector.of(np.broadcast_to(it, shape))[0] for it in (likelihood.scales, model.lower, model.upper)
    )
    origin, best = vector.of(start.values)[0], start

    @lru_cache(maxsize=2)
    def trial_at(distances: tuple[float, ...]) -> Trial:
        nonlocal best
        values = np.clip(origin + scales * np.array(distances), lower, upper)
        trial = likelihood.trial(values[vector.places][None], best.yields)
        best = trial if trial.cost[0] < best.cost[0] else best
        return trial

    @lru_cache(maxsize=2)
    def derivatives_at(distances: tuple[float, ...]) -> tuple[Array, Array]:
        trial = trial_at(distances)
        gradient, hessian = vector.derivatives(likelihood, trial if np.isfinite(trial.cost[0]) else best)
        return np.nan_to_num(gradient[0]), np.maximum(np.abs(np.nan_to_num(np.diag(hessian[0]))), _FLATTEST)

    highest = start.cost[0] + 1e6  # Minuit cannot step back from an infinite cost
    minuit = Minuit(
        lambda at: min(trial_at(tuple(at)).cost[0], highest) - start.cost[0],
        np.zeros(len(origin)),
        grad=lambda at: derivatives_at(tuple(at))[0],
        g2=lambda at: derivatives_at(tuple(at))[1],
    )
    minuit.errordef, minuit.strategy, minuit.fixed = Minuit.LIKELIHOOD, 0, ~free
    minuit.errors = derivatives_at((0.0,) * len(origin))[1] ** -0.5
    minuit.limits = np.transpose([lower - origin, upper - origin]) / scales[:, None]
    minuit.migrad(ncall=_MOST_MIGRAD_CALLS, iterate=1)
    return best
