"""The result of refitting an analysis with one thing changed at a time."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from scanfit.arrays import Array
from scanfit.results.fit import Result
from scanfit.results.studies import Study


@dataclass(frozen=True, eq=False)
class Variation:
    """One varied fit.

    Attributes
    ----------
    group : str
        Variations of one group are alternatives to each other.
    kind : str
        "systematic", or "check" for one that is shown and not counted.
    valid : bool
        Whether its shifts can be used: the fit is valid, and is the nominal fit's solution.
    failure : str or None
        Why they cannot.
    chi2, ndf : float, int
        Of the varied fit. `chi2` is NaN if there is no fit at all.
    shifts : mapping of name to float
        Varied less nominal, for each fitted parameter and derived quantity that both fits have.
        Empty if the variation is not valid.
    point_shifts : mapping of channel to array
        The same for the Born cross section (or the cross section, without radiation and spread) of each
        point of the nominal fit. NaN where the variation drops the point.
    delta_chi2, delta_ndf, significance : float, int, float or None
        For a variation that only adds or removes parameters on the same data: how far the best χ² falls with
        the extra parameters, how many they are, and their significance in standard deviations.
    warnings : tuple of str
        Those of the varied fit that the nominal fit does not have.
    bare_shifts : mapping of channel to array
        As `point_shifts`, for the bare cross section of each channel that has a `vacuum_factor`. For a
        channel that is not listed, they are its `point_shifts` over the nominal factor.
    """

    group: str
    kind: str
    valid: bool
    failure: str | None
    chi2: float
    ndf: int
    shifts: Mapping[str, float]
    point_shifts: Mapping[str, Array]
    delta_chi2: float | None
    delta_ndf: int | None
    significance: float | None
    warnings: tuple[str, ...]
    bare_shifts: Mapping[str, Array] = field(default_factory=dict)

    @property
    def gives_only_significance(self) -> bool:
        """Whether it is a check with a significance but no shifts, as when a large state is taken out."""
        return self.kind == "check" and not self.valid and self.significance is not None


@dataclass(frozen=True, eq=False, repr=False)
class Variations(Study):
    """The systematic errors from varying the analysis. `Analysis.vary` returns one.

    None of them is in the errors of `nominal`: add `total` to those in quadrature.

    Attributes
    ----------
    nominal : Result
        The fit that the shifts are measured from.
    variations : mapping of name to Variation
        In the order of the analysis file.
    warnings : tuple of str
        All that a reader of the totals should know.
    """

    nominal: Result
    variations: Mapping[str, Variation]
    warnings: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The nominal fit's free parameters, and the derived quantities that are not constant."""
        estimates = {**self.nominal.parameters, **self.nominal.derived}
        shifted = {name for variation in self.variations.values() for name in variation.shifts}
        return tuple(name for name, it in estimates.items() if not it.fixed or name in shifted)

    @property
    def complete(self) -> bool:
        """Whether every variation that counts is valid. If not, the totals lack its part."""
        return all(it.valid for it in self.variations.values() if it.kind == "systematic")

    @property
    def groups(self) -> dict[str, dict[str, float]]:
        """For each group that counts and each name: the largest |shift|; NaN if no valid member has one."""
        return {
            group: {
                name: _largest(it.shifts[name] for it in members if name in it.shifts) for name in self.names
            }
            for group, members in self._members().items()
        }

    @property
    def total(self) -> dict[str, float]:
        """For each name: the groups' errors added in quadrature."""
        groups = self.groups.values()
        return {
            name: math.hypot(*(it[name] for it in groups if math.isfinite(it[name]))) for name in self.names
        }

    @property
    def point_total(self) -> dict[str, Array]:
        """For each channel: the same total for each point's Born cross section."""
        return {
            name: self._total_at_points(name, lambda it: it.point_shifts) for name in self.nominal.channels
        }

    @property
    def bare_total(self) -> dict[str, Array]:
        """For each channel with a `vacuum_factor`: the same for each point's bare cross section."""
        factors = {
            name: it.vacuum_factor
            for name, it in self.nominal.channels.items()
            if it.vacuum_factor is not None
        }

        def shifts_of(variation: Variation) -> dict[str, Array]:
            dressed = {
                name: it / factors[name] for name, it in variation.point_shifts.items() if name in factors
            }
            return {**dressed, **variation.bare_shifts}

        return {name: self._total_at_points(name, shifts_of) for name in factors}

    def _total_at_points(self, channel: str, shifts_of: Callable[[Variation], Mapping[str, Array]]) -> Array:
        variance = np.zeros(len(self.nominal.channels[channel].energy))
        for members in self._members().values():
            shifts = [shifts_of(it)[channel] for it in members if channel in shifts_of(it)]
            variance += np.max(np.nan_to_num([0 * variance, *shifts]) ** 2, axis=0)
        return np.sqrt(variance)

    def _members(self) -> dict[str, list[Variation]]:
        members: dict[str, list[Variation]] = {}
        for variation in self.variations.values():
            if variation.kind == "systematic":
                members.setdefault(variation.group, []).append(variation)
        return members


def _largest(shifts: Iterable[float]) -> float:
    return max(map(abs, shifts), default=math.nan)
