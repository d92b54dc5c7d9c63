"""A result as a HEPData submission."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from scanfit.arrays import Array
from scanfit.reporting.exports.csv_files import csv_text
from scanfit.reporting.tables.fit import NOT_VALID, remarks, verdict
from scanfit.results.contents import estimates_of
from scanfit.results.fit import Estimate, Result
from scanfit.results.labels import printable
from scanfit.results.names import file_stems
from scanfit.results.points import ChannelResult, Uncertainty, covariance_of, covariance_parts
from scanfit.version import __version__

MOST_MATRIX_POINTS = 350  # HEPData takes no table of more than 10 MB
PARTS_FILE = "covariance-parts.csv"

Node = dict[str, Any]


@dataclass(frozen=True)
class DataTable:
    stem: str
    description: str
    independent: list[Node]
    dependent: list[Node]


def hepdata_files(result: Result) -> dict[str, str]:
    files = {}
    heading = [result.title and f"{result.title}.", verdict(result), f"Fitted with scanfit {__version__}."]
    overview: Node = {"comment": printable(" ".join([*heading, *result.warnings])).strip()}
    if _points(result.channels) > MOST_MATRIX_POINTS:
        files[PARTS_FILE] = _covariance_in_parts(result)
        description = (
            "The covariance of all cross sections, a row a point. V(i,j) is the sum over the common columns "
            "of row i times row j, plus the same sum over the local columns if i and j share a site."
        )
        overview["additional_resources"] = [{"description": description, "location": PARTS_FILE}]
    energies = np.concatenate([channel.energy for channel in result.channels.values()])
    low, high = (
        f"{end * result.units.mev / 1000:.7f}".rstrip("0").rstrip(".")
        for end in (energies.min(), energies.max())
    )
    documents = [overview]
    for table in (*_cross_section_tables(result), *_parameter_tables(result)):
        data = {"independent_variables": table.independent, "dependent_variables": table.dependent}
        files[f"{table.stem}.yaml"] = _yaml([data])
        documents.append(
            {
                "name": table.stem,
                "description": printable(
                    table.description if result.valid else f"{NOT_VALID} {table.description}"
                ),
                "keywords": [{"name": "cmenergies", "values": [low if low == high else f"{low}-{high}"]}],
                "data_file": f"{table.stem}.yaml",
            }
        )
    return files | {"submission.yaml": _yaml(documents)}


def _yaml(documents: list[Node]) -> str:
    dumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return str(yaml.dump_all(documents, Dumper=dumper, sort_keys=False, default_flow_style=None, width=110))


def _points(channels: Mapping[str, ChannelResult]) -> int:
    return sum(len(channel.rows) for channel in channels.values())


def _value(value: float | str, errors: Mapping[str, float] | None = None) -> Node:
    """A value that is not a number is a dash, and errors that are all zero are none: HEPData's rules."""
    if isinstance(value, str):
        return {"value": value}
    if not math.isfinite(value):
        return {"value": "-"}
    known = {label: float(error) for label, error in (errors or {}).items() if math.isfinite(error)}
    listed = [{"symerror": error, "label": printable(label)} for label, error in known.items()]
    return {"value": value if type(value) is int else float(value)} | (
        {"errors": listed} if any(known.values()) else {}
    )


def _variable(name: str, unit: str, values: Iterable[Node]) -> Node:
    return {"header": {"name": name} | ({"units": unit} if unit else {}), "values": list(values)}


def _by_source(
    values: Array, uncertainties: Mapping[str, Uncertainty], scale: Array | float = 1.0
) -> list[Node]:
    errors = {source: uncertainty.error * scale for source, uncertainty in uncertainties.items()}
    return [_value(value, {source: errors[source][i] for source in errors}) for i, value in enumerate(values)]


def _matrix(stem: str, description: str, names: Sequence[int | str], unit: str, matrix: Array) -> DataTable:
    rows = _variable("ROW", "", (_value(name) for name in names for _ in names))
    columns = _variable("COLUMN", "", (_value(name) for _ in names for name in names))
    return DataTable(
        stem, description, [rows, columns], [_variable("COVARIANCE", unit, map(_value, matrix.flat))]
    )


