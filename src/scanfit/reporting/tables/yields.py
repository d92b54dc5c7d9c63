"""The steps from events to cross sections at each point: spectra, yields, limits and corrections."""

from collections.abc import Mapping, Sequence

import numpy as np

from scanfit.arrays import Array
from scanfit.reporting.rounding import Rounding, fixed, plain
from scanfit.reporting.tables.channels import (
    CORRECTION_DIGITS,
    ENERGY_DIGITS,
    energy_head,
    labelled,
    quantity_in_tables,
)
from scanfit.reporting.tables.number_cells import (
    digits_cell,
    error_cell,
    limit_cell,
    signed_cell,
    significance_cell,
    value_cell,
)
from scanfit.reporting.tables.table import EMPTY, Cell, Table, cells
from scanfit.results.fit import Result
from scanfit.results.labels import with_unit
from scanfit.results.spectra import PointSpectrum

Columns = dict[str, Sequence[Cell]]  # by head; a cell for each point, in the channel's order
_NO_TABLE = Table("", [], [])
_LIMIT_DIGITS = 3


def _by_energy(
    result: Result, name: str, title: str, columns: Mapping[str, Sequence[Cell]], note: str
) -> Table:
    channel = result.channels[name]
    energies = [Cell(plain(energy, ENERGY_DIGITS), float(energy)) for energy in channel.energy]
    order = np.argsort(channel.energy, kind="stable")
    rows = [[column[point] for column in (energies, *columns.values())] for point in order]
    header = [labelled(head) for head in (energy_head(result.units), *columns)]
    return Table(title, header, rows, note, Cell(name, label=channel.label), repeated=1)


def _with_errors(head: str, error_head: str, values: Array, errors: Array) -> Columns:
    roundings = list(map(Rounding.of, values, errors))
    return {
        head: list(map(value_cell, values, roundings)),
        error_head: list(map(error_cell, errors, roundings)),
    }


def yield_table(result: Result, name: str) -> Table:
    """Each point's yield with its interval, significance and limits. It has no rows without yields."""
    channel = result.channels[name]
    if channel.events is None or channel.events_error is None:
        return _NO_TABLE
    columns = _with_errors("Yield", "Error", channel.events, channel.events_error)
    roundings = list(map(Rounding.of, channel.events, channel.events_error))
    for head, shifts in ("Lower", channel.events_lower), ("Upper", channel.events_upper):
        if shifts is not None:
            columns[head] = list(map(signed_cell, shifts, roundings))
    if channel.significance is not None:
        columns["Significance"] = list(map(significance_cell, channel.significance))
    quantity = quantity_in_tables(channel, result.units)
    limits = {
        "Yield limit": channel.events_limit,
        with_unit(f"{quantity.label} limit", quantity.unit): channel.cross_section_limit,
        with_unit("Born limit", quantity.unit): channel.born_limit,
        with_unit("Bare limit", quantity.unit): channel.bare_limit,
    }
    for head, values in limits.items():
        if values is not None:
            columns[head] = [limit_cell(it, Rounding.to_digits(it, _LIMIT_DIGITS)) for it in values]
    note = (
        "The yield is the signal, and its errors and its limit are statistical. The limits are Bayesian, "
        "at 90% CL. Those on cross sections include the point's systematic errors."
    )
    return _by_energy(result, name, "Yields and limits", columns, note)


def correction_table(result: Result, name: str) -> Table:
    """Each point's efficiency, corrections, and dressed and bare cross section.

    It has no rows if the channel has neither a vacuum factor nor an error of efficiency × correction.
    """
    channel = result.channels[name]
    if channel.vacuum_factor is None and channel.efficiency_correction_error is None:
        return _NO_TABLE
    factors = {"Efficiency": channel.efficiency, "Correction": channel.correction}
    columns: Columns = {head: _factor_cells(it) for head, it in factors.items() if it is not None}
    note = ""
    if channel.efficiency_correction_error is not None and channel.correction is not None:
        product = channel.correction * (1.0 if channel.efficiency is None else channel.efficiency)
        errors = channel.efficiency_correction_error
        columns["Product"] = _factor_cells(product)
        columns["Product error"] = [error_cell(error, Rounding.to_digits(error, 2)) for error in errors]
        note = (
            "The product is efficiency × correction. Its error follows from those of the fitted parameters, "
            "and is not part of the errors of the cross sections."
        )
    bare, bare_error = channel.bare_cross_section, channel.bare_error
    if channel.vacuum_factor is not None and bare is not None and bare_error is not None:
        quantity = quantity_in_tables(channel, result.units)
        head = with_unit(quantity.label, quantity.unit)
        dressed = channel.cross_section if channel.born_cross_section is None else channel.born_cross_section
        error = channel.error if channel.born_error is None else channel.born_error
        columns["Vacuum factor"] = _factor_cells(channel.vacuum_factor)
        columns |= _with_errors(f"Dressed {head}", "Dressed error", dressed, error)
        columns |= _with_errors(f"Bare {head}", "Bare error", bare, bare_error)
    return _by_energy(result, name, "Corrections", columns, note)


def _factor_cells(values: Array) -> list[Cell]:
    return [digits_cell(value, CORRECTION_DIGITS) for value in values]


def spectrum_table(result: Result, name: str) -> Table:
    """The goodness of each point's spectrum, and the shape parameters that differ from point to point."""
    if name not in result.spectra:
        return _NO_TABLE
    spectra = result.spectra[name]
    goodness = zip(*map(_goodness_cells, spectra.points), strict=True)
    columns: Columns = dict(zip(("Events in range", "χ²", "ndf", "p-value"), goodness, strict=True))
    for parameter, it in spectra.parameters.items():
        if it.per_point:
            columns |= _with_errors(f"{parameter} value", f"{parameter} error", it.values, it.errors)
    note = (
        "The points share some parameters, so ndf need not be a whole number. With ndf = 0 there is no test."
    )
    return _by_energy(result, name, "Fits to the spectra", columns, note)


def _goodness_cells(spectrum: PointSpectrum) -> list[Cell]:
    events = float(spectrum.data.sum())
    return [
        Cell(plain(events, 7), events),
        Cell(fixed(spectrum.chi2, 1), spectrum.chi2),
        Cell(fixed(spectrum.ndf, 1), spectrum.ndf),
        Cell(plain(spectrum.p_value, 2), spectrum.p_value),
    ]


def shape_table(result: Result, name: str) -> Table:
    """The shape parameters that all spectra of a channel share."""
    rows = []
    for parameter, it in result.spectra[name].parameters.items() if name in result.spectra else ():
        if not it.per_point:
            value, error = it.values[0], it.errors[0]
            rounding = Rounding.of(value, error)
            shown = [error_cell(error, rounding), EMPTY] if error else [EMPTY, Cell("fixed")]
            rows.append([Cell(parameter), value_cell(value, rounding), *shown])
    about = Cell(name, label=result.channels[name].label)
    return Table("Shape parameters", cells("Parameter", "Value", "Error", "Note"), rows, about=about)
