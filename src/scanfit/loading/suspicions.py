"""Input that can be used, but looks like a slip."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.cost.parameters import Parameters
from scanfit.cost.prediction import ChannelModel
from scanfit.errors import InputError
from scanfit.loading.measuring import Quantities
from scanfit.loading.tables.selection import Selection
from scanfit.measurement.layout import Layout
from scanfit.models.doubts import doubts

UNIT_STEPS = (1.0, 1e3, 1e-3, 1e6, 1e-6, 1e9, 1e-9)
# Another unit, or the energy of one beam.
ENERGY_FACTORS = tuple(step * beams for step in UNIT_STEPS for beams in (1, 2))
_MASS_NAME = re.compile(r"(?i:mass)|^[mM](\d*$|_|[A-Z]|z$|psi|phi|jpsi)")


def other_energies(quantities: Quantities, rows: Selection) -> Iterator[str]:
    """A graph or histogram is read in stored order, so its x, if it is the energy, must be the scan's."""
    for (owner, name), measured in quantities.items():
        read, needed = measured.read, measured.slot.points.needed
        if read.x is None or name == "energy":
            continue
        if read.x[0] <= 1.5 and np.array_equal(read.x - read.x[0], np.arange(len(needed))):
            continue  # just the points' numbers
        energy = quantities[rows.scan_of[owner], "energy"]
        x, wanted = read.x[needed], energy.values[needed]
        factor = next((it for it in ENERGY_FACTORS if _within(x * it, wanted).all()), None)
        if factor is None:
            continue
        slack = 1e-6 * wanted + (0 if energy.errors is None else energy.errors[needed] * energy.factor)
        slack += 0 if read.half_widths is None else read.half_widths[needed] * factor
        kind = "graph's x values" if read.half_widths is None else "histogram's bins"
        for place in np.flatnonzero(np.abs(x * factor - wanted) > slack)[:1]:
            yield (
                f"{measured.slot.key}: the {kind} look like energies, but are not the scan's: "
                f"row {np.flatnonzero(needed)[place] + 1} has x = {x[place]:.8g}, "
                f"where the energy is {wanted[place]:.8g}. Points are matched by their order, not by x."
            )


def reordered_tables(quantities: Quantities, rows: Selection) -> Iterator[str]:
    """A channel's table that lists the scan's energies must list them in the scan's order."""
    for name in rows.used:
        scan, points = rows.scan_of[name], rows.points[name]
        if len(points.tables) == len(rows.points[scan].tables):
            continue
        table, energy = points.tables[0], quantities[scan, "energy"].read.values
        known = np.isfinite(energy)
        for column in table.names:
            with suppress(InputError):
                x = replace(table, warn=None).numbers(column, known)[known]
                rising = x[np.argsort(energy[known], kind="stable")]
                same = any(
                    np.allclose(np.sort(x) * it, np.sort(energy[known]), 1e-3, 0) for it in ENERGY_FACTORS
                )
                if same and (np.diff(rising) < -1e-5 * rising[1:]).any():
                    yield (
                        f"channels.{name}.table: the column {column!r} holds the scan's energies in another "
                        "order. Rows are matched by their order, not by their energy."
                    )
                    break


def doubtful_models(
    layout: Layout, models: Mapping[str, ChannelModel], parameters: Parameters
) -> Iterator[str]:
    values = parameters.values(parameters.start)
    for name, entry in models.items():
        yield from doubts(entry.model, layout.inputs["energy"][layout.cells[name]], values, entry.columns)


def distant_masses(
    layout: Layout, models: Mapping[str, ChannelModel], parameters: Parameters
) -> Iterator[str]:
    """No mass lies in a scan, but one would with another unit or with the energy of one beam."""
    values = parameters.values(parameters.start)
    for scan_name, scan in layout.scans.items():
        entries = [entry for name, entry in models.items() if layout.channels[name].scan == scan_name]
        masses: list[float] = []
        peaks: list[float] = []
        for entry in entries:
            names = sorted(parameters.behind(entry.model.names))
            lowest_peak = [
                it for it, _ in entry.model.features(values, entry.columns, of_functions=False)[:1]
            ]
            masses += [*(values[name] for name in names if _MASS_NAME.search(name)), *lowest_peak]
            peaks += lowest_peak
        if not masses or _within(np.array(masses), scan.energy).any():
            continue
        thresholds = [it for entry in entries for it in entry.model.thresholds(values, entry.columns)]
        # A pair is made at twice its mass. So there only a resonance's mass is a slip, and only if
        # the model has no threshold near the scan.
        if _within(np.array(thresholds), scan.energy).any():
            peaks = []
        for factor in (step * beams for step in UNIT_STEPS for beams in (1, 2, 0.5)):
            suspects = np.array(peaks if factor == 0.5 else masses)
            if (found := _within(suspects / factor, scan.energy, 0.05)).any():
                cause = (
                    "The energy is the centre-of-mass energy, twice the beam's"
                    if factor in (2, 0.5)
                    else "Check the units"
                )
                yield (
                    f"scans.{scan_name}.energy: the energies "
                    f"({scan.energy.min():.6g} to {scan.energy.max():.6g}) are "
                    f"a factor of {max(factor, 1 / factor):g} away from the mass "
                    f"{suspects[np.argmax(found)]:.6g}. {cause}."
                )
                break


def _within(values: Array, energies: Array, margin: float = 0.2) -> Mask:
    inside: Mask = (values > (1 - margin) * energies.min()) & (values < (1 + margin) * energies.max())
    return inside