def _cross_section_tables(result: Result) -> Iterator[DataTable]:
    energy_unit, unit = result.units.energy, result.units.cross_section
    stems = file_stems(result.channels)
    for name, channel in result.channels.items():
        description = (
            f"Cross sections of {channel.label or name}. SIG is as measured, with errors by source and "
            "without the effect of the energy errors. ENERGY has those errors. SIG_FIT is the fit."
        )
        dependent = [
            _variable("SIG", unit, _by_source(channel.cross_section, channel.uncertainties)),
            _variable("ENERGY", energy_unit, _by_source(channel.energy, channel.energy_uncertainties)),
            _variable("SIG_FIT", unit, map(_value, channel.model)),
        ]
        if channel.correction is not None and channel.born_cross_section is not None:
            description += " SIG_BORN is SIG over CORRECTION, which undoes radiation and energy spread."
            with np.errstate(all="ignore"):
                born = _by_source(
                    channel.born_cross_section, channel.uncertainties, 1 / np.abs(channel.correction)
                )
            dependent += [
                _variable("SIG_BORN", unit, born),
                _variable("CORRECTION", "", map(_value, channel.correction)),
            ]
        energy = _variable("SQRT(S)", energy_unit, map(_value, channel.energy))
        yield DataTable(f"cross-section-{stems[name]}", description, [energy], dependent)

    groups = {f"covariance-{stems[name]}": {name: channel} for name, channel in result.channels.items()}
    groups = {"covariance": dict(result.channels), **(groups if len(groups) > 1 else {})}
    for stem, channels in groups.items():
        if (count := _points(channels)) <= MOST_MATRIX_POINTS:
            order = ", then ".join(f"cross-section-{stems[name]}" for name in channels)
            description = f"Covariance of SIG, without the energy errors. Points count from 1 along {order}."
            matrix = covariance_of(channels, as_fitted=False)
            yield _matrix(stem, description, range(1, count + 1), f"{unit}^2", matrix)


def _covariance_in_parts(result: Result) -> str:
    sites, local, common = covariance_parts(result.channels, as_fitted=False)
    header = ["channel", "energy", "site"]
    header += [
        f"{kind}_{i + 1}"
        for kind, part in (("local", local), ("common", common))
        for i in range(part.shape[1])
    ]
    points = [(name, energy) for name, c in result.channels.items() for energy in c.energy.tolist()]
    rows = zip(points, sites.tolist(), np.hstack([local, common]).tolist(), strict=True)
    return csv_text([header, *([*point, site, *shifts] for point, site, shifts in rows)])


def _minos(estimate: Estimate) -> Node:
    if estimate.lower is None or estimate.upper is None or not math.isfinite(estimate.upper - estimate.lower):
        return {"value": "-"}
    interval = {"minus": float(estimate.lower), "plus": float(estimate.upper)}
    errors = {"errors": [{"asymerror": interval, "label": "MINOS"}]} if any(interval.values()) else {}
    return _value(estimate.value) | errors


def _parameter_tables(result: Result) -> Iterator[DataTable]:
    estimates = estimates_of(result)
    if not estimates:
        return
    rows = estimates.items()
    dependent = [
        _variable("VALUE", "", (_value(e.value, {} if e.fixed else {"total": e.error}) for _, e in rows)),
        _variable("VALUE_BY_SOURCE", "", (_value(e.value, result.budget.get(name)) for name, e in rows)),
    ]
    if any(estimate.lower is not None for _, estimate in rows):
        dependent.append(_variable("VALUE_MINOS", "", map(_minos, estimates.values())))
    notes = (remarks(estimate, derived=name in result.derived) or "-" for name, estimate in rows)
    dependent.append(_variable("NOTE", "", map(_value, notes)))
    description = (
        f"Parameters of the fit, with energies in {result.units.energy} and cross sections in "
        f"{result.units.cross_section}. VALUE has the HESSE error, and VALUE_BY_SOURCE the error budget."
    )
    yield DataTable(
        "parameters", description, [_variable("PARAMETER", "", map(_value, estimates))], dependent
    )
    if result.free:
        description = "Covariance of the free parameters."
        yield _matrix("parameter-covariance", description, result.free, "", result.covariance)
