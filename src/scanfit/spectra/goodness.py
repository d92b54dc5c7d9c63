"""How well each point's spectrum is described."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from scanfit.arrays import Array

# Neighbouring bins are joined until they expect this many events, where the deviance follows χ² well.
_LEAST_EXPECTED = 8.0
# More groups than this would only dilute a misfit.
_MOST_GROUPS = 40


@dataclass(frozen=True)
class Goodness:
    """The Poisson deviance of a spectrum. With too few events for a test, `ndf` is 0 and `p_value` is 1."""

    chi2: float
    ndf: float
    p_value: float


def signed_deviance(observed: Array, expected: Array) -> Array:
    """The root of each bin's Poisson deviance, with the sign of the excess."""
    expected = np.maximum(expected, 1e-300)
    counted = np.maximum(observed, 0)
    # A negative sum of weights has no Poisson probability; the part below 0 is taken as Gaussian.
    deviance = 2 * special.kl_div(counted, expected) + (observed - counted) ** 2 / np.maximum(expected, 1)
    pulls: Array = np.sign(observed - expected) * np.sqrt(np.maximum(deviance, 0))
    return pulls


def local_weights(weights: Array, squares: Array, typical: float) -> Array:
    """Σw²/Σw in each bin, drawn towards the `typical` weight where a bin has few events."""
    few = 3 * typical
    return (squares + few * typical) / (np.maximum(weights, 0) + few)


def goodness_of(weights: Array, squares: Array, expected: Array, slopes: Array, typical: float) -> Goodness:
    """Test one spectrum. `slopes`, (fitted, bins), are those of `expected` by what only this point fits."""
    expected = np.maximum(expected, 0)
    starts = _group_starts(expected, max(_LEAST_EXPECTED * typical, expected.sum() / _MOST_GROUPS))
    if len(starts) < 2:
        return Goodness(0.0, 0.0, 1.0)
    seen, seen_squares, predicted, grouped = (
        np.add.reduceat(it, starts, axis=-1) for it in (weights, squares, expected, slopes)
    )
    local = local_weights(seen, seen_squares, typical)
    chi2 = float((signed_deviance(seen / local, predicted / local) ** 2).sum())
    # The fit saw finer bins than the test. So a fitted number takes away less than one degree of
    # freedom: only the share of its information that the groups keep.
    fine = (slopes / np.maximum(expected, 1e-9 * typical)) @ slopes.T
    sizes = np.sqrt(np.maximum(np.diag(fine), 1e-300))
    fine, coarse = (it / np.outer(sizes, sizes) for it in (fine, (grouped / predicted) @ grouped.T))
    ndf = len(starts) - float(np.trace(np.linalg.pinv(fine, hermitian=True) @ coarse))
    if ndf < 0.5:
        return Goodness(0.0, 0.0, 1.0)
    # Williams's correction: at low counts, the mean of the deviance lies a little above ndf.
    chi2 /= 1 + float(np.mean(local / predicted)) / 6
    return Goodness(chi2, ndf, float(special.chdtrc(ndf, chi2)))


def _group_starts(expected: Array, least: float) -> list[int]:
    starts, filled = [0], 0.0
    for place, amount in enumerate(expected.tolist(), 1):
        filled += amount
        if filled >= least:
            starts.append(place)
            filled = 0.0
    return starts[:-1]  # what is left over joins the last group
