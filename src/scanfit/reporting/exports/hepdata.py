"""A result as a HEPData submission."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from scanfit.arrays import Array
from scanfit.reporting.exports.csv_files import csv_text
from scanfit.reporting.exports.hepdata_format import (
    Attachment,
    DataTable,
    Node,
    as_yaml,
    errors_fit,
    matrix_table,
    table_texts,
    value_node,
    values_with_errors,
    variable,
)
from scanfit.reporting.exports.hepdata_tables import ERROR_LABELS, paper_tables, solutions_table
from scanfit.reporting.tables.fit import NOT_VALID, remarks_on, verdict
from scanfit.reporting.tables.point_errors import errors_by_kind, errors_by_source
from scanfit.reporting.tables.variations import WITHOUT_VARIATIONS, errors_with_variations, incomplete
from scanfit.results.contents import estimates_of
from scanfit.results.fit import Estimate, Result
from scanfit.results.labels import printable
from scanfit.results.names import file_stems
from scanfit.results.points import ChannelResult, Observable, covariance_of, covariance_parts
from scanfit.results.studies import Solutions
from scanfit.results.variations import Variations
from scanfit.uncertainty import Uncertainty
from scanfit.units import Units
from scanfit.version import __version__

MOST_MATRIX_POINTS = 350  # the covariance of more points would not fit into one table
PARTS_FILE = "covariance-parts.csv"


def hepdata_files(
    result: Result, variations: Variations | None = None, solutions: Solutions | None = None
) -> dict[str, str]:
    """A result as a HEPData submission.

    Parameters
    ----------
    result
        The result of a fit.
    variations
        Its variations, if it has any.
    solutions
        The solutions of the same analysis, at least one, if they are to have a table.

    Returns
    -------
    dict
        The text of each file by its name, `submission.yaml` first.
    """
    heading = [result.title and f"{result.title}.", verdict(result), f"Fitted with scanfit {__version__}."]
    attachments = [_covariance_in_parts(result)] if _points(result.channels) > MOST_MATRIX_POINTS else []
    warnings = [incomplete(variations), *variations.warnings] if variations else []
    comment = printable(" ".join([*heading, *dict.fromkeys([*result.warnings, *warnings])])).strip()
    documents = [{"comment": comment} | _resources(attachments)]
    files = {}
    tables = [*_channel_tables(result), *_covariance_tables(result), *_parameter_tables(result)]
    if solutions and solutions.solutions[0].free:
        tables.append(solutions_table(solutions, result))
    if variations:
        tables = [replace(it, description=f"{it.description} {WITHOUT_VARIATIONS}") for it in tables]
        tables += _quoted_table(variations)
    for table in (*tables, *paper_tables(result, variations)):
        attachments += table.attachments
        texts = table_texts(table)
        for number, text in enumerate(texts, 1):
            document = _document(result, table, number, len(texts))
            documents.append(document)
            files[document["data_file"]] = text
    return {"submission.yaml": as_yaml(documents)} | files | {it.name: it.text for it in attachments}


def _document(result: Result, table: DataTable, part: int, parts: int) -> Node:
    """What `submission.yaml` says about a table, or about one of the parts that it was cut into."""
    name, description = table.stem, table.description
    if parts > 1:
        name, description = f"{name}.{part}", f"Part {part} of {parts}. {description}"
    return {
        "name": name,
        "description": printable(description if result.valid else f"{NOT_VALID} {description}"),
        "keywords": [{"name": "cmenergies", "values": [_energies_in_gev(result)]}],
        "data_file": f"{name}.yaml",
    } | _resources(table.attachments)


def _resources(attachments: list[Attachment]) -> Node:
    listed = [{"description": printable(it.description), "location": it.name} for it in attachments]
    return {"additional_resources": listed} if listed else {}


def _energies_in_gev(result: Result) -> str:
    energies = np.concatenate([channel.energy for channel in result.channels.values()])
    low, high = (
        f"{end * result.units.mev / 1000:.7f}".rstrip("0").rstrip(".")
        for end in (energies.min(), energies.max())
    )
    return low if low == high else f"{low}-{high}"


def _points(channels: Mapping[str, ChannelResult]) -> int:
    return sum(len(channel.rows) for channel in channels.values())


def _quantity(channel: ChannelResult, units: Units) -> Observable:
    own = channel.observable or Observable("SIG", units.cross_section)
    return Observable(printable(own.label), printable(own.unit))


def _by_source(uncertainties: Mapping[str, Uncertainty]) -> dict[str, Array]:
    return {source: uncertainty.error for source, uncertainty in uncertainties.items()}


def _channel_tables(result: Result) -> Iterator[DataTable]:
    for name, stem in file_stems(result.channels).items():
        yield _channel_table(result, name, stem)


def _channel_table(result: Result, name: str, stem: str) -> DataTable:
    channel, energy_unit = result.channels[name], result.units.energy
    quantity = _quantity(channel, result.units)
    head, unit = quantity.label, quantity.unit
    fit_head, born_head = (
        (f"{head} (fit)", f"{head} (Born)") if channel.observable else ("SIG_FIT", "SIG_BORN")
    )
    description = (
        f"{head if channel.observable else 'Cross sections'} of {channel.label or name}. {head} is as "
        "measured, with errors by source and without the effect of the energy errors. ENERGY has those "
        f"errors. {fit_head} is the fit."
    )
    errors, energy_errors = errors_by_source(result, name), _by_source(channel.energy_uncertainties)
    attachments = []
    born_errors = errors if channel.correction is not None else {}
    if not errors_fit(len(channel.rows), [*errors, *energy_errors, *born_errors]):
        attachments.append(_errors_by_source(channel, head, f"errors-{stem}.csv"))
        errors = errors_by_kind(errors, result.sources)
        energy_errors = {"total": channel.energy_error}
        description = description.replace("errors by source", "errors by kind of source")
    dependent = [
        variable(head, unit, values_with_errors(channel.cross_section, errors)),
        variable("ENERGY", energy_unit, values_with_errors(channel.energy, energy_errors)),
        variable(fit_head, unit, map(value_node, channel.model)),
    ]
    if channel.correction is not None and channel.born_cross_section is not None:
        description += f" {born_head} is {head} over CORRECTION, which undoes radiation and energy spread."
        with np.errstate(all="ignore"):
            born_errors = {label: error / np.abs(channel.correction) for label, error in errors.items()}
        dependent += [
            variable(born_head, unit, values_with_errors(channel.born_cross_section, born_errors)),
            variable("CORRECTION", "", map(value_node, channel.correction)),
        ]
    energy = variable("SQRT(S)", energy_unit, map(value_node, channel.energy))
    return DataTable(f"cross-section-{stem}", description, [energy], dependent, attachments)


def _errors_by_source(channel: ChannelResult, head: str, file: str) -> Attachment:
    columns = {"SQRT(S)": channel.energy}
    for quantity, uncertainties in ((head, channel.uncertainties), ("ENERGY", channel.energy_uncertainties)):
        columns |= {f"{quantity}: {source}": error for source, error in _by_source(uncertainties).items()}
    rows = np.column_stack(list(columns.values())).tolist()
    description = f"The errors of {head} and ENERGY by source, in the rows and the units of the table."
    return Attachment(file, description, csv_text([list(columns), *rows]))


def _covariance_tables(result: Result) -> Iterator[DataTable]:
    stems = file_stems(result.channels)
    groups = {"covariance": dict(result.channels)}
    if len(result.channels) > 1:
        groups |= {f"covariance-{stems[name]}": {name: it} for name, it in result.channels.items()}
    for stem, channels in groups.items():
        if (count := _points(channels)) <= MOST_MATRIX_POINTS:
            heads = " and ".join(dict.fromkeys(_quantity(it, result.units).label for it in channels.values()))
            order = ", then ".join(f"cross-section-{stems[name]}" for name in channels)
            unit, about_units = _covariance_unit(channels, result.units)
            description = (
                f"Covariance of {heads}, without the energy errors. Points count from 1 along {order}."
            )
            matrix = covariance_of(channels, as_fitted=False)
            yield matrix_table(stem, description + about_units, range(1, count + 1), unit, matrix)


def _covariance_unit(channels: Mapping[str, ChannelResult], units: Units) -> tuple[str, str]:
    """The unit of the channels' covariance; or, if they differ in their units, a sentence about it."""
    by_channel = {name: _quantity(channel, units).unit for name, channel in channels.items()}
    unit, *others = set(by_channel.values())
    if others:
        listed = ", ".join(f"{its or 'none'} for {name}" for name, its in by_channel.items())
        return "", f" An element's unit is the product of the units of its two points: {listed}."
    if not unit:
        return "", ""
    return f"{unit}^2" if unit.isalpha() else f"({unit})^2", ""


