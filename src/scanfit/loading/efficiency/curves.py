"""An efficiency ε(x) from the key `curve`: an expression, or objects that the user has made."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, about
from scanfit.expressions import parse_open
from scanfit.fitting.efficiencies import plain_mean
from scanfit.loading.quantities.measured import Measured, Slot
from scanfit.loading.tables.values import Values
from scanfit.models import Vocabulary
from scanfit.models.efficiency.curves import AXES, FormulaCurves, Piecewise
from scanfit.models.efficiency.estimates import Bins, Estimate, Interpolation, MeasuredCurves, mean_x
from scanfit.models.efficiency.smoothing import Sample, Smoothed
from scanfit.models.vocabulary import require_real
from scanfit.readers.inputs import Inputs, is_object_reference
from scanfit.readers.reading import Reading
from scanfit.readers.references import shown
from scanfit.units import Units

# An expression is checked at these shares of the model's range in x.
_CHECKED_AT = np.linspace(0, 1, 201)[:, None] ** 2
# An edge within this of x = 0 is there, but for the rounding of a float.
_ROUNDING = 3e-7
# A sample may exceed an efficiency of 1 by this many standard deviations, plus as many events.
_ALLOWED_EXCESS = 3.0


@dataclass(frozen=True, eq=False)
class Radiation:
    """The model whose events are selected, at the starting values. Each array is (needed rows,)."""

    energy: Array
    largest_x: Array
    spread: Array


@dataclass(frozen=True, eq=False)
class ReadCurves:
    """The curves, and for `reduce` what they were made from: an object or two for each needed row."""

    measured: MeasuredCurves
    objects: Sequence[Reading] = ()
    generated: Sequence[Reading] = ()


def read_curve(
    slot: Slot, radiation: Radiation, inputs: Inputs, units: Units, vocabulary: Vocabulary
) -> Measured:
    """The quantity of a `slot` that has the key `curve`."""
    given = slot.given
    if isinstance(given.curve, float) or not is_object_reference(str(given.curve)):
        for name in "axis", "axis_unit", "generated":
            if getattr(given, name) is not None:
                raise InputError(f"{slot.key}.{name}: this goes with a curve that is 'file.root:object'")
        with about(f"{slot.key}.curve"):
            curves = _formula(str(given.curve), slot, radiation, vocabulary)
        return as_quantity(slot, ReadCurves(MeasuredCurves(slot.key, curves)))
    axis = _Axis(slot, units)
    with about(f"{slot.key}.curve"):
        references, objects = _objects(str(given.curve), slot, inputs)
    if given.generated is None:
        return as_quantity(slot, _interpolated(slot, radiation, axis, references, objects))
    with about(f"{slot.key}.generated"):
        if not (isinstance(given.generated, str) and is_object_reference(given.generated)):
            raise InputError("beside curve, this is the histogram of all generated events, 'file.root:name'")
        generated = _objects(given.generated, slot, inputs)[1]
    samples = []
    for point, (reference, selected) in enumerate(zip(references, objects, strict=True)):
        with about(f"{slot.key}.curve: {shown(reference)}"):
            ends = axis.x_of_bins(selected, radiation.energy[point])
            samples.append(sample_of(selected, generated[point], ends))
    return as_quantity(slot, ReadCurves(smoothed(slot, radiation, samples), objects, generated))


def as_quantity(slot: Slot, read: ReadCurves) -> Measured:
    """Its values and errors only hold their place, until they are taken with a line shape."""
    values = np.full(slot.points.rows, np.nan)
    values[slot.points.needed] = plain_mean(read.measured)
    if slot.name == "efficiency" and (values == 0).any():
        row = np.argmax(values == 0) + 1
        raise InputError(f"{slot.key}: the curve of row {row} is zero, so no cross section follows")
    errors = values if read.measured.has_error else None
    return Measured(slot, Values(values, single=False), errors, None, 1.0, curves=read)


def _formula(text: str, slot: Slot, radiation: Radiation, vocabulary: Vocabulary) -> FormulaCurves:
    points = slot.points
    expression = vocabulary.write_out(parse_open(text), lambda name: name in AXES or points.has(name))
    require_real(expression)
    variables = {"W": radiation.energy}
    for name in sorted((expression.names | {*filter(points.has, expression.optional_names)}) - {"W", *AXES}):
        if name in vocabulary.parameters:
            raise InputError(
                f"{name!r} is a parameter, but an efficiency is an input and cannot depend on one"
            )
        is_text = name in expression.text_names
        column = np.array(points.texts(name, points.needed)) if is_text else points.column(name)
        variables[name] = column[points.needed]
    curves, x = FormulaCurves(expression, variables), _CHECKED_AT * radiation.largest_x
    values = curves.as_written(x, np.arange(len(radiation.energy)))
    for node, point in np.argwhere(~((values >= 0) & (values <= 1)))[:1]:
        raise InputError(
            f"it is {values[node, point]:.4g} at x = {x[node, point]:.4g} and "
            f"W = {radiation.energy[point]:.8g}, but must lie between 0 and 1 as far as the model radiates"
        )
    return curves


class _Axis:
    """What the objects of a quantity are given against."""

    def __init__(self, slot: Slot, units: Units) -> None:
        self._name, unit = slot.given.axis, slot.given.axis_unit
        if self._name is None:
            raise InputError(
                f"{slot.key}.axis: required; say which of {', '.join(AXES)} the curve is against"
            )
        with about(f"{slot.key}.axis_unit"):
            self._factor = units.factor("x" if self._name == "x" else "energy", unit)

    def x(self, places: Array, energy: float) -> Array:
        """It is negative for a true energy above `energy`."""
        share = places * self._factor / energy
        x = {"x": places, "photon_energy": 2 * share, "true_energy": 1 - share * np.abs(share)}[
            str(self._name)
        ]
        return np.where(np.abs(x) < _ROUNDING, 0.0, x)

    def x_of_bins(self, histogram: Reading, energy: float) -> Array:
        """The lower and the upper end of each bin in x, as (2, bins)."""
        if histogram.x is None or histogram.half_widths is None:
            raise InputError("beside generated, it must be a histogram of the selected events")
        ends = histogram.x + np.array([[-1], [1]]) * histogram.half_widths
        return np.sort(self.x(ends, energy), axis=0)


def _objects(pattern: str, slot: Slot, inputs: Inputs) -> tuple[list[str], list[Reading]]:
    references = [slot.points.fill(pattern, row) for row in np.flatnonzero(slot.points.needed).tolist()]
    return references, [inputs.values(reference) for reference in references]


def _interpolated(
    slot: Slot, radiation: Radiation, axis: _Axis, references: Sequence[str], objects: Sequence[Reading]
) -> ReadCurves:
    estimates = []
    for reference, reading, energy in zip(references, objects, radiation.energy, strict=True):
        with about(f"{slot.key}.curve: {shown(reference)}"):
            estimates.append(_interpolation(reading, axis, energy))
    curves = Piecewise([estimate.pieces for estimate in estimates], logistic=False)
    return ReadCurves(MeasuredCurves(slot.key, curves, estimates, _numbered(references)), objects)


def _interpolation(reading: Reading, axis: _Axis, energy: float) -> Estimate:
    if reading.x is None:
        raise InputError("it has no axis; a curve is a TEfficiency, a histogram or a graph")
    errors = np.zeros(len(reading.x)) if reading.errors is None else reading.errors
    if reading.half_widths is None:
        low = high = x = axis.x(reading.x, energy)
        places = np.flatnonzero(np.isfinite(x))
    else:
        low, high = np.clip(axis.x_of_bins(reading, energy), 0, 1)
        with np.errstate(invalid="ignore"):
            x = mean_x(low, high)
        places = np.flatnonzero((high > low) & ~np.isnan(reading.values))
    places = places[np.argsort(x[places])]
    bins = Bins(x[places], reading.values[places], errors[places])
    _check_bins(bins, reading.x[places])
    covered = np.array([bins.x[[0, -1]]]) if low is high else np.column_stack([low, high])[places]
    return Interpolation(bins, np.clip(covered, 0, 1), places, len(reading.x))


def _check_bins(bins: Bins, on_axis: Array) -> None:
    if np.count_nonzero((bins.x >= 0) & (bins.x <= 1)) < 2:
        raise InputError("it has fewer than two values between x = 0 and 1; check axis and axis_unit")
    complaints = {
        "two values": np.append(np.diff(bins.x) == 0, False),
        "a value that is negative or no number": ~(bins.efficiency >= 0),
        "a value above 1 (divide a percentage by 100; give counts with generated)": bins.efficiency > 1,
        "an error that is negative or no number": ~(bins.error >= 0) | np.isinf(bins.error),
    }
    for complaint, bad in complaints.items():
        if bad.any():
            raise InputError(f"at {on_axis[bad][0]:.6g} on its axis it has {complaint}")


def sample_of(selected: Reading, generated: Reading, ends: Array) -> Sample:
    """From two histograms whose bins have these `ends` (2, bins) in x. What lies below 0 counts as at 0."""
    axes = [np.asarray(it.x) for it in (selected, generated)]
    if generated.half_widths is None or not np.array_equal(axes[0], axes[1]):
        raise InputError("generated must be a histogram with the same bins")
    sums = []
    for histogram in selected, generated:
        sums += [
            histogram.values,
            np.abs(histogram.values) if histogram.errors is None else histogram.errors**2,
        ]
    if not np.isfinite(sums).all():
        raise InputError("a bin of it, or of generated, holds no finite number")
    order = np.argsort(ends[0])
    low, high = np.clip(ends[:, order], 0, 1)
    firsts = np.flatnonzero(high > low)
    if len(firsts) < 2:
        raise InputError("it has fewer than two bins between x = 0 and 1; check axis and axis_unit")
    firsts[0] = 0
    return Sample(low, high, *(it[order] for it in sums)).merged(firsts)


def smoothed(slot: Slot, radiation: Radiation, samples: Sequence[Sample]) -> MeasuredCurves:
    """The curves of the needed rows. Rows with the same events in every bin share one."""
    numbers = _numbered([b"".join(it.tobytes() for it in vars(sample).values()) for sample in samples])
    distinct: dict[int, Estimate] = {}
    for number, sample, energy in zip(numbers, samples, radiation.energy, strict=True):
        if number not in distinct:
            with about(f"{slot.key}: at W = {energy:.8g}"):
                _check_sample(sample, slot)
            distinct[number] = Smoothed(sample)
    estimates = [distinct[number] for number in numbers]
    return MeasuredCurves(
        slot.key, Piecewise([it.pieces for it in estimates], logistic=True), estimates, numbers
    )


def _check_sample(sample: Sample, slot: Slot) -> None:
    if not sample.generated.sum() > 0:
        raise InputError("there are no generated events, or their weights do not add up to more than 0")
    if slot.name == "efficiency" and not sample.selected.sum() > 0:
        raise InputError("no event is selected, so no cross section follows")
    filled = sample.filled()
    typical_weight = filled.generated_squared.sum() / np.abs(filled.generated).sum()
    for part in filled.merged(np.zeros(1, dtype=np.intp)), filled.merged(filled.coarse_firsts()):
        # Negative weights among the rejected events can leave a small excess.
        rejected_error = np.sqrt(np.maximum(part.generated_squared - part.selected_squared, 0))
        allowed = _ALLOWED_EXCESS * (rejected_error + typical_weight)
        for place in np.flatnonzero(part.selected - part.generated > allowed)[:1]:
            raise InputError(
                f"between x = {part.low[place]:.3g} and {part.high[place]:.3g}, more events are selected "
                f"({part.selected[place]:.6g}) than were generated ({part.generated[place]:.6g}); both need "
                "the same true energy and the generator's weights"
            )


def _numbered(keys: Sequence[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]
