"""From the keys of a spectrum to its fit, in two steps, so that all ntuples are read in one pass.

`SpectrumPlan` checks the keys and lists the histograms that must be filled; its `fit` takes them back.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import boost_histogram as bh
import numpy as np

from scanfit.arrays import Array
from scanfit.config.quantities import Quantity
from scanfit.config.spectrum import ShapeSection, SpectrumSection
from scanfit.errors import InputError, SpectrumError, Warn, about
from scanfit.expressions import Expression, constant, parse
from scanfit.loading.spectra.shapes import (
    TEMPLATE_NUMBER,
    check_starts,
    peak_width,
    read_columns,
    read_shape_parameters,
    shape_arguments,
    shape_of,
)
from scanfit.loading.tables.rows import TableRows
from scanfit.readers.inputs import Inputs, is_object_reference
from scanfit.readers.references import shown
from scanfit.spectra import Binned, Component, FittedSpectrum, Histogram, SpectrumModel, fit_spectrum
from scanfit.spectra.templates import MARGIN, Template

# Across the starting width of the peak. A quarter of this still agrees with an unbinned fit.
_BINS_IN_A_WIDTH = 60
_FEWEST_BINS, _MOST_BINS = 4096, 65536
# For a template or a formula, whose width is not known before the ntuples are read.
_BINS_WITH_NO_WIDTH = 8192


@dataclass(frozen=True)
class HistogramRequest:
    """A histogram of `variable` that is needed at each point.

    `key` is the table that holds `ntuple`, `cut` and `weight`; `variable_key` is the key of the variable.
    """

    key: str
    variable_key: str
    ntuple: tuple[str, ...]
    cut: Expression | None
    weight: Expression | None
    variable: Expression
    axis: bh.axis.Regular


@dataclass(frozen=True, eq=False)
class ReadSpectrum:
    """A fitted spectrum, with each point's histograms that went into it."""

    fitted: FittedSpectrum
    histograms: list[Histogram]
    # By the shape's place, the signal being first; None for a shape that is no template.
    templates: list[list[Histogram] | None]


