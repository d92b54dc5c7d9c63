"""The tables of a fit's channels: their points, their largest pulls and their shares of the χ²."""

import math
from collections.abc import Mapping

import numpy as np

from scanfit.arrays import Array
from scanfit.reporting.rounding import Rounding, fixed, plain
from scanfit.reporting.tables.kinds import KIND_HEADS
from scanfit.reporting.tables.number_cells import count_cell, error_cell, sigma_cell, signed_cell, value_cell
from scanfit.reporting.tables.point_errors import errors_by_kind
from scanfit.reporting.tables.table import EMPTY, Cell, Table, cells
from scanfit.results.contents import born_two_sides, two_sides
from scanfit.results.fit import Result
from scanfit.results.labels import plain_label, with_unit
from scanfit.results.points import ChannelResult, Observable
from scanfit.units import Units

MOST_PULLS = 5  # enough to show whether one point stands out
ENERGY_DIGITS = 8  # tells apart points that lie 1 keV apart at the Z
CORRECTION_DIGITS = 4  # radiative corrections are known to about 0.1%
SMALLEST_CHI2 = 0.005  # a smaller share would be printed as 0.00


def labelled(label: str) -> Cell:
    """A cell for text that may hold mathematics."""
    return Cell(plain_label(label), label=label) if "$" in label else Cell(label)


def energy_head(units: Units) -> str:
    """The head of a column of energies."""
    return f"W [{units.energy}]"


def quantity_in_tables(channel: ChannelResult, units: Units) -> Observable:
    """What the tables call a channel's values."""
    # The unit is spelled as in the analysis file, since programs find a CSV column by its head.
    return channel.observable or Observable("σ", units.cross_section)


def shared_columns(channels: Mapping[str, ChannelResult], units: Units) -> tuple[Observable, dict[str, Cell]]:
    """How to head the values of several channels that stand in one column.

    Parameters
    ----------
    channels
        The channels, by name.
    units
        The units of their analysis.

    Returns
    -------
    quantity : Observable
        The label and the unit for the head of the column.
    by_channel : dict
        A cell for each channel that names its own quantity. All are empty if the head says it.
    """
    own = {name: quantity_in_tables(channel, units) for name, channel in channels.items()}
    if len(set(own.values())) == 1:
        return next(iter(own.values())), dict.fromkeys(channels, EMPTY)
    return Observable("Value"), {name: labelled(with_unit(it.label, it.unit)) for name, it in own.items()}


def cross_section_table(result: Result, name: str) -> Table:
    """A row for each point of the channel `name`, in order of energy."""
    channel = result.channels[name]
    parts = errors_by_kind({source: it.error for source, it in channel.uncertainties.items()}, result.sources)
    sides, born_sides = two_sides(channel), born_two_sides(channel)
    rows = []
    for point in np.argsort(channel.energy, kind="stable"):
        rounding = Rounding.of(channel.cross_section[point], channel.error[point])
        rows.append(
            [
                *_energy_cells(channel, point),
                value_cell(channel.cross_section[point], rounding),
                error_cell(channel.error[point], rounding),
                *_side_cells(sides, point, rounding),
                *(error_cell(errors[point], rounding) for errors in parts.values()),
                value_cell(channel.model[point], rounding),
                sigma_cell(channel.pull[point]),
                *_born_cells(channel, born_sides, point),
            ]
        )
    quantity = quantity_in_tables(channel, result.units)
    label, unit = quantity.label, quantity.unit
    heads = [energy_head(result.units), "W error", with_unit(label, unit), f"{label} error"]
    heads += [] if sides is None else ["Error down", "Error up"]
    heads += [*(KIND_HEADS[kind] for kind in parts), with_unit("Fit", unit), "Pull"]
    if _born_cells(channel, born_sides, 0):
        heads += ["Correction", with_unit(f"Born {label}", unit), "Born error"]
        heads += [] if born_sides is None else ["Born down", "Born up"]
    note = (
        f"The errors of {plain_label(label)} leave out the energy errors. "
        "The pulls include those, and all correlations."
    )
    if sides is not None:
        note += " Down and up are the two sides of the whole error. Those with ± are what the χ² methods use."
    title = "Measured values" if channel.observable else "Cross sections"
    return Table(
        title, [labelled(head) for head in heads], rows, note, Cell(name, label=channel.label), repeated=1
    )


