"""From yields back to cross sections: a division, or with cross-feed a small system at each point."""

from collections.abc import Iterable, Mapping

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.errors import InputError
from scanfit.measurement.layout import Layout
from scanfit.measurement.parts import CROSSFEED

# Beyond this condition number, solving for the cross sections would lose half of their digits.
WORST_CONDITION = 1e8


def tied_groups(feeds: Mapping[str, Iterable[str]]) -> list[list[str]]:
    """The groups of channels that cross-feed ties together; an untied channel is a group of one."""
    group = {name: {name} for name in feeds}
    for name, origins in feeds.items():
        for origin in origins:
            merged = group[name] | group[origin]
            group.update(dict.fromkeys(merged, merged))
    ordered = dict.fromkeys(tuple(name for name in feeds if name in members) for members in group.values())
    return [list(members) for members in ordered]


def groups_of(layout: Layout) -> list[list[str]]:
    """The `tied_groups` of a layout's channels."""
    return tied_groups(
        {
            name: [key.removeprefix(CROSSFEED) for key in channel.inputs if key.startswith(CROSSFEED)]
            for name, channel in layout.channels.items()
        }
    )


class Unfolding:
    """The inverse of `Response.change` at the quoted inputs."""

    def __init__(self, layout: Layout) -> None:
        inputs = layout.inputs
        self._divisor = inputs["luminosity"] / layout.divided_by * inputs["efficiency"] * inputs["factor"]
        self._systems = [_system(layout, group) for group in groups_of(layout) if len(group) > 1]

    def __call__(self, yields: Array) -> Array:
        """The σ that give these background-free yields; both are (cells, k)."""
        sigma = yields / self._divisor[:, None]
        for cells, matrices in self._systems:
            sigma[cells] = np.linalg.solve(matrices, sigma[cells])
        return sigma


def _system(layout: Layout, group: list[str]) -> tuple[Indices, Array]:
    """The group's cells as (points, channels), and each point's matrix with a unit diagonal."""
    inputs = layout.inputs
    cells = np.column_stack([np.arange(len(layout.site))[layout.cells[name]] for name in group])
    matrices = np.tile(np.eye(len(group)), (len(cells), 1, 1))
    balanced = matrices.copy()  # without the factors, whose units would distort the condition number
    for column, origin in enumerate(group):
        if CROSSFEED + origin in inputs:
            feed = inputs[CROSSFEED + origin][cells] / inputs["efficiency"][cells]
            balanced[:, :, column] += feed
            matrices[:, :, column] += feed * inputs["factor"][cells[:, [column]]] / inputs["factor"][cells]
    singular = np.flatnonzero(~(np.linalg.cond(balanced) < WORST_CONDITION))
    if len(singular):
        raise InputError(
            f"channels.{group[0]}.crossfeed: the efficiencies and cross-feed of {', '.join(group)} cannot "
            f"tell these channels apart (a singular matrix) for {layout.describe(cells[singular[0], 0])}"
        )
    return cells, matrices
