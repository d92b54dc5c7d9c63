"""Each point's spectrum and fit, in bins that suit the eye."""

from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array
from scanfit.spectra.binned import Binned
from scanfit.spectra.fitting import Minimum
from scanfit.spectra.goodness import Goodness, local_weights, signed_deviance

_FEWEST_BINS, _MOST_BINS = 25, 128
# The highest bin of the signal should hold about this share of it; a bin is then 0.6 σ wide.
_PEAK_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class SpectrumView:
    """One point's spectrum. `edges` is (bins + 1,); the other arrays are (bins,), in events.

    `errors` is √Σw². `background` is the sum of `backgrounds`, which is (backgrounds, bins). A pull is
    the signed root of the bin's Poisson deviance, which stays meaningful in a bin with no events.
    """

    edges: Array
    data: Array
    errors: Array
    signal: Array
    background: Array
    backgrounds: Array
    pulls: Array
    goodness: Goodness


def view_of(minimum: Minimum, bins: Binned, unit: float, point: int, goodness: Goodness) -> SpectrumView:
    """`bins` are those before any merging. They and the yields count in `unit`s of weight."""
    row = point if len(bins.edges) > 1 else 0
    model, best = minimum.likelihood.model, minimum.best
    used = np.flatnonzero(bins.used[row])
    shares = model.shares(best.values[:, point : point + 1], np.array([[point]]), bins)[0, 0][:, used]
    starts = np.arange(0, len(used), _bins_to_join(len(used), shares[0].max()))
    data, squares, parts = (
        np.add.reduceat(it, starts, axis=-1)
        for it in (bins.weights[point, used], bins.squared_weights[point, used], shares)
    )
    parts = parts * best.yields[0, point, :, None]
    local = local_weights(data, squares, bins.typical_weights()[1][point])
    return SpectrumView(
        edges=bins.edges[row, [*used[starts], used[-1] + 1]],
        data=unit * data,
        errors=unit * np.sqrt(squares),
        signal=unit * parts[0],
        background=unit * parts[1:].sum(axis=0),
        backgrounds=unit * parts[1:],
        pulls=signed_deviance(data / local, parts.sum(axis=0) / local),
        goodness=goodness,
    )


def _bins_to_join(count: int, peak_share: float) -> int:
    """A divisor of `count` if one is near the best number, so that even bins stay even."""
    wanted = np.clip(_PEAK_SHARE / max(peak_share, 1e-300), count / _MOST_BINS, count / _FEWEST_BINS)
    wanted = max(float(np.nan_to_num(wanted)), 1.0)
    near = [it for it in range(int(np.ceil(wanted / 1.5)), int(wanted * 1.5) + 1) if count % it == 0]
    return min(near, key=lambda it: abs(it - wanted), default=round(wanted))
