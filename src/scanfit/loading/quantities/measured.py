"""A quantity's values with their own uncertainty, checked for what that quantity can be."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.config.quantities import GeneratedSection, Quantity, SidesSection
from scanfit.errors import InputError, Warn, about
from scanfit.loading.quantities.covariance_files import in_order_of_points, unit_factor
from scanfit.loading.quantities.matrices import checked_covariance
from scanfit.loading.tables.declared_units import check_declared_units
from scanfit.loading.tables.rows import LARGEST, TableRows, require, require_finite
from scanfit.loading.tables.values import Values, read_values
from scanfit.measurement import correlations
from scanfit.readers.columns import ASYMMETRIC
from scanfit.readers.inputs import Inputs
from scanfit.readers.references import shown
from scanfit.readers.sides import Sides, unequal_sides
from scanfit.uncertainty import Uncertainty
from scanfit.units import Units

if TYPE_CHECKING:
    from scanfit.loading.efficiency.curves import ReadCurves
    from scanfit.loading.spectra.plan import ReadSpectrum

NTUPLE_KEYS = ("cut", "weight", "generated")
# The likelihood uses both sides of the errors of these. For other quantities they are averaged.
TWO_SIDED = ("events", "cross_section")


@dataclass(frozen=True, eq=False)
class Slot:
    """The place of one quantity in the analysis."""

    section: str  # "scans" or "channels"
    owner: str
    name: str  # "energy", "events", "crossfeed.OTHER", ...
    given: Quantity
    points: TableRows
    # Reads the energy of each row in the unit of the analysis. It is NaN where a row has none.
    energies: Callable[[], Array] | None = None

    @property
    def key(self) -> str:
        return f"{self.section}.{self.owner}.{self.name}"

    @property
    def is_fraction(self) -> bool:
        return self.name.partition(".")[0] in ("efficiency", "crossfeed")

    @property
    def has_curves(self) -> bool:
        """Whether it depends on how much an event radiates."""
        return self.given.curve is not None or self.given.true_energy is not None


@dataclass(frozen=True, eq=False)
class Measured:
    """A quantity as the user gave it, a value a row, in a unit that is `factor` times the analysis' own."""

    slot: Slot
    read: Values
    errors: Array | None
    covariance: Array | None
    factor: float
    # The downward and the upward error of each row, in the unit of `errors`; None if they do not differ.
    sides: Sides | None = None
    # For a background that was counted in a sideband: what turns the counts in `read` into the background.
    sideband_scale: Array | None = None
    spectrum: "ReadSpectrum | None" = None
    curves: "ReadCurves | None" = None

    @property
    def values(self) -> Array:
        """In the unit of the analysis, and 0 in the rows that are not needed."""
        scale = self.factor if self.sideband_scale is None else self.sideband_scale
        return np.where(self.slot.points.needed, self.read.values * scale, 0.0)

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
        if self.sideband_scale is not None:
            return correlations.independent(
                (self.sideband_scale * np.maximum(self.read.values, 1) ** 0.5)[needed]
            )
        if self.errors is None:
            return None
        shared = self.read.single and needed.sum() > 1
        return (correlations.common if shared else correlations.independent)(
            self.errors[needed] * self.factor
        )


def check_keys(slot: Slot) -> None:
    """Refuse keys of a quantity that do not go together."""
    given = slot.given
    _check_curve_keys(slot)
    if given.curve is not None:
        return
    if given.spectrum is not None:
        _check_beside(
            slot, "spectrum", "events", ("value", "error", "covariance", "bin", "generated", "scale")
        )
        return
    if given.scale is not None:
        _check_beside(slot, "scale", "background", ("error", "covariance", "weight"))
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