def _energy_cells(channel: ChannelResult, point: int) -> list[Cell]:
    energy, error = channel.energy[point], channel.energy_error[point]
    rounding = Rounding.of(energy, error)
    return [value_cell(energy, rounding), error_cell(error, rounding) if error else Cell("", 0.0)]


def _side_cells(sides: Array | None, point: int, rounding: Rounding) -> list[Cell]:
    if sides is None:
        return []
    return [signed_cell(-sides[0, point], rounding), signed_cell(sides[1, point], rounding)]


def _born_cells(channel: ChannelResult, sides: Array | None, point: int) -> list[Cell]:
    if channel.correction is None or channel.born_cross_section is None or channel.born_error is None:
        return []
    correction, born, error = channel.correction, channel.born_cross_section, channel.born_error
    rounding = Rounding.of(born[point], error[point])
    return [
        value_cell(correction[point], Rounding.to_digits(correction[point], CORRECTION_DIGITS)),
        value_cell(born[point], rounding),
        error_cell(error[point], rounding),
        *_side_cells(sides, point, rounding),
    ]


def pull_table(result: Result) -> Table:
    """The points that lie furthest from what the others predict."""
    points = [
        (name, channel, int(point))
        for name, channel in result.channels.items()
        for point in np.flatnonzero(np.isfinite(channel.pull))
    ]
    points.sort(key=lambda entry: -abs(entry[1].pull[entry[2]]))
    quantity, own = shared_columns(result.channels, result.units)
    rows = []
    for name, channel, point in points[:MOST_PULLS]:
        rounding = Rounding.of(channel.cross_section[point], channel.error[point])
        rows.append(
            [
                Cell(name, label=channel.label),
                Cell(plain(channel.energy[point], ENERGY_DIGITS), float(channel.energy[point])),
                own[name],
                value_cell(channel.cross_section[point], rounding),
                error_cell(channel.error[point], rounding),
                value_cell(channel.model[point], rounding),
                sigma_cell(channel.pull[point]),
            ]
        )
    heads = ["Channel", energy_head(result.units), "Quantity", with_unit(quantity.label, quantity.unit)]
    heads += ["Error", with_unit("Fit", quantity.unit), "Pull"]
    return Table("Largest pulls", [labelled(head) for head in heads], rows)


def chi2_parts(result: Result) -> tuple[dict[str, float], float]:
    """How the χ² of a fit divides.

    Parameters
    ----------
    result
        The result of a fit.

    Returns
    -------
    shares : dict
        Each channel's share. It is empty if the shares are not known, or if the χ² has only one part.
    constraints : float
        The rest of the χ², which comes from the constraints; 0 if it is too small to show.
    """
    shares = {name: channel.chi2 for name, channel in result.channels.items() if channel.chi2 is not None}
    rest = result.chi2 - sum(shares.values())
    if len(shares) < len(result.channels) or not math.isfinite(rest):
        return {}, 0.0
    if abs(rest) >= SMALLEST_CHI2:
        return shares, rest
    return (shares if len(shares) > 1 else {}), 0.0


def chi2_table(result: Result) -> Table:
    """Each channel's share of the χ², beside its number of points."""
    shares, constraints = chi2_parts(result)

    def row(name: Cell, points: Cell, chi2: float) -> list[Cell]:
        return [name, points, Cell(fixed(chi2, 2), float(chi2))]

    points = {name: len(channel.rows) for name, channel in result.channels.items()}
    rows = [
        row(Cell(name, label=result.channels[name].label), count_cell(points[name]), share)
        for name, share in shares.items()
    ]
    if constraints:
        rows.append(row(Cell("Constraints"), EMPTY, constraints))
    if rows:
        rows.append(row(Cell("Total"), count_cell(sum(points.values())), result.chi2))
    is_negative = any(share < 0 for share in shares.values())
    note = "A share can be negative where channels are correlated." if is_negative else ""
    return Table("Shares of the χ²", cells("Channel", "Points", "χ²"), rows, note)
