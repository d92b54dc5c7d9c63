"""The extended likelihood of spectra, with its derivatives. Here "cost" is −ln L.

A yield may be negative, but no bin may expect fewer than no events: without that wall, a dip where
there are no events could grow for ever. A tiny phantom count in each bin builds the wall smoothly.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.spectra.binned import Binned
from scanfit.spectra.model import SpectrumModel
from scanfit.spectra.yields import best_yields, expectation, inverse_within

# In a whole spectrum. It moves a yield by about as much.
PHANTOM_EVENTS = 1e-4
# Spread over the range, so that an event where all shapes vanish has a large cost and not an infinite one.
_FLOOR_EVENTS = 1e-9
# The floor of a bin whose weights sum to less than 0, as a share of the spectrum's mean height. Such a
# bin would otherwise reward the fit without bound for expecting nothing there.
_CUSHION = 0.01
# The floor of a bin with no count at all, which then sets no wall.
_NO_WALL = 1e30
# Away from a wall, the phantom counts pull on a yield with a force of about PHANTOM_EVENTS.
_WALL_FORCE = 0.01
# Spread over the range, it keeps the expected information finite in a spectrum with no events.
_LEAST_EXPECTED = 1e-3
# A free parameter is tied to its start with an error of this many scales. That is the information of
# a thousandth of an event, and only keeps a parameter with nothing to fit from running away.
_TETHER = 30.0


@dataclass(frozen=True, eq=False)
class Trial:
    """Shape parameters, with the best yields for them."""

    values: Array  # (fits, members, parameters)
    yields: Array  # (fits, members, components)
    costs: Array  # (fits, members)
    solved: Mask  # (fits, members): whether the yields converged

    @property
    def cost(self) -> Array:
        total: Array = self.costs.sum(axis=1)
        return total

    def take(self, fits: Indices | Mask) -> "Trial":
        return Trial(self.values[fits], self.yields[fits], self.costs[fits], self.solved[fits])

    def put(self, fits: Indices, other: "Trial") -> None:
        for name, array in vars(self).items():
            array[fits] = getattr(other, name)


@dataclass(frozen=True, eq=False)
class Expansion:
    """Each member's cost to second order: first in its yields, then in the parameters, in scales."""

    gradient: Array  # (fits, members, components + parameters)
    hessian: Array  # observed; but at a wall, where that means nothing, the expected one
    at_wall: Mask  # (fits, members)
    jacobian: Array  # of the expected counts, (fits, members, components + parameters, bins)
    expected: Array  # (fits, members, bins)
    information: "Information"