class SpectrumPlan:
    """A spectrum whose keys have been checked. Its points are the rows that `rows.needed` marks.

    Parameters
    ----------
    key
        That of the quantity, such as "channels.hc.events".
    quantity
        For its `ntuple`, `cut` and `weight`.
    given
        Its `spectrum`.
    rows, energies
        The channel's rows, and the energy of every row.

    Attributes
    ----------
    requests : list of HistogramRequest
    """

    def __init__(
        self,
        key: str,
        quantity: Quantity,
        given: SpectrumSection,
        rows: TableRows,
        energies: Array,
        warn: Warn,
    ) -> None:
        self._quantity_key, self._key = key, f"{key}.spectrum"
        self._given, self._rows, self._warn = given, rows, warn
        self._needed, self._energies = np.flatnonzero(rows.needed), energies[rows.needed]
        several = len(given.background) > 1
        self._shapes = {f"{self._key}.signal": given.signal} | {
            f"{self._key}.background{f'[{place}]' * several}": it for place, it in enumerate(given.background)
        }
        self._arguments = {name: shape_arguments(name, it, rows) for name, it in self._shapes.items()}
        self._parameters = read_shape_parameters(self._key, given, self._arguments, warn)
        self._columns = read_columns(self._arguments, self._parameters, rows, self._energies)
        self.requests = self._requests(quantity)

    def fit(self, filled: Mapping[str, tuple[Array, Array]], inputs: Inputs) -> ReadSpectrum:
        """Fit the spectra. A fit that fails is an error, and a doubtful one is warned of.

        Parameters
        ----------
        filled
            Σw and Σw² for the `key` of each request. Both are (points, bins + 2), with the underflow
            first and the overflow last.
        inputs
        """
        counted = {
            it.key: [Histogram(it.axis.edges, w[1:-1], s[1:-1]) for w, s in zip(*filled[it.key], strict=True)]
            for it in self.requests
        }
        spectra = counted.get(self._quantity_key) or self._read_spectra(inputs)
        bins = Binned.of(spectra, *self._given.range)
        if not bins.weights.any():
            low, high = self._given.range
            self._warn(
                f"{self._key}: no point has any event between {low:g} and {high:g}; is the range right?"
            )
        templates = {name: self._template(name, counted, inputs) for name in self._shapes}
        components = tuple(self._component(name, it) for name, it in templates.items())
        model = SpectrumModel(components, self._parameters, self._columns)
        check_starts(model, bins, self._arguments, self._point)
        with about(self._key):
            fitted = fit_spectrum(model, bins)
        for problem in fitted.problems:
            where = "" if problem.point is None else f" at {self._point(problem.point)}"
            if problem.failed:
                raise SpectrumError(f"{self._key}{where}: {problem.message}")
            self._warn(f"{self._key}{where}: {problem.message}.")
        return ReadSpectrum(fitted, spectra, list(templates.values()))

    def _point(self, point: int) -> str:
        return f"W = {self._energies[point]:.7g} (row {self._needed[point] + 1})"

    def _requests(self, quantity: Quantity) -> list[HistogramRequest]:
        given, (low, high) = self._given, self._given.range
        if (given.variable is None) == (given.histogram is None):
            raise InputError(f"{self._key}: give either variable, with an ntuple, or histogram")
        count, requests = self._bin_count(), []
        if given.variable is None:
            for name in "ntuple", "cut", "weight":
                if getattr(quantity, name) is not None:
                    raise InputError(
                        f"{self._quantity_key}.{name}: it has no use, as the spectrum is a histogram"
                    )
        elif quantity.ntuple is None:
            raise InputError(f"{self._key}.variable: it needs {self._quantity_key}.ntuple to be read from")
        else:
            axis = bh.axis.Regular(count, low, high)
            requests.append(_request(self._quantity_key, quantity, self._key, given.variable, axis))
        for name, shape in self._shapes.items():
            if shape.ntuple is None:
                continue
            variable = shape.variable or given.variable
            if variable is None:
                raise InputError(f"{name}.variable: this key is required, as the spectrum has no variable")
            axis = self._template_axis(name, (high - low) / count)
            requests.append(_request(name, shape, name if shape.variable else self._key, variable, axis))
        return requests

    def _starts(self) -> dict[str, Array | float]:
        return {**self._columns, **{it.name: it.value for it in self._parameters}}

    def _starting_shifts(self, name: str) -> Array:
        with about(f"{name}.shift"), np.errstate(all="ignore"):
            shifts = np.zeros(len(self._needed)) + self._arguments[name]["shift"].evaluate(self._starts())
            if not np.isfinite(shifts).all():
                raise InputError("it is not a finite number at the starting values")
        return np.asarray(shifts)

    def _template_axis(self, name: str, width: float) -> bh.axis.Regular:
        """It holds all that the starting shifts move into the range, and a margin."""
        (low, high), shifts = self._given.range, self._starting_shifts(name)
        margin = MARGIN * (high - low)
        start, stop = low - shifts.max() - margin, high - shifts.min() + margin
        return bh.axis.Regular(min(round((stop - start) / width), 2 * _MOST_BINS), start, stop)

    def _bin_count(self) -> int:
        width = peak_width(self._given.signal, self._arguments[f"{self._key}.signal"], self._starts())
        if width is None:
            return _BINS_WITH_NO_WIDTH
        low, high = self._given.range
        needed = np.clip(_BINS_IN_A_WIDTH * (high - low) / width, _FEWEST_BINS, _MOST_BINS)
        return int(2 ** np.ceil(np.log2(needed)))

    def _references(self, pattern: str) -> list[str]:
        if not is_object_reference(pattern):
            raise InputError(f"must be 'file.root:histogram', not {pattern!r}")
        return [self._rows.fill(pattern, int(row)) for row in self._needed]

    def _read_spectra(self, inputs: Inputs) -> list[Histogram]:
        with about(f"{self._key}.histogram"):
            references = self._references(self._given.histogram or "")
            for reference in references:
                if references.count(reference) > 1:
                    raise InputError(
                        f"{shown(reference)} would serve several points; name each point's own histogram "
                        "with a column, as in 'file.root:mass_{W}'"
                    )
            spectra = [_read_histogram(reference, inputs, needs_errors=True) for reference in references]
            for reference, spectrum in zip(references, spectra, strict=True):
                with about(shown(reference)):
                    count, needed = len(spectrum.within(*self._given.range).weights), len(self._shapes)
                    if count < needed:
                        raise InputError(f"the range holds {count} of its bins, too few for {needed} yields")
        return spectra

    def _template(
        self, name: str, counted: Mapping[str, list[Histogram]], inputs: Inputs
    ) -> list[Histogram] | None:
        given = self._shapes[name]
        if given.histogram is None:
            return counted.get(name)
        with about(f"{name}.histogram"):
            return [
                _read_histogram(it, inputs, needs_errors=False) for it in self._references(given.histogram)
            ]

    def _component(self, name: str, histograms: list[Histogram] | None) -> Component:
        given, arguments = self._shapes[name], tuple(self._arguments[name].values())
        if histograms is None:
            return shape_of(given, arguments)
        (low, high), shifts = self._given.range, self._starting_shifts(name)
        for point, (histogram, shift) in enumerate(zip(histograms, shifts, strict=True)):
            inside = (histogram.edges[1:] > low - shift) & (histogram.edges[:-1] < high - shift)
            if histogram.weights[inside].sum() <= 0 or histogram.weights.sum() <= 0:
                raise InputError(
                    f"{name}: at {self._point(point)} the template has no events between "
                    f"{low - shift:g} and {high - shift:g}"
                )
        same = np.ptp(shifts) == 0 and all(_are_equal(it, histograms[0]) for it in histograms)
        kept = slice(1 if same else None)
        template = Template(histograms[kept], low, high, given.smear not in (None, 0), shifts[kept])
        return Component(template, (constant(0) if same else parse(TEMPLATE_NUMBER), *arguments))


