"""What a ROOT file holds of one channel."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from scanfit.results.contents import born_two_sides, two_sides
from scanfit.results.fit import Result
from scanfit.results.labels import quantity_of, with_unit
from scanfit.results.names import root_keys
from scanfit.results.points import ChannelResult
from scanfit.results.spectra import PointSpectrum, Spectra
from scanfit.storage.histograms import channel_histograms
from scanfit.storage.root_bytes import Tree
from scanfit.storage.root_labels import root_label, root_text
from scanfit.storage.root_objects import Axis, Look, graph, histogram

_RED, _BLUE, _LIGHT_BLUE, _GREEN = 633, 601, 851, 418
_COMPONENT_COLORS = (_BLUE, _GREEN, 801, 617, 434)
POINTS = Look("AP", marker=20)
LINE = Look("AL", color=_RED, line_width=2)
_DATA_BINS = Look("E1 X0", marker=20)
_FIT_BINS = Look("HIST", color=_RED, line_width=2)
_PULL_BINS = Look("HIST", color=_BLUE, fill=_LIGHT_BLUE)

Entries = Iterator[tuple[str, object]]


def marked(title: str, result: Result) -> str:
    """A title that says so if the fit is not valid."""
    return title if result.valid else f"{title} (FIT NOT VALID)"


def channel_entries(result: Result, name: str) -> Entries:
    """The graphs and histograms of a channel's cross sections."""
    points, curve = result.channels[name], result.curves.get(name)
    title = marked(root_label(name, points.label), result)
    energy = f"W [{result.units.energy}]"
    quantity = quantity_of(points, result.units)
    sigma = root_label("", with_unit(quantity.label, quantity.unit))
    errors = (points.energy_error, points.error)
    yield "data", graph((title, energy, sigma), points.energy, points.cross_section, POINTS, errors)
    if (sides := two_sides(points)) is not None:
        both = (points.energy_error, points.energy_error, *sides)
        yield (
            "data_asymmetric",
            graph((title, energy, sigma), points.energy, points.cross_section, POINTS, both),
        )
    if curve is not None:
        yield "curve", graph((title, energy, sigma), curve.energy, curve.value, LINE)
        if curve.born is not None:
            yield "born_curve", graph((title, energy, f"Born {sigma}"), curve.energy, curve.born, LINE)
        for index, (component, key) in enumerate(root_keys(curve.components).items()):
            titles = (f"{title}: {root_text(component)}", energy, sigma)
            look = Look("AL", color=_COMPONENT_COLORS[index % len(_COMPONENT_COLORS)])
            yield f"components/{key}", graph(titles, curve.energy, curve.components[component], look)
    yield "pull", graph((title, energy, "Pull"), points.energy, points.pull, POINTS)
    if points.correction is not None:
        titles = (title, energy, "Observed model / Born model")
        yield "correction", graph(titles, points.energy, points.correction, POINTS)
    if points.born_cross_section is not None and points.born_error is not None:
        titles, errors = (title, energy, f"Born {sigma}"), (points.energy_error, points.born_error)
        yield "born", graph(titles, points.energy, points.born_cross_section, POINTS, errors)
        if (sides := born_two_sides(points)) is not None:
            both = (points.energy_error, points.energy_error, *sides)
            yield "born_asymmetric", graph(titles, points.energy, points.born_cross_section, POINTS, both)
    if points.bare_cross_section is not None and points.bare_error is not None:
        titles, errors = (title, energy, f"Bare {sigma}"), (points.energy_error, points.bare_error)
        yield "bare", graph(titles, points.energy, points.bare_cross_section, POINTS, errors)
    if (shape := result.born_shapes.get(name)) is not None:
        yield "born_shape", graph((title, energy, f"Born {sigma}"), shape.energy, shape.value, LINE)
    yield "points", _points(result, name)
    yield from _overlays(result, name, title, energy, sigma)