def _check_curve_keys(slot: Slot) -> None:
    given = slot.given
    misplaced: dict[str, str] = {}
    if not slot.is_fraction:
        misplaced |= dict.fromkeys(("curve", "true_energy"), "belongs to an efficiency or a cross-feed")
    elif slot.has_curves:
        name = "true_energy" if given.curve is None else "curve"
        others = ["value", "unit", "bin", "scale", "spectrum"]
        others += [] if given.curve is None else ["ntuple", "cut", "weight", "true_energy"]
        misplaced |= dict.fromkeys(others, f"this cannot go with {name}")
        misplaced |= dict.fromkeys(
            ("error", "covariance"), f"this cannot go with {name}; add it as a systematic"
        )
    if given.curve is None:
        misplaced |= dict.fromkeys(("axis", "axis_unit"), "this goes with curve")
    for name, reason in misplaced.items():
        if getattr(given, name) is not None:
            raise InputError(f"{slot.key}.{name}: {reason}")
    if given.true_energy is not None and given.ntuple is None:
        raise InputError(f"{slot.key}.true_energy: this is an expression of branches, so it needs ntuple")
    if isinstance(given.generated, GeneratedSection):
        if given.generated.true_energy is not None and not slot.has_curves:
            raise InputError(f"{slot.key}.true_energy: required, because generated has a true_energy")
    elif given.generated is not None and given.true_energy is not None:
        raise InputError(
            f"{slot.key}.generated: with true_energy, a number of events is not enough; give the tree that "
            'holds their true energies, as generated.ntuple = "file.root:tree"'
        )


def _check_beside(slot: Slot, name: str, quantity: str, excluded: tuple[str, ...]) -> None:
    """The key `name` belongs to one quantity only, and rules out some other keys."""
    if slot.name != quantity:
        raise InputError(f"{slot.key}.{name}: this key belongs to {quantity} only")
    why = {"spectrum": "whose fit gives the yields and their errors", "scale": "which declares plain counts"}
    for other in excluded:
        if getattr(slot.given, other) is not None:
            raise InputError(f"{slot.key}.{other}: this cannot go with {name}, {why[name]}")


def read_value(slot: Slot, inputs: Inputs) -> Values:
    """Read the `value` of a quantity that is not counted in an ntuple."""
    with about(slot.key + slot.given.value_key):
        return read_values(slot.given.value, slot.points, inputs, slot.given.bin)


def complete(slot: Slot, read: Values, inputs: Inputs, units: Units, warn: Warn) -> Measured:
    """Add the error and the unit to values that were read or counted, and check them.

    Parameters
    ----------
    slot : Slot
        The quantity, as the user gave it.
    read : Values
        Its values.
    inputs : Inputs
        Reads the files that hold its error or covariance.
    units : Units
        The units of the analysis.
    warn : callable
        Takes warnings.

    Returns
    -------
    Measured
        The quantity with its own uncertainty.
    """
    given, needed = slot.given, slot.points.needed
    with about(f"{slot.key}.unit"):
        factor = units.factor(slot.name, given.unit)
    check_declared_units(slot.key, read, slot.name, given.unit, units, warn, has_unit_key=True)
    if given.scale is not None:
        return _sideband(slot, read, inputs, warn)
    errors = sides = covariance = None
    if given.covariance is not None:
        covariance = _read_covariance(slot, inputs, units, warn)
    elif given.error is not None:
        errors, sides = _given_errors(slot, inputs, units, warn)
    else:
        with about(slot.key):
            errors = _stored_errors(slot, read)
            sides = None if errors is None else _checked_sides(read.sides, needed)
        if read.error_warning:
            warn(f"{slot.key}: {read.error_warning}.")
    if sides is not None and slot.name not in TWO_SIDED:
        warn(f"{slot.key}: {ASYMMETRIC}.")
    measured = Measured(slot, read, errors, covariance, factor, sides)
    with about(slot.key):
        _check_values(measured, warn)
    if read.shared and (errors is not None or measured.plain_counts):
        warn(
            f"{slot.key}: several points read {read.shared}, but the errors of a per-point value count as "
            'independent. To correlate them, use a systematic with correlation = { by = "column" }.'
        )
    return measured


