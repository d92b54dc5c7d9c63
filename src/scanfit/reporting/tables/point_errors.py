"""Each point's error by source and by kind, on each side of the value."""

from collections.abc import Mapping

import numpy as np

from scanfit.arrays import Array
from scanfit.reporting.tables.kinds import kinds_in
from scanfit.results.contents import two_sides
from scanfit.results.fit import Result

# The sources that hold the error of a channel's own observations. Only they can have two sides.
_OWN_SOURCES = ("events", "cross_section", "spectrum")

Errors = dict[str, Array]  # each of the shape (2, points): down and up, both positive


def on_both_sides(error: Array) -> Array:
    """A symmetric error (points,) as (2, points)."""
    return np.array([error, error])


def errors_by_source(result: Result, name: str) -> Errors:
    """The errors of the measured values of the channel `name`. On each side they add up to the total."""
    channel = result.channels[name]
    errors = {source: on_both_sides(it.error) for source, it in channel.uncertainties.items()}
    if (sides := two_sides(channel)) is None:
        return errors
    own = [f"{name}.{source}" for source in _OWN_SOURCES if f"{name}.{source}" in errors]
    own_variance = sum((errors[source] ** 2 for source in own), np.zeros((2, len(channel.rows))))
    excess = sides**2 - channel.error**2
    growth = np.divide(excess, own_variance, out=np.zeros_like(excess), where=own_variance > 0)
    return errors | {source: errors[source] * np.sqrt(np.maximum(1 + growth, 0)) for source in own}


def errors_by_kind(by_source: Mapping[str, Array], sources: Mapping[str, str]) -> dict[str, Array]:
    """The errors of each kind of source, added in quadrature. They keep their shape."""
    kinds = {source: sources[source] for source in by_source}
    return {
        kind: np.sqrt(sum(error**2 for source, error in by_source.items() if kinds[source] == kind))
        for kind in kinds_in(kinds)
    }
