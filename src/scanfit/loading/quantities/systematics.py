"""Reads the sizes of each systematic, and how it correlates the points."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from scanfit.config.schema import AnalysisFile, SystematicSection
from scanfit.errors import InputError, Warn, about, nearest
from scanfit.loading.tables.declared_units import check_declared_units
from scanfit.loading.tables.labels import canonical, lookalikes
from scanfit.loading.tables.selection import COUNTED, Selection
from scanfit.loading.tables.values import Values, read_values
from scanfit.measurement import correlations
from scanfit.measurement.parts import CROSSFEED
from scanfit.readers.columns import ASYMMETRIC
from scanfit.readers.inputs import Inputs
from scanfit.uncertainty import Uncertainty
from scanfit.units import Units


@dataclass(frozen=True, eq=False)
class Size:
    """How far one systematic moves one quantity, row by row."""

    mode: str  # "relative" or "absolute"
    owner: str
    quantity: str
    read: Values


@dataclass(frozen=True, eq=False)
class Systematic:
    """One systematic: its sizes, and how it correlates the points."""

    kind: str
    sizes: tuple[Size, ...]
    patterns: Mapping[str, Uncertainty]  # by scan: unit shifts along its needed rows


def read_systematic(
    name: str, file: AnalysisFile, rows: Selection, inputs: Inputs, units: Units, warn: Warn
) -> Systematic:
    """Read one section of `systematics`.

    Parameters
    ----------
    name : str
        The name of the section.
    file : AnalysisFile
        The settings of the analysis.
    rows : Selection
        The rows of each scan and channel.
    inputs : Inputs
        Reads the files.
    units : Units
        The units of the analysis.
    warn : callable
        Takes warnings.

    Returns
    -------
    Systematic
        Its sizes and its pattern of correlation.
    """
    key, given = f"systematics.{name}", file.systematics[name]
    if not any(_entries(given)):
        raise InputError(
            f"{key}: there are no sizes; write relative.OWNER.QUANTITY or absolute.OWNER.QUANTITY"
        )
    sizes = []
    for mode, owner, quantity, value in _entries(given):
        size_key = f"{key}.{mode}.{owner}.{quantity}"
        with about(size_key):
            _check_target(mode, owner, quantity, file)
            if owner not in rows.points:
                continue  # a scan that no channel uses
            size = Size(mode, owner, quantity, read_values(value, rows.points[owner], inputs))
        unit = next((it.given.unit for it in rows.slots if (it.owner, it.name) == (owner, quantity)), None)
        check_declared_units(size_key, size.read, quantity if mode == "absolute" else "", unit, units, warn)
        _warn_about_size(size_key, size, rows, warn)
        sizes.append(size)
    with about(f"{key}.correlation"):
        patterns = _patterns(given.correlation, sizes, rows, lambda text: warn(f"{key}.correlation: {text}."))
    return Systematic(given.kind, tuple(sizes), patterns)


def _warn_about_size(key: str, size: Size, rows: Selection, warn: Warn) -> None:
    largest = np.abs(size.read.values[rows.points[size.owner].needed]).max()
    if size.mode == "relative" and largest >= 1:
        warn(f"{key}: a relative size of {largest:g} is {100 * largest:g}%; was it meant in percent?")
    if size.read.is_two_sided:
        warn(f"{key}: {ASYMMETRIC}.")


def _entries(given: SystematicSection) -> Iterator[tuple[str, str, str, float | str]]:
    for mode in "relative", "absolute":
        for owner, sizes in getattr(given, mode).items():
            entries = dict(sizes)
            entries |= {CROSSFEED + other: size for other, size in entries.pop("crossfeed").items()}
            yield from (
                (mode, owner, quantity, size) for quantity, size in entries.items() if size is not None
            )


def _check_target(mode: str, owner: str, quantity: str, file: AnalysisFile) -> None:
    if owner in file.scans:
        known = ["energy"] + ["luminosity"] * (file.scans[owner].luminosity is not None)
    elif owner in file.channels:
        channel = file.channels[owner]
        known = [
            "cross_section",
            *(COUNTED if channel.events else ()),
            *(CROSSFEED + o for o in channel.crossfeed),
        ]
        if mode == "relative" and channel.events and channel.background is None:
            known.remove("background")
    else:
        raise InputError(
            f"there is no scan or channel {owner!r}{nearest(owner, [*file.scans, *file.channels])}"
        )
    if quantity not in known:
        raise InputError(f"{owner!r} has no {quantity}; it has {', '.join(known)}")


def _patterns(
    correlation: float | str, sizes: list[Size], rows: Selection, warn: Warn
) -> dict[str, Uncertainty]:
    if not sizes:
        return {}
    owners: dict[str, list[str]] = {}
    for size in sizes:
        owners.setdefault(rows.scan_of[size.owner], []).append(size.owner)
    # Only the points that the systematic touches take part in its correlation.
    touched = {
        scan: np.logical_or.reduce([rows.points[owner].needed for owner in names])
        for scan, names in owners.items()
    }
    if isinstance(correlation, str):
        groups = [group for names in owners.values() for group in _groups(correlation, names, rows)]
        if pair := lookalikes(group for group in groups if isinstance(group, str)):
            warn(
                f"the column {correlation!r} has both {pair[0]!r} and {pair[1]!r}, which count as two groups "
                "with no correlation between them; if they are one group, spell them alike"
            )
        pattern = correlations.by_group(groups)
    else:
        pattern = correlations.with_coefficient(
            sum(int(mask.sum()) for mask in touched.values()), correlation
        )
    patterns, start = {}, 0
    for scan, mask in touched.items():
        span = slice(start, start := start + int(mask.sum()))
        part = Uncertainty(pattern.local[span], pattern.common[span])
        patterns[scan] = correlations.placed(part, mask[rows.points[scan].needed])
    return patterns


def _groups(column: str, owners: list[str], rows: Selection) -> list[Hashable]:
    """The column's value at each row of one scan that any of the owners needs."""
    groups: dict[int, Hashable] = {}
    for owner in owners:
        points = rows.points[owner]
        if not points.has(column):
            # The column may stand in the table of just one of the channels.
            points = next((rows.points[other] for other in owners if rows.points[other].has(column)), points)
        needed = rows.points[owner].needed
        texts = points.texts(column, needed)
        for row in np.flatnonzero(needed).tolist():
            if groups.setdefault(row, _value(texts[row])) != _value(texts[row]):
                raise InputError(f"the tables of {' and '.join(owners)} differ in {column!r}, row {row + 1}")
    return [groups[row] for row in sorted(groups)]


def _value(text: str) -> Hashable:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return canonical(text)
    return number if np.isfinite(number) and "_" not in text else text