def _request(
    key: str, given: Quantity | ShapeSection, variable_table: str, variable: str, axis: bh.axis.Regular
) -> HistogramRequest:
    def optional(name: str, text: str | float | None) -> Expression | None:
        if isinstance(text, float):
            return constant(text)
        with about(f"{key}.{name}"):
            return parse(text) if text and text.strip() else None

    variable_key = f"{variable_table}.variable"
    with about(variable_key):
        parsed = parse(variable)
    cut, weight = optional("cut", given.cut), optional("weight", given.weight)
    return HistogramRequest(key, variable_key, given.ntuple or (), cut, weight, parsed, axis)


def _are_equal(first: Histogram, second: Histogram) -> bool:
    return np.array_equal(first.edges, second.edges) and np.array_equal(first.weights, second.weights)


def _read_histogram(reference: str, inputs: Inputs, needs_errors: bool) -> Histogram:
    """Without usable errors, the contents count as numbers of events, unless errors are needed."""
    reading = inputs.values(reference)
    with about(shown(reference)):
        if reading.x is None or reading.half_widths is None:
            raise InputError("it is not a histogram")
        if reading.averages:
            raise InputError(f"it is a {reading.averages}, whose bins hold no numbers of events; give a TH1")
        edges = np.append(reading.x - reading.half_widths, reading.x[-1] + reading.half_widths[-1])
        weights = reading.values
        squares = np.abs(weights) if reading.counts or reading.errors is None else reading.errors**2
        finite = np.isfinite(weights + squares)
        if not finite.all():
            raise InputError(f"bin {np.argmin(finite) + 1} has a content or an error that is not a number")
        if needs_errors and reading.errors is None and not reading.counts:
            raise InputError("its contents are not counts, and it has no errors; call Sumw2() before filling")
        without_error = (weights != 0) & (squares == 0)
        if needs_errors and without_error.any():
            raise InputError(f"bin {np.argmax(without_error) + 1} has a content, but an error of 0")
    return Histogram(edges, weights, np.where(without_error, np.abs(weights), squares))
