"""Which points and curves go into one panel: a channel, a process in several scans, or their Born values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from scanfit.errors import InputError
from scanfit.reporting.plots import style
from scanfit.results.contents import born_two_sides
from scanfit.results.fit import Result
from scanfit.results.labels import quantity_of
from scanfit.results.points import ChannelResult, Curve, Observable

_MARKERS = "os^DP<>X"  # without "v", which marks a point below a log scale


@dataclass(frozen=True)
class Series:
    """One channel in a panel. `name` stands for its points in the legend."""

    name: str
    points: ChannelResult
    curve: Curve | None


@dataclass(frozen=True)
class View:
    """All that one panel shows.

    `model` is what the legend calls the curve. A view of Born values keeps the `measured` one behind it.
    """

    result: Result
    title: str
    quantity: Observable
    series: Sequence[Series]
    model: str = "Fit"
    measured: "View | None" = None

    @property
    def channels(self) -> list[ChannelResult]:
        """The points of each series."""
        return [series.points for series in self.series]

    @property
    def curves(self) -> list[Curve]:
        """The curve of each series that has one."""
        return [series.curve for series in self.series if series.curve is not None]


def processes(result: Result) -> list[list[str]]:
    """The channels' names, grouped. Channels with one label in different scans are one process."""
    alike: dict[object, list[str]] = {}
    for name, channel in result.channels.items():
        alike.setdefault((channel.label, channel.observable) if channel.label else name, []).append(name)
    groups = []
    for names in alike.values():
        in_several_scans = len({result.channels[name].scan for name in names}) > 1
        groups += [names] if in_several_scans else [[name] for name in names]
    return groups


def chosen_channels(result: Result, channels: str | Sequence[str] | None) -> list[str]:
    """The channels of a list, those of the process that a name belongs to, or those of the only process."""
    groups = processes(result)
    if channels is None and len(groups) == 1:
        return groups[0]
    if channels is None or isinstance(channels, str):
        name, _ = style.chosen("channel", channels, result.channels)
        return next(group for group in groups if name in group)
    if not len(channels):
        raise InputError("the list of channels to draw is empty")
    return [style.chosen("channel", name, result.channels)[0] for name in dict.fromkeys(channels)]


def measured_view(result: Result, names: Sequence[str]) -> View:
    """The measured values of these channels, with their fitted curves."""
    channels = {name: result.channels[name] for name in names}
    quantities = [quantity_of(channel, result.units, "Cross section") for channel in channels.values()]
    if len(set(quantities)) > 1:
        raise InputError(
            f"the channels {', '.join(map(repr, names))} differ in their observables, "
            "so they cannot share a panel"
        )
    titles = dict.fromkeys(style.label_text(name, channel.label) for name, channel in channels.items())
    if len(names) == 1:
        series = [Series("Data", channels[names[0]], result.curves.get(names[0]))]
    else:
        series = _told_apart(result, names)
    return View(result, ", ".join(titles), quantities[0], series)


def _told_apart(result: Result, names: Sequence[str]) -> list[Series]:
    """Each channel with a colour and a marker of its own, under the name of its scan if that is enough."""
    channels = [result.channels[name] for name in names]
    one_in_each_scan = len({channel.scan for channel in channels}) == len(channels)
    own_looks = {(channel.style.get("color"), channel.style.get("marker")) for channel in channels}
    series = []
    for name, channel, color, marker in zip(names, channels, cycle(style.COLORS), cycle(_MARKERS)):
        usual = {"color": color, "marker": marker}
        # Channels of one process may all ask for the same look, and would then be hard to tell apart.
        looks = {**usual, **channel.style} if len(own_looks) == len(names) else {**channel.style, **usual}
        legend = style.label_text(channel.scan if one_in_each_scan else name)
        series.append(Series(legend, replace(channel, style=looks), result.curves.get(name)))
    return series


def has_born_values(channel: ChannelResult) -> bool:
    """Whether radiation and spread were undone for any point of the channel."""
    return channel.born_cross_section is not None and bool(np.isfinite(channel.born_cross_section).any())


def born_view(result: Result, names: Sequence[str]) -> View:
    """The Born values of those of these channels that have any, with their Born terms."""
    measured = measured_view(result, names)
    series = [_born_series(it) for it in measured.series if has_born_values(it.points)]
    if not series:
        raise InputError(
            f"there are no Born cross sections for {', '.join(map(repr, names))}: "
            "they need a model with radiation or spread"
        )
    own = series[0].points.observable
    label = f"Born {own.label}" if own else "Born cross section"
    return View(
        result, measured.title, Observable(label, measured.quantity.unit), series, "Born term", measured
    )


def _born_series(measured: Series) -> Series:
    points, curve = measured.points, measured.curve
    assert points.born_cross_section is not None
    unknown = np.full(len(points.rows), np.nan)
    with np.errstate(all="ignore"):
        model = unknown if points.correction is None else points.model / points.correction
    error = unknown if points.born_error is None else points.born_error
    born_points = replace(points, cross_section=points.born_cross_section, error=error, model=model)
    if (sides := born_two_sides(points)) is not None:
        born_points = replace(born_points, error_down=sides[0], error_up=sides[1])
    if curve is None or curve.born is None:
        return Series(measured.name, born_points, None)
    return Series(measured.name, born_points, Curve(curve.energy, curve.born, np.zeros_like(curve.born), {}))
