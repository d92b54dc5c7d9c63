"""A channel's data, fit and pulls as histograms that can be laid over one another."""

from typing import Any

import hist
import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, nearest
from scanfit.results.fit import Result
from scanfit.results.labels import with_unit
from scanfit.results.points import Observable

_SAME_ENERGY = 1e-11  # relative; energies that differ by rounding alone leave no room for an edge
_LONE_HALF_WIDTH = 1e-3  # relative; the bin of a single energy needs some width


def channel_histograms(result: Result, channel: str) -> "dict[str, hist.Hist[Any]]":
    """A channel as histograms with one bin a point, in order of energy.

    Parameters
    ----------
    result
        The result of a fit.
    channel
        The name of the channel.

    Returns
    -------
    dict
        The histograms `data`, `fit` and `pull`. A pull that means nothing is NaN.
    """
    if channel not in result.channels:
        raise InputError(f"there is no channel {channel!r}{nearest(channel, result.channels)}")
    points = result.channels[channel]
    order = np.argsort(points.energy, kind="stable")
    edges = bin_edges(points.energy[order])
    axis = hist.axis.Variable(edges, name="energy", label=f"W [{result.units.energy}]")
    quantity = points.observable or Observable("Cross section", result.units.cross_section)
    exact = np.zeros(len(order))
    cross_section = with_unit(quantity.label, quantity.unit)
    histograms = {}
    for name, label, values, errors in (
        ("data", cross_section, points.cross_section, points.error),
        ("fit", cross_section, points.model, exact),
        ("pull", "Pull", points.pull, exact),
    ):
        histograms[name] = hist.Hist(axis, storage=hist.storage.Weight(), name=name, label=label)
        histograms[name][...] = np.column_stack([values[order], errors[order] ** 2])
    return histograms


def bin_edges(rising: Array) -> Array:
    """Edges half-way between neighbours. Points at one energy share their interval equally.

    Parameters
    ----------
    rising
        (n,) The energies, in rising order.

    Returns
    -------
    Array
        (n + 1,) The edges, strictly rising.
    """
    first = np.flatnonzero(np.diff(rising, prepend=-np.inf) > _SAME_ENERGY * np.abs(rising))
    centres = rising[first]
    if len(centres) == 1:
        bounds = centres[0] + np.array([-1, 1]) * (_LONE_HALF_WIDTH * abs(centres[0]) or 1.0)
    else:
        middles = (centres[1:] + centres[:-1]) / 2
        bounds = np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
    edges: Array = np.interp(np.arange(len(rising) + 1), [*first, len(rising)], bounds)
    return edges