def _covariance_in_parts(result: Result) -> Attachment:
    sites, local, common = covariance_parts(result.channels, as_fitted=False)
    header = ["channel", "energy", "site"]
    header += [
        f"{kind}_{i + 1}"
        for kind, part in (("local", local), ("common", common))
        for i in range(part.shape[1])
    ]
    points = [(name, energy) for name, c in result.channels.items() for energy in c.energy.tolist()]
    rows = zip(points, sites.tolist(), np.hstack([local, common]).tolist(), strict=True)
    text = csv_text([header, *([*point, site, *shifts] for point, site, shifts in rows)])
    description = (
        "The covariance of all measured values, a row a point. V(i,j) is the sum over the common columns "
        "of row i times row j, plus the same sum over the local columns if i and j share a site. "
        "A row has the unit of its channel."
    )
    return Attachment(PARTS_FILE, description, text)


def _minos(estimate: Estimate) -> Node:
    if estimate.lower is None or estimate.upper is None or not math.isfinite(estimate.upper - estimate.lower):
        return {"value": "-"}
    interval = {"minus": float(estimate.lower), "plus": float(estimate.upper)}
    errors = {"errors": [{"asymerror": interval, "label": "MINOS"}]} if any(interval.values()) else {}
    return value_node(estimate.value) | errors


