"""How far a variation moves the Born cross section of each point."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.results.fit import Result


@dataclass(frozen=True, eq=False)
class BornPoints:
    rows: Indices
    energy: Array
    born: Array
    vacuum_factor: Array | None


def born_points(result: Result) -> dict[str, BornPoints]:
    return {
        name: BornPoints(
            it.rows,
            it.energy,
            it.cross_section if it.born_cross_section is None else it.born_cross_section,
            it.vacuum_factor,
        )
        for name, it in result.channels.items()
    }


def point_shifts(nominal: Mapping[str, BornPoints], varied: Mapping[str, BornPoints]) -> dict[str, Array]:
    """Along the nominal points, with NaN for one that the variation lacks."""
    return {name: _shifts(points, varied[name]) for name, points in nominal.items() if name in varied}


def bare_shifts(nominal: Mapping[str, BornPoints], varied: Mapping[str, BornPoints]) -> dict[str, Array]:
    """The same for the bare cross sections, in the channels that have them in the nominal fit."""
    with_factor = {name: _bare(it) for name, it in nominal.items() if it.vacuum_factor is not None}
    return point_shifts(with_factor, {name: _bare(it) for name, it in varied.items()})


def _bare(points: BornPoints) -> BornPoints:
    return (
        points if points.vacuum_factor is None else replace(points, born=points.born / points.vacuum_factor)
    )


def _shifts(nominal: BornPoints, varied: BornPoints) -> Array:
    partner = _partners(nominal, varied)
    return np.where(partner >= 0, varied.born[partner] - nominal.born, np.nan)


def _partners(nominal: BornPoints, varied: BornPoints) -> Indices:
    """For each nominal point, its place among the varied ones, or −1."""
    by_row = {row: place for place, row in enumerate(varied.rows.tolist())}
    partners = np.array([by_row.get(row, -1) for row in nominal.rows.tolist()], dtype=np.intp)
    if np.isin(varied.energy, nominal.energy).mean() < 0.5:
        return partners  # the energies themselves were varied
    # Another table may have the same points in other rows.
    energies, counts = np.unique(varied.energy, return_counts=True)
    unique = set(energies[counts == 1].tolist())
    by_energy = {energy: place for place, energy in enumerate(varied.energy.tolist()) if energy in unique}
    moved = (partners >= 0) & (varied.energy[partners] != nominal.energy)
    if not np.isin(varied.energy[partners[moved]], nominal.energy).any():
        return partners
    return np.array([by_energy.get(energy, -1) for energy in nominal.energy.tolist()], dtype=np.intp)