@dataclass(frozen=True, eq=False)
class Prior:
    """A quadratic in each member's distance from `centres`, in scales."""

    centres: Array  # (fits, members, parameters)
    gradient: Array  # (fits, members, parameters)
    hessian: Array  # (fits, members, parameters, parameters)

    def take(self, index: Any) -> "Prior":
        return Prior(self.centres[index], self.gradient[index], self.hessian[index])

    def at(self, values: Array, scales: Array) -> tuple[Array, Array]:
        """Its value and its gradient."""
        distance = (values - self.centres) / scales
        pull = (self.hessian @ distance[..., None])[..., 0]
        return ((self.gradient + pull / 2) * distance).sum(axis=-1), self.gradient + pull


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Several independent fits, each of which has some of the points as its members."""

    model: SpectrumModel
    bins: Binned
    counts: Array  # (points, bins), with the phantom counts
    floors: Array  # (points, bins)
    scales: Array  # (parameters,)
    shared: Mask  # (parameters,): one value serves all members
    points: Indices  # (fits, members)
    free: Mask  # (fits, members, parameters)
    signals: Array  # (fits, members): where the signal yield is held, or NaN
    prior: Prior

    @classmethod
    def of_all_points(
        cls, model: SpectrumModel, bins: Binned, values: Array, scales: Array, measured: Array
    ) -> "Likelihood":
        """The one fit of all points. `values` are near the answer; constraints are centred at `measured`."""
        points = np.arange(bins.points)[None]
        shares = np.nan_to_num(model.shares(values[None], points, bins)[0])
        # No wall where there is no background and only a tail of the signal, as above an end point:
        # it would forbid any negative yield.
        density = shares[:, 0] / np.maximum(bins.widths, 1e-300)
        core = density >= density.max(axis=1, keepdims=True) / 2
        counts = bins.weights + PHANTOM_EVENTS * (shares[:, 1:].mean(axis=1) + core * shares[:, 0] / 10)
        floors = np.where(counts != 0, _FLOOR_EVENTS * bins.widths, _NO_WALL)
        cushions = _CUSHION * np.abs(bins.weights).sum(axis=1, keepdims=True) * bins.widths
        floors = np.where(counts < 0, cushions, floors)
        constrained = np.isfinite(model.constraints)
        precisions = np.where(constrained, scales / model.constraints, 1 / _TETHER) ** 2
        # Each point carries an equal part of a shared parameter's term.
        hessian = np.diag(precisions / np.where(model.per_point, 1, bins.points))
        centres = np.where(constrained, measured, values)[None]
        prior = Prior(centres, np.zeros(centres.shape), np.tile(hessian, (*points.shape, 1, 1)))
        free = np.tile(model.floating, (*points.shape, 1))
        signals = np.full(points.shape, np.nan)
        return cls(model, bins, counts, floors, scales, ~model.per_point, points, free, signals, prior)

    def take(self, index: Any) -> "Likelihood":
        """The fits, or the fits and members, that `index` picks."""
        return replace(
            self,
            points=self.points[index],
            free=self.free[index],
            signals=self.signals[index],
            prior=self.prior.take(index),
        )

    def trial(self, values: Array, start: Array | None = None) -> Trial:
        """The best yields at `values`, searched from the yields `start`."""
        shares = self.model.shares(values, self.points, self.bins)
        points, components = self.points.ravel(), shares.shape[2]
        counts = self.counts[points]
        if start is None:
            start = np.repeat(np.abs(counts).sum(axis=1) / components, components)
        yields, costs, solved = best_yields(
            shares.reshape(len(points), components, -1),
            counts,
            self.floors[points],
            start.reshape(-1, components),
            self.signals.ravel(),
        )
        shape = self.points.shape
        costs = costs.reshape(shape) + self.prior.at(values, self.scales)[0]
        return Trial(values.copy(), yields.reshape(*shape, components), costs, solved.reshape(shape))

    def expansion(self, trial: Trial) -> Expansion:
        shares = self.model.shares(trial.values, self.points, self.bins)
        components, size = shares.shape[2], shares.shape[2] + len(self.scales)
        counts = self.counts[self.points]
        expected = expectation(trial.yields, shares) + self.floors[self.points]
        real = self.bins.weights[self.points]
        # Where a background ends, a phantom count would make a corner of no weight but of huge curvature.
        phantoms = (counts - real) * shares[:, :, 1:].any(axis=2)
        at_wall = (shares @ (phantoms / expected)[..., None]).max(axis=(2, 3)) > _WALL_FORCE
        counts = real + phantoms * at_wall[..., None]
        residual = 1 - counts / expected
        hessian = np.zeros((*self.points.shape, size, size))
        slopes = []
        for number, moving, first, second in self._slopes(trial):
            places = components + moving
            slopes.append((number, places, first))
            mixed = np.einsum("afmb,fmb->fma", first, residual)
            hessian[:, :, number, places] += mixed
            hessian[:, :, places, number] += mixed
            if not self.model.components[number].has_steps:
                bending = np.einsum("acfmb,fmb->fmac", second, residual)
                hessian[:, :, places[:, None], places] += trial.yields[:, :, number, None, None] * bending
        jacobian = _jacobian(shares, slopes, trial.yields, size)
        gradient = (jacobian @ residual[..., None])[..., 0]
        hessian += weighted_square(jacobian, counts / expected**2)
        if at_wall.any():
            hessian[at_wall] = self._information(shares, slopes, trial.yields)[at_wall]
        gradient[..., components:] += self.prior.at(trial.values, self.scales)[1]
        hessian[..., components:, components:] += self.prior.hessian
        return Expansion(gradient, hessian, at_wall, jacobian, expected, Information(self, shares, slopes))

    def without_yields(self, hessian: Array) -> Array:
        """The Hessian in the parameters alone, when the free yields follow them."""
        components = len(self.model.components)
        free = np.ones((*self.points.shape, components), dtype=bool)
        free[..., 0] = np.isnan(self.signals)
        mixed = hessian[..., :components, components:]
        inverse = inverse_within(hessian[..., :components, :components], free)
        return hessian[..., components:, components:] - mixed.swapaxes(-1, -2) @ inverse @ mixed

    def _slopes(self, trial: Trial) -> list[tuple[int, Indices, Array, Array]]:
        found = []
        for number, uses in enumerate(self.model.uses):
            moving = np.flatnonzero(uses & self.free.any(axis=(0, 1)))
            if len(moving):
                both = self.model.slopes(number, moving, trial.values, self.points, self.bins, self.scales)
                found.append((number, moving, *both))
        return found

    def _information(self, shares: Array, slopes: "Slopes", yields: Array) -> Array:
        yields = np.maximum(yields, 0)
        least = _LEAST_EXPECTED / shares.shape[-1]
        jacobian = _jacobian(shares, slopes, yields, shares.shape[2] + len(self.scales))
        return weighted_square(jacobian, 1 / (expectation(yields, shares) + least))


# For each component with free parameters: its number, their places, and the derivatives of its shares.
Slopes = list[tuple[int, Indices, Array]]


@dataclass(frozen=True, eq=False)
class Information:
    """The expected Hessian at fixed shapes, as a function of the true yields. Negative ones count as 0."""

    likelihood: Likelihood
    shares: Array
    slopes: Slopes

    def __call__(self, yields: Array) -> Array:
        hessian = self.likelihood._information(self.shares, self.slopes, yields)
        components = yields.shape[-1]
        hessian[..., components:, components:] += self.likelihood.prior.hessian
        return hessian


def weighted_square(jacobian: Array, weights: Array) -> Array:
    """J diag(weights) Jᵀ"""
    return (jacobian * weights[..., None, :]) @ jacobian.swapaxes(-1, -2)


def _jacobian(shares: Array, slopes: Slopes, yields: Array, size: int) -> Array:
    jacobian = np.zeros((*shares.shape[:2], size, shares.shape[3]))
    jacobian[:, :, : shares.shape[2]] = shares
    for number, places, first in slopes:
        for place, slope in zip(places, first, strict=True):
            jacobian[:, :, place] += yields[:, :, number, None] * slope
    return jacobian
