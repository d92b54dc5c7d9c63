"""Fits in which one point's signal yield is held at a given value."""

from dataclasses import dataclass, replace

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.spectra.covariance import Covariance
from scanfit.spectra.descent import descend
from scanfit.spectra.fitting import Minimum
from scanfit.spectra.likelihood import Likelihood, Prior

# When the shared parameters follow, this many points are fitted again: the held one, and those that
# know most about the shapes. The others enter to second order, so the time grows only like their number.
_MOST_MEMBERS = 16
# All the others enter to second order if they know as much of every shape as this many clean events.
_FIRM_EVENTS = 20.0
# The fits are made in groups of about this many bins, which keeps them in the processor's cache.
_BINS_AT_ONCE = 60_000
_TOLERANCE, _MOST_STEPS = 2e-4, 12
# In errors: as far as a line shape usually lies from a point.
_SLOPE_DISTANCE = 1.0


@dataclass(frozen=True, eq=False)
class Profiler:
    """Gives the rise of −2 ln L and its slope. `shapes_follow` says if the shared parameters are fitted."""

    minimum: Minimum
    covariance: Covariance
    shapes_follow: bool

    def __call__(self, points: Indices, signals: Array) -> tuple[Array, Array]:
        """All four arrays are (requests,)."""
        found = np.empty((2, len(points)))
        alone = self._can_be_alone()[points]
        for requests, count in (np.flatnonzero(alone), 1), (np.flatnonzero(~alone), _MOST_MEMBERS):
            members = self._members(count)
            size = max(1, _BINS_AT_ONCE // (members.shape[1] * self.minimum.likelihood.counts.shape[1]))
            for first in range(0, len(requests), size):
                group = requests[first : first + size]
                found[:, group] = self._fit(members[points[group]], signals[group])
        rises, slopes = found
        dispersion = self.covariance.dispersion[points]
        return rises / dispersion, slopes / dispersion

    def shift_slopes(self) -> Array:
        """(points, shifts): how each shift changes with the true signal.

        A shift d stands for the shapes if the cost's gradient by them is −d times its slope by the signal.
        That ratio is found on both sides of the best yield; it is nearly linear.
        """
        whole, best, covariance = self.minimum.likelihood, self.minimum.best, self.covariance
        members, components = np.arange(whole.bins.points)[:, None], best.yields.shape[-1]
        distance = _SLOPE_DISTANCE * covariance.independent
        single = whole.take((0, members))
        ratios = []
        for signals in best.yields[0, :, 0] + distance, best.yields[0, :, 0] - distance:
            likelihood = replace(single, signals=signals[:, None])
            start = likelihood.trial(best.values[0, members], best.yields[0, members])
            found, _ = descend(replace(likelihood, free=single.free & ~whole.shared), start, _TOLERANCE)
            with np.errstate(all="ignore"):
                expansion = likelihood.expansion(found)
                change = expansion.gradient[:, 0, components:] - covariance.shared_gradients
                ratio = -(change @ covariance.moves) / expansion.gradient[:, 0, :1]
            ratios.append(np.where(np.isfinite(found.costs) & ~expansion.at_wall, ratio, np.nan))
        above, below = ratios
        slopes = np.where(np.isnan(below), above - covariance.shifts, (above - below) / 2) / distance[:, None]
        return np.where(np.isfinite(slopes) & covariance.regular[:, None], slopes, 0)

    def _can_be_alone(self) -> Mask:
        """Whether the other points hold the shared parameters so firmly that a parabola stands for them."""
        hessians = self.covariance.shared_hessians
        fitted = np.flatnonzero(hessians.any(axis=(0, 1)))
        if not (self.shapes_follow and len(fitted)):
            return np.ones(len(hessians), dtype=bool)
        others = (hessians.sum(axis=0) - hessians)[:, fitted[:, None], fitted]
        return np.asarray(np.linalg.eigvalsh(others)[:, 0] > _FIRM_EVENTS)

    def _members(self, count: int) -> Indices:
        """(points, members): the members of each point's fits, of which it is the first."""
        hessians = self.covariance.shared_hessians
        points = np.arange(len(hessians))
        knowledge = np.abs(np.diagonal(hessians, axis1=1, axis2=2))
        shares = knowledge / np.maximum(knowledge.sum(axis=0), 1e-300)  # (points, parameters)
        ranked = np.argsort(-shares.max(axis=1, initial=0))
        return np.array([[point, *ranked[ranked != point][: count - 1]] for point in points])

    def _fit(self, members: Indices, signals: Array) -> Array:
        whole, best = self.minimum.likelihood, self.minimum.best
        values, yields = best.values[0, members], best.yields[0, members]
        held = np.full(members.shape, np.nan)
        held[:, 0] = signals
        likelihood = replace(whole.take((0, members)), signals=held)
        lowest = best.costs[0, members].sum(axis=1)
        if not self.shapes_follow:
            likelihood = replace(likelihood, free=likelihood.free & ~whole.shared)
        elif members.shape[1] < whole.bins.points:
            prior = self._with_the_others(likelihood, values)
            lowest += (prior.at(values, whole.scales)[0] - likelihood.prior.at(values, whole.scales)[0]).sum(
                1
            )
            likelihood = replace(likelihood, prior=prior)
        found, _ = descend(likelihood, likelihood.trial(values, yields), _TOLERANCE, _MOST_STEPS)
        first = (slice(None), slice(0, 1))
        shares = whole.model.shares(found.values[first], members[first], whole.bins)[:, 0]
        expected = np.einsum("fc,fcb->fb", found.yields[:, 0], shares) + whole.floors[members[:, 0]]
        with np.errstate(all="ignore"):
            slopes = (shares[:, 0] * (1 - whole.counts[members[:, 0]] / expected)).sum(axis=1)
        return np.array([2 * (found.cost - lowest), 2 * slopes])

    def _with_the_others(self, likelihood: Likelihood, values: Array) -> Prior:
        """The members' prior, with the parabola of all other points added to that of the first member."""
        prior, members = likelihood.prior, likelihood.points
        gradient, hessian = (
            it.sum(axis=0) - it[members].sum(axis=1)
            for it in (self.covariance.shared_gradients, self.covariance.shared_hessians)
        )
        curvatures, axes = np.linalg.eigh(hessian)
        hessian = (axes * np.maximum(curvatures, 0)[:, None]) @ axes.swapaxes(1, 2)
        to_centre = (prior.centres - values)[:, 0] / likelihood.scales
        gradients, hessians = prior.gradient.copy(), prior.hessian.copy()
        gradients[:, 0] += gradient + (hessian @ to_centre[..., None])[..., 0]
        hessians[:, 0] += hessian
        return Prior(prior.centres, gradients, hessians)
