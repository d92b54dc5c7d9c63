"""A quantity's values with their own uncertainty, checked for what that quantity can be."""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.config.quantities import Quantity
from scanfit.errors import InputError, Warn, about
from scanfit.loading.declared_units import check_declared_units
from scanfit.loading.matrices import checked_covariance
from scanfit.loading.table_rows import LARGEST, TableRows, require, require_finite
from scanfit.loading.values import Values, read_values
from scanfit.measurement import correlations
from scanfit.readers.inputs import Inputs
from scanfit.results.points import Uncertainty
from scanfit.units import Units

NTUPLE_KEYS = ("cut", "weight", "generated")


@dataclass(frozen=True, eq=False)
class Slot:
    """The place of one quantity in the analysis."""

    section: str  # "scans" or "channels"
    owner: str
    name: str  # "energy", "events", "crossfeed.OTHER", ...
    given: Quantity
    points: TableRows

    @property
    def key(self) -> str:
        return f"{self.section}.{self.owner}.{self.name}"

    @property
    def is_fraction(self) -> bool:
        return self.name.partition(".")[0] in ("efficiency", "crossfeed")


@dataclass(frozen=True, eq=False)
class Measured:
    """A quantity as the user gave it, a value a row, in a unit that is `factor` times the analysis' own."""

    slot: Slot
    read: Values
    errors: Array | None
    covariance: Array | None
    factor: float

    @property
    def values(self) -> Array:
        return np.where(self.slot.points.needed, self.read.values * self.factor, 0.0)

    @property
    def plain_counts(self) -> bool:
        return self.slot.name == "events" and self.errors is None and self.covariance is None

    def uncertainty(self, warn: Warn) -> Uncertainty | None:
        """Along the needed rows."""
        needed, key = self.slot.points.needed, self.slot.key
        if self.covariance is not None:
            with about(f"{key}.covariance"):
                matrix = self.covariance[needed][:, needed] * self.factor**2
                return correlations.from_covariance(matrix, lambda text: warn(f"{key}.covariance: {text}."))
        if self.plain_counts:
            return correlations.independent(np.sqrt(np.maximum(self.values[needed], 1)))
        if self.errors is None:
            return None
        shared = self.read.single and needed.sum() > 1
        return (correlations.common if shared else correlations.independent)(
            self.errors[needed] * self.factor
        )


def check_keys(slot: Slot) -> None:
    given = slot.given
    if (given.value is None) == (given.ntuple is None):
        raise InputError(f"{slot.key}: give either value or ntuple")
    if given.error is not None and given.covariance is not None:
        raise InputError(f"{slot.key}: give error or covariance, not both; add the other as a systematic")
    if given.ntuple is None:
        misplaced = dict.fromkeys(NTUPLE_KEYS, "goes with ntuple, not with value")
    elif slot.is_fraction or slot.name in ("events", "background"):
        misplaced = {"bin": "picks from a histogram, not from an ntuple"}
        misplaced |= {} if slot.is_fraction else {"generated": "belongs to an efficiency or a cross-feed"}
    else:
        misplaced = {"ntuple": "only events, background, efficiency and crossfeed are counted in ntuples"}
    for name, reason in misplaced.items():
        if getattr(given, name) is not None:
            raise InputError(f"{slot.key}.{name}: {reason}")


def read_value(slot: Slot, inputs: Inputs) -> Values:
    with about(slot.key + slot.given.value_key):
        return read_values(slot.given.value, slot.points, inputs, slot.given.bin)


def complete(slot: Slot, read: Values, inputs: Inputs, units: Units, warn: Warn) -> Measured:
    """Add the error and the unit to values that were read or counted."""
    given, needed = slot.given, slot.points.needed
    with about(f"{slot.key}.unit"):
        factor = units.factor(slot.name, given.unit)
    check_declared_units(slot.key, read, slot.name, given.unit, units, warn, has_unit_key=True)
    errors = covariance = None
    if given.covariance is not None:
        with about(f"{slot.key}.covariance"):
            matrix = (
                inputs.matrix(given.covariance) if isinstance(given.covariance, str) else given.covariance
            )
            covariance = checked_covariance(
                matrix, needed, lambda text: warn(f"{slot.key}.covariance: {text}.")
            )
    elif given.error is not None:
        with about(f"{slot.key}.error"):
            read_error = _read_error(slot, inputs)
            errors = _checked_errors(read_error.values, needed)
        check_declared_units(f"{slot.key}.error", read_error, slot.name, given.unit, units, warn)
    else:
        with about(slot.key):
            errors = _stored_errors(slot, read)
    measured = Measured(slot, read, errors, covariance, factor)
    with about(slot.key):
        _check_values(measured, warn)
    if read.shared and (errors is not None or measured.plain_counts):
        warn(
            f"{slot.key}: several points read {read.shared}, but the errors of a per-point value count as "
            'independent. To correlate them, use a systematic with correlation = { by = "column" }.'
        )
    return measured


def _read_error(slot: Slot, inputs: Inputs) -> Values:
    try:
        return read_values(slot.given.error, slot.points, inputs, slot.given.bin)
    except InputError:
        # The value's bin serves the error only if that is a histogram too.
        return read_values(slot.given.error, slot.points, inputs)


def _checked_errors(errors: Array, needed: Mask) -> Array:
    require_finite(errors, needed)
    require(errors >= 0, errors, needed, "is a negative error")
    return errors


def _stored_errors(slot: Slot, read: Values) -> Array | None:
    if read.counts and slot.name == "events":
        return None
    if read.errors is not None:
        return _checked_errors(read.errors, slot.points.needed)
    if read.counts and slot.name in ("background", "cross_section"):
        return np.sqrt(np.maximum(read.values, 1))
    return None


def _check_values(measured: Measured, warn: Warn) -> None:
    slot, values = measured.slot, measured.read.values
    needed = slot.points.needed
    if slot.name in ("energy", "luminosity", "efficiency", "factor"):
        zero = (
            "zero or negative" if slot.name == "energy" else "zero or negative, so no cross section follows"
        )
        require(values > 1 / LARGEST, values, needed, f"is {zero}")
        if measured.errors is not None and (measured.errors > values)[needed].any():
            warn(f"{slot.key}: the error is larger than the value; is it in percent, or in another unit?")
    if slot.is_fraction:
        require(values >= 0, values, needed, "is negative")
        require(values <= 1, values, needed, "is above 1; if it is in percent, divide by 100")
    if measured.plain_counts:
        require(values >= 0, values, needed, "is no count of events; a subtracted yield needs its error")
        if measured.read.single and needed.sum() > 1:
            raise InputError(
                f"the same {values[needed][0]:g} events would be counted at all {needed.sum()} points; "
                "give each point its own, by a list, a column, {column} in the path or a column in the cut"
            )
        if (values[needed] % 1).any():
            warn(f"{slot.key} has no error, so it is taken as plain counts, but it is not whole numbers.")
