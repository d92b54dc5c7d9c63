"""Each quantity of a reduced analysis, written with the numbers that were read for it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.config.quantities import SidesSection
from scanfit.loading.quantities.measured import Measured, Slot
from scanfit.readers.inputs import is_object_reference
from scanfit.readers.reading import Reading
from scanfit.reduction.store import Store
from scanfit.reduction.tables import Tables
from scanfit.storage.root_objects import Look, graph

if TYPE_CHECKING:
    from scanfit.loading.efficiency.curves import ReadCurves
    from scanfit.loading.spectra.plan import ReadSpectrum
    from scanfit.spectra import Histogram


def kept_quantity(
    measured: Measured, section: Mapping[str, Any], tables: Tables, store: Store
) -> dict[str, object] | None:
    """None if it can stay as it is written in `section`, the settings of its scan or channel."""
    slot, given = measured.slot, measured.slot.given
    if measured.spectrum is not None:
        spectrum = _kept_spectrum(slot, section[slot.name]["spectrum"], measured.spectrum, tables, store)
        quantity: dict[str, object] = {"spectrum": spectrum}
    elif measured.curves is not None:
        if not measured.curves.objects:
            return None
        quantity = _kept_curves(slot, measured.curves, tables, store)
    elif _needs_outside(measured):
        quantity = _kept_numbers(measured, tables, store)
    else:
        return None
    return quantity | {name: getattr(given, name) for name in ("unit", "kind") if getattr(given, name)}


def _kept_numbers(measured: Measured, tables: Tables, store: Store) -> dict[str, object]:
    slot, read, needed = measured.slot, measured.read, measured.slot.points.needed

    def kept(ending: str, values: Array) -> float | str:
        if read.single and np.ptp(values[needed]) == 0:
            return float(values[needed][0])
        return tables.new_column(slot.owner, slot.name + ending, values)

    quantity: dict[str, object] = {"value": kept("", read.values)}
    if measured.errors is not None:
        quantity["error"] = kept("_error", measured.errors)
    if measured.sides is not None:
        down, up = measured.sides
        quantity["error"] = {"down": kept("_down", down), "up": kept("_up", up), "mean": quantity["error"]}
    if measured.sideband_scale is not None:
        quantity["scale"] = kept("_scale", measured.sideband_scale)
    if measured.covariance is not None:
        edges = np.arange(slot.points.rows + 1.0)
        quantity["covariance"] = store.add("covariances/matrix", (measured.covariance, edges, edges))
    return quantity


def _kept_spectrum(
    slot: Slot, spectrum: dict[str, Any], read: "ReadSpectrum", tables: Tables, store: Store
) -> dict[str, Any]:
    """With histograms in place of its ntuples, so that its shapes can still be changed."""
    numbers = tables.new_column(slot.owner, "point", np.cumsum(slot.points.needed).astype(float))
    if "variable" in spectrum:
        spectrum.setdefault("label", spectrum["variable"])
    backgrounds = spectrum["background"]
    shapes = [spectrum["signal"], *(backgrounds if isinstance(backgrounds, list) else [backgrounds])]
    for section, histograms in zip([spectrum, *shapes], [read.histograms, *read.templates], strict=True):
        if histograms is None:
            continue
        for name in "ntuple", "cut", "weight", "variable":
            section.pop(name, None)
        by_point = {f"point_{number}": _as_hist(it) for number, it in enumerate(histograms, 1)}
        section["histogram"] = f"{store.add('spectra/histograms', by_point)}/point_{{{numbers}:d}}"
    return spectrum


def _kept_curves(slot: Slot, read: "ReadCurves", tables: Tables, store: Store) -> dict[str, object]:
    """With an object for each sample. Points that share a sample share its object, and so its error."""
    samples, numbers = read.measured.samples, np.zeros(slot.points.rows)
    numbers[slot.points.needed] = np.array(samples) + 1
    column = tables.new_column(slot.owner, f"{slot.name}_sample", numbers)
    quantity: dict[str, object] = {"axis": slot.given.axis or "x"}
    if slot.given.axis_unit is not None:
        quantity["axis_unit"] = slot.given.axis_unit
    for key, objects in {"curve": read.objects, "generated": read.generated}.items():
        if objects:
            readings = {f"sample_{it + 1}": objects[samples.index(it)] for it in sorted(set(samples))}
            stored = {name: _as_object(reading) for name, reading in readings.items()}
            quantity[key] = f"{store.add(f'efficiencies/{key}', stored, readings)}/sample_{{{column}:d}}"
    return quantity


def _as_object(reading: Reading) -> object:
    """A histogram or a graph that is read as `reading` was."""
    import boost_histogram as bh

    assert reading.x is not None
    errors = reading.errors
    if reading.half_widths is None:
        sizes = () if errors is None else (np.zeros(len(errors)), errors)
        return graph(("", "", ""), reading.x, reading.values, Look("AP"), sizes)
    axis = bh.axis.Variable(
        np.append(reading.x - reading.half_widths, reading.x[-1] + reading.half_widths[-1])
    )
    filled = bh.Histogram(axis, storage=bh.storage.Double() if errors is None else bh.storage.Weight())
    filled[...] = reading.values if errors is None else np.column_stack([reading.values, errors**2])
    return filled


def kept_vacuum_factor(channel: str, used: Mask, factors: Array, tables: Tables) -> str:
    """A column with the `factors` of the rows `used`."""
    by_row = np.ones(len(used))
    by_row[used] = factors
    return tables.new_column(channel, "vacuum_factor", by_row)


def _needs_outside(measured: Measured) -> bool:
    """Whether the quantity as it is written needs more than the plain columns of its table."""
    given = measured.slot.given
    return (
        given.ntuple is not None
        or measured.read.errors is not None
        or measured.sides is not None
        or isinstance(given.error, SidesSection)
        or given.covariance is not None
        or any(map(is_outside, (given.value, given.error, given.scale)))
    )


def is_outside(value: object) -> bool:
    return isinstance(value, str) and is_object_reference(value)


def _as_hist(histogram: "Histogram") -> object:
    import boost_histogram as bh

    low, high, bins = histogram.edges[0], histogram.edges[-1], len(histogram.weights)
    even = np.allclose(histogram.edges, np.linspace(low, high, bins + 1), rtol=0, atol=1e-12 * (high - low))
    axis = bh.axis.Regular(bins, low, high) if even else bh.axis.Variable(histogram.edges)
    filled = bh.Histogram(axis, storage=bh.storage.Weight())
    filled[...] = np.column_stack([histogram.weights, histogram.squared_weights])
    return filled