def _sideband(slot: Slot, read: Values, inputs: Inputs, warn: Warn) -> Measured:
    needed = slot.points.needed
    with about(f"{slot.key}.scale"):
        scale = read_values(slot.given.scale, slot.points, inputs).values
        require(scale > 0, scale, needed, "is not above 0")
    with about(slot.key):
        whole = (read.values >= 0) & (read.values % 1 == 0)
        require(whole, read.values, needed, "is no count; beside scale, give the sideband's events unscaled")
        _refuse_one_count_for_all(read, needed)
    if read.shared:
        warn(f"{slot.key}: several points read {read.shared}, but their sidebands count as independent.")
    return Measured(slot, read, None, None, 1.0, sideband_scale=np.where(needed, scale, 0.0))


def _refuse_one_count_for_all(read: Values, needed: Mask) -> None:
    if read.single and needed.sum() > 1:
        raise InputError(
            f"the same {read.values[needed][0]:g} events would be counted at all {needed.sum()} points; "
            "give each point its own, by a list, a column, {column} in the path or a column in the cut"
        )


def _read_covariance(slot: Slot, inputs: Inputs, units: Units, warn: Warn) -> Array:
    """The matrix in the order and the unit of the values."""
    key, given = f"{slot.key}.covariance", slot.given.covariance
    with about(key):
        if isinstance(given, str):
            matrix = _arranged(
                given, slot, inputs, units, lambda text: warn(f"{key}: {shown(given)}: {text}.")
            )
        else:
            matrix = np.asarray(given)
        return checked_covariance(matrix, slot.points.needed, lambda text: warn(f"{key}: {text}."))


def _arranged(reference: str, slot: Slot, inputs: Inputs, units: Units, warn: Warn) -> Array:
    matrix, rows = inputs.labelled_matrix(reference), slot.points.rows
    elements = matrix.elements
    with about(shown(reference)):
        if matrix.labels and slot.energies and elements.shape == (rows, rows):
            elements = in_order_of_points(matrix, slot.energies(), units, warn)
        return elements * unit_factor(matrix, slot.name, slot.given.unit, units, warn)


def _given_errors(slot: Slot, inputs: Inputs, units: Units, warn: Warn) -> tuple[Array, Sides | None]:
    """What the key `error` gives, and its two sides if they differ."""
    key, given = f"{slot.key}.error", slot.given.error
    if not isinstance(given, SidesSection):
        return _read_errors(key, given, slot, inputs, units, warn)
    down = _read_errors(f"{key}.down", given.down, slot, inputs, units, warn)[0]
    up = _read_errors(f"{key}.up", given.up, slot, inputs, units, warn)[0]
    mean = (down + up) / 2
    if given.mean is not None:
        mean = _read_errors(f"{key}.mean", given.mean, slot, inputs, units, warn)[0]
    return mean, _checked_sides((down, up), slot.points.needed)


def _read_errors(
    key: str, given: object, slot: Slot, inputs: Inputs, units: Units, warn: Warn
) -> tuple[Array, Sides | None]:
    with about(key):
        try:
            read = read_values(given, slot.points, inputs, slot.given.bin)
        except InputError:
            # The value's bin serves the error only if that is a histogram too.
            read = read_values(given, slot.points, inputs)
        errors, sides = read.as_errors or (read.values, None)
        checked = _checked_errors(errors, slot.points.needed), _checked_sides(sides, slot.points.needed)
    check_declared_units(key, read, slot.name, slot.given.unit, units, warn)
    return checked


def _checked_sides(sides: Sides | None, needed: Mask) -> Sides | None:
    """The sides if they differ in a needed row. In the other rows they are 0."""
    if sides is None:
        return None
    down, up = (np.where(needed, _checked_errors(side, needed), 0.0) for side in sides)
    return unequal_sides(down, up)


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
        _check_counts(measured, warn)


def _check_counts(measured: Measured, warn: Warn) -> None:
    slot, values, needed = measured.slot, measured.read.values, measured.slot.points.needed
    require(values >= 0, values, needed, "is no count of events; a subtracted yield needs its error")
    _refuse_one_count_for_all(measured.read, needed)
    if (values[needed] % 1).any():
        warn(f"{slot.key} has no error, so it is taken as plain counts, but it is not whole numbers.")
