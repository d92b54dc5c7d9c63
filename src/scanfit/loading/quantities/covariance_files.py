"""Brings a covariance from the order and the unit of its file to those of its quantity."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from scanfit.arrays import Array
from scanfit.errors import InputError, Warn
from scanfit.readers.matrix import Labels, Matrix
from scanfit.readers.unit_names import has_power, unit_of_covariance
from scanfit.units import IN_MEV, Units

# A label is an energy if it agrees to this share. Labels are often rounded to three or four digits.
_LABEL_ROUNDING = 2e-3
# Labels within this share of the scan's range were surely meant as energies, even if they do not agree.
_NEAR_THE_SCAN = 0.05
# Indices start at 0 or 1, and the centres of their bins at 0.5 or 1.5.
_LAST_START_OF_INDICES = 1.5
_QUANTITIES_WITH_UNITS = ("energy", "luminosity", "cross_section")


def in_order_of_points(matrix: Matrix, energies: Array, units: Units, warn: Warn) -> Array:
    """The elements of a square matrix, with its rows matched to the points by their labels.

    Parameters
    ----------
    matrix : Matrix
        A matrix with a row for each row of the table. If its labels are no energies, it keeps its order.
    energies : ndarray, shape (rows,)
        The energy of each row in the unit of the analysis, or NaN if a row has none.
    units : Units
        The units of the analysis.
    warn : callable
        Takes a warning if the labels look like energies, but are not those of the scan.

    Returns
    -------
    ndarray, shape (rows, rows)
    """
    known = np.isfinite(energies)
    readings = list(_as_energies(matrix.labels, units)) if matrix.labels and known.any() else []
    for centres, half_widths in readings:
        order = _nearest_labels(centres, energies)
        slack = half_widths[order] + _LABEL_ROUNDING * np.abs(energies)
        if (np.abs(centres[order] - energies) <= slack)[known].all():
            _refuse_repeated_energies(order, energies)
            return matrix.elements[np.ix_(order, order)]
    if matrix.labels and _are_indices(matrix.labels):
        order = np.argsort(matrix.labels.centres)
        return matrix.elements[np.ix_(order, order)]
    if not matrix.has_order:
        raise InputError("its rows and its columns are in different orders, and its labels are no energies")
    for centres, _ in readings:
        if len(readings) == 1 or _is_near(centres, energies[known]):
            _report_other_energies(centres, energies, units, warn)
            break
    return matrix.elements


def _are_indices(labels: Labels) -> bool:
    rising = np.sort(labels.centres)
    if labels.unit in IN_MEV or rising[0] > _LAST_START_OF_INDICES:
        return False
    return np.array_equal(rising - rising[0], np.arange(len(rising)))


def _as_energies(labels: Labels, units: Units) -> Iterator[tuple[Array, Array]]:
    """Each way in which the labels could be energies: their centres and half widths in the analysis' unit."""
    centres, half_widths = labels.centres, labels.half_widths
    if labels.unit in IN_MEV:
        factor = units.factor("energy", labels.unit)
        yield centres * factor, half_widths * factor
        return
    if _are_indices(labels) and (np.diff(centres) > 0).all():
        return
    for unit in IN_MEV:
        factor = units.factor("energy", unit)
        yield centres * factor, half_widths * factor
        yield 2 * centres * factor, 2 * half_widths * factor  # the energy of one beam
        if (centres > 0).all():  # s, the square of the energy
            yield np.sqrt(centres) * factor, half_widths / (2 * np.sqrt(centres)) * factor


def _nearest_labels(centres: Array, energies: Array) -> NDArray[np.intp]:
    """For each point, the row of the matrix that goes with it. No row is taken twice."""
    known = np.isfinite(energies)
    if _in_same_order(centres[known], energies[known]) and known.all():
        return np.arange(len(centres))
    from scipy.optimize import linear_sum_assignment

    distances = np.nan_to_num(np.subtract.outer(energies, centres) ** 2)  # (points, labels)
    return np.asarray(linear_sum_assignment(distances)[1])


def _in_same_order(centres: Array, energies: Array) -> bool:
    return bool((np.diff(energies[np.lexsort((energies, centres))]) >= 0).all())


def _refuse_repeated_energies(order: NDArray[np.intp], energies: Array) -> None:
    known = np.isfinite(energies)
    is_reordered = (order != np.arange(len(order)))[known].any()
    if is_reordered and len(np.unique(energies[known])) < known.sum():
        raise InputError(
            "its rows are in another order than the points, and two points have the same energy, "
            "so the rows cannot be matched; put the points in the order of the matrix"
        )


def _is_near(centres: Array, energies: Array) -> bool:
    low, high = (1 - _NEAR_THE_SCAN) * energies.min(), (1 + _NEAR_THE_SCAN) * energies.max()
    return bool(low < np.median(centres) < high)


def _report_other_energies(centres: Array, energies: Array, units: Units, warn: Warn) -> None:
    known = np.isfinite(energies)
    row = int(np.nanargmax(np.abs(centres - energies)))
    said = (
        f"its labels are not the scan's energies: row {row + 1} is labelled {centres[row]:.8g} "
        f"{units.energy}, where the energy is {energies[row]:.8g}"
    )
    if not _in_same_order(centres[known], energies[known]):
        raise InputError(f"{said}. Their order differs too, so the rows cannot be matched to the points")
    warn(f"{said}. The rows are matched by their order")


def unit_factor(matrix: Matrix, quantity: str, unit: str | None, units: Units, warn: Warn) -> float:
    """What the elements are multiplied by, to be in the square of a quantity's unit.

    Parameters
    ----------
    matrix : Matrix
        A matrix, whose file may declare a unit.
    quantity : str
        What it is the covariance of, such as "cross_section".
    unit : str or None
        The unit that the quantity is given in. None means the unit of the analysis.
    units : Units
        The units of the analysis.
    warn : callable
        Takes a warning if the matrix is converted, or if its unit is not known.

    Returns
    -------
    float
    """
    declared = unit_of_covariance(matrix.unit)
    if declared and declared[1] == "%":
        raise InputError(
            f"it is in {matrix.unit}, so it is a relative covariance or a correlation matrix; "
            "a covariance is in the square of the unit of its values"
        )
    if declared is None and has_power(matrix.unit):
        warn(f"the power of ten in {matrix.unit!r} is not applied; the elements are used as they stand")
        return 1.0
    if quantity not in _QUANTITIES_WITH_UNITS and declared is None:
        return 1.0
    if declared is None:
        if matrix.unit:
            wanted = unit or getattr(units, quantity)
            warn(f"its unit {matrix.unit!r} is not known, and it is read as ({wanted})²")
        return 1.0
    scale, squared = declared
    try:
        factor = scale * (units.factor(quantity, squared) / units.factor(quantity, unit)) ** 2
    except InputError:
        raise InputError(f"it is in {matrix.unit}, so it is not a covariance of {quantity}") from None
    if factor != 1:
        wanted = unit or getattr(units, quantity)
        warn(f"it is in {matrix.unit} and the values are read as {wanted}, so it is multiplied by {factor:g}")
    return factor