def _parameter_tables(result: Result) -> Iterator[DataTable]:
    estimates = estimates_of(result)
    if not estimates:
        return
    rows = estimates.items()
    dependent = [
        variable("VALUE", "", (value_node(e.value, {} if e.fixed else {"total": e.error}) for _, e in rows)),
        variable("VALUE_BY_SOURCE", "", (value_node(e.value, result.budget.get(name)) for name, e in rows)),
    ]
    if any(estimate.lower is not None for _, estimate in rows):
        dependent.append(variable("VALUE_MINOS", "", map(_minos, estimates.values())))
    notes = (remarks_on(result, name) or "-" for name in estimates)
    dependent.append(variable("NOTE", "", map(value_node, notes)))
    description = (
        f"Parameters of the fit, with energies in {result.units.energy} and cross sections in "
        f"{result.units.cross_section}. VALUE has the HESSE error, and VALUE_BY_SOURCE the error budget."
    )
    if result.approximate_budgets:
        description += f" The budget is only approximate for {', '.join(result.approximate_budgets)}."
    yield DataTable(
        "parameters", description, [variable("PARAMETER", "", map(value_node, estimates))], dependent
    )
    if result.free:
        description = "Covariance of the free parameters."
        yield matrix_table("parameter-covariance", description, result.free, "", result.covariance)


def _quoted_table(variations: Variations) -> Iterator[DataTable]:
    result, errors = variations.nominal, errors_with_variations(variations)
    estimates, values = estimates_of(result), []
    for name, own in errors.items():
        parts = {label: own[kind] for kind, label in ERROR_LABELS.items() if kind in own}
        values.append(value_node(estimates[name].value, parts or own))
    description = (
        f"Results, with energies in {result.units.energy} and cross sections in "
        f"{result.units.cross_section}. The error sys includes the variations. {incomplete(variations)}"
    )
    notes = variable("NOTE", "", (value_node(remarks_on(result, name) or "-") for name in errors))
    if errors:
        names = variable("PARAMETER", "", map(value_node, errors))
        yield DataTable("results", description.strip(), [names], [variable("VALUE", "", values), notes])
