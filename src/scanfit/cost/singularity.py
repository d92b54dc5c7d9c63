"""Names the input that leaves V without an inverse."""

import numpy as np

from scanfit.arrays import Array, Indices
from scanfit.cost.covariance import Covariance
from scanfit.measurement.layout import Layout

# A point takes part in the combination with no error if it has this share of the largest weight in it.
INVOLVED = 1e-3


def explain_singularity(layout: Layout, shifts: Array) -> str:
    """Why V is singular, for the `shifts` (points, shifts) that it is made of."""
    cells = np.flatnonzero(layout.used)
    errors = np.linalg.norm(shifts, axis=1)
    if not errors.all():
        cell = cells[np.argmin(errors)]
        return (
            f"{_own_key(layout, cell)}: {layout.describe(cell)} has no uncertainty at all, "
            "so the covariance is not positive definite; give it an error or a covariance"
        )
    nothing: Indices = np.zeros(0, dtype=np.intp)
    scaled = shifts / errors[:, None]
    correlation = Covariance(layout.sites, layout.index.local_count, scaled, nothing).dense(scaled[:, :0])
    weights = np.abs(np.linalg.eigh(correlation)[1][:, 0])
    involved = np.flatnonzero(weights > INVOLVED * weights.max())
    keys = dict.fromkeys(_own_key(layout, cell) for cell in cells[involved])
    sources = ", ".join(layout.index.by_source(shifts[involved]))
    return (
        f"{' and '.join(keys)}: the covariance is not positive definite, because the uncertainties there "
        f"({sources}) are fully correlated and leave a combination of points with no error. "
        "Each point needs an error of its own; note that the error of a single number is common to all points"
    )


def _own_key(layout: Layout, cell: int) -> str:
    name = layout.channel_of(cell)
    return f"channels.{name}.{'events' if layout.channels[name].observes_events else 'cross_section'}"
