"""Input that can be used, but looks like a slip."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from scanfit.arrays import Array
from scanfit.config.quantities import Measured
from scanfit.cost.parameters import Parameters
from scanfit.cost.prediction import ChannelModel
from scanfit.errors import ModelError
from scanfit.measurement.layout import Layout

UNIT_STEPS = (1.0, 1e3, 1e-3, 1e6, 1e-6, 1e9, 1e-9)


def graph_energies(
    quantities: Mapping[tuple[str, str], Measured], scan_of: Mapping[str, str]
) -> Iterator[str]:
    """A graph is read in stored order, so its x values, if they are energies, must be the scan's."""
    for (owner, name), measured in quantities.items():
        needed, energy = measured.slot.points.needed, quantities[scan_of[owner], "energy"]
        if measured.read.x is None or name == "energy":
            continue
        x, wanted = measured.read.x[needed], energy.values[needed]
        numbered = (
            np.array_equal(measured.read.x - measured.read.x[0], np.arange(len(needed))) and x.min() <= 1
        )
        for factor in (step * beams for step in UNIT_STEPS for beams in (1, 2)):
            if not numbered and _within(x * factor, wanted).all():
                error = 0 if energy.errors is None else energy.errors[needed] * energy.factor
                for place in np.flatnonzero(np.abs(x * factor - wanted) > 1e-6 * wanted + error)[:1]:
                    yield (
                        f"{measured.slot.key}: the graph's x values look like energies, "
                        "but are not the scan's: "
                        f"row {np.flatnonzero(needed)[place] + 1} has x = {x[place]:.8g}, "
                        "where the energy is "
                        f"{wanted[place]:.8g}. Points are matched by their order, not by x."
                    )
                break


def distant_masses(
    layout: Layout, models: Mapping[str, ChannelModel], parameters: Parameters
) -> Iterator[str]:
    values = parameters.values(parameters.start)
    for scan_name, scan in layout.scans.items():
        masses: list[float] = []
        for name, entry in models.items():
            if layout.channels[name].scan == scan_name:
                names = parameters.behind(entry.model.names)
                masses += [
                    values[name] for name in sorted(names) if re.search(r"(?i)mass|^m(\d*$|_|z$)", name)
                ]
                with suppress(ModelError):
                    masses += [centre for centre, _ in entry.model.features(values, entry.columns)[:1]]
        if not masses or _within(np.array(masses), scan.energy).any():
            continue
        for factor in (step * beams for step in UNIT_STEPS for beams in (1, 2, 0.5)):
            if (found := _within(np.array(masses) / factor, scan.energy, 0.05)).any():
                cause = (
                    "The energy is the centre-of-mass energy, twice the beam's"
                    if factor in (2, 0.5)
                    else "Check the units"
                )
                yield (
                    f"scans.{scan_name}.energy: the energies "
                    f"({scan.energy.min():.6g} to {scan.energy.max():.6g}) are "
                    f"a factor of {max(factor, 1 / factor):g} away from the mass "
                    f"{masses[np.argmax(found)]:.6g}. {cause}."
                )
                break


def _within(values: Array, energies: Array, margin: float = 0.2) -> Array:
    inside: Array = (values > (1 - margin) * energies.min()) & (values < (1 + margin) * energies.max())
    return inside