def _overlays(result: Result, name: str, title: str, energy: str, sigma: str) -> Entries:
    """A channel's histograms, with the titles of its graphs and of their axes."""
    overlays = channel_histograms(result, name)
    for kind, value_title, look in (
        ("data", sigma, _DATA_BINS),
        ("fit", sigma, _FIT_BINS),
        ("pull", "Pull", _PULL_BINS),
    ):
        overlay = overlays[kind]
        axes = [Axis(energy, overlay.axes[0].edges)]
        values = overlay.values()
        if kind == "pull" and np.isnan(values).any():
            # One NaN would keep ROOT from drawing anything of the histogram.
            values, value_title = np.nan_to_num(values), "Pull (an empty bin has none)"
        yield f"{kind}_hist", histogram(title, axes, value_title, values, look, overlay.variances())


def _points(result: Result, name: str) -> Tree:
    """A branch for each list of the channel in result.json, and for the goodness of its spectra."""
    fields = {it.name: getattr(result.channels[name], it.name) for it in dataclasses.fields(ChannelResult)}
    branches = {key: it for key, it in fields.items() if isinstance(it, np.ndarray)}
    for key in ("chi2", "ndf", "p_value") if name in result.spectra else ():
        branches[f"spectrum_{key}"] = np.array(
            [getattr(it, key) for it in result.spectra[name].points], float
        )
    return Tree(marked("The points, in table order", result), branches)


def step_entries(result: Result, name: str) -> Entries:
    """The spectra and the efficiency curves of a channel. Each is numbered by its point, from 0."""
    channel, unit = result.channels[name], result.units.energy
    label = root_label(name, channel.label)
    titles = [f"{label} at W = {energy:.8g} {unit}" for energy in channel.energy]
    if (spectra := result.spectra.get(name)) is not None:
        yield "shape_parameters", _shape_parameters(spectra)
        for point, spectrum in enumerate(spectra.points):
            for kind, entry in _spectrum(spectrum, titles[point], root_label("", spectra.variable)):
                yield f"spectra/{kind}_{point}", entry
    for point, curve in enumerate(result.efficiency_curves.get(name, ())):
        own = (titles[point], f"Radiated energy [{unit}]", "Efficiency")
        yield f"efficiency/curve_{point}", graph(own, curve.radiated_energy, curve.efficiency, LINE)
        if bins := curve.bins:
            errors = (np.zeros_like(bins.error), bins.error)
            yield (
                f"efficiency/bins_{point}",
                graph(own, bins.radiated_energy, bins.efficiency, POINTS, errors),
            )


def _shape_parameters(spectra: Spectra) -> Tree:
    count, parameters = len(spectra.points), spectra.parameters.values()
    branches = {
        "name": [name for name in spectra.parameters for _ in range(count)],
        "point": np.tile(np.arange(count, dtype=np.int64), len(parameters)),
        "value": np.array([it.values for it in parameters], dtype=float).ravel(),
        "error": np.array([it.errors for it in parameters], dtype=float).ravel(),
        "per_point": np.repeat(np.array([it.per_point for it in parameters], dtype=bool), count),
    }
    return Tree("The parameters of the spectra's shapes, at each point", branches)


def _spectrum(spectrum: PointSpectrum, title: str, variable: str) -> Entries:
    axes = [Axis(variable, np.append(spectrum.low, spectrum.high[-1]))]
    yield "data", histogram(title, axes, "Events / bin", spectrum.data, _DATA_BINS, spectrum.error**2)
    for kind, values, look in (
        ("fit", spectrum.signal + spectrum.background, _FIT_BINS),
        ("signal", spectrum.signal, Look("HIST", color=_GREEN)),
        ("background", spectrum.background, Look("HIST", color=_BLUE)),
    ):
        yield kind, histogram(title, axes, "Events / bin", values, look, np.zeros(len(values)))
    # One NaN would keep ROOT from drawing anything of the histogram.
    pulls = np.where(np.isfinite(spectrum.pull), spectrum.pull, 0)
    yield "pull", histogram(title, axes, "Pull", pulls, _PULL_BINS, np.zeros(len(pulls)))
