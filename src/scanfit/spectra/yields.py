"""The best yields for given shapes. The problem is convex, and is solved for many spectra at once."""

import numpy as np

from scanfit.arrays import Array, Mask

_MOST_STEPS = 200
# Of the gain that Newton's step predicts. It must lie below the phantom count of a bin, or a yield
# that is only leaving a wall would seem to have arrived.
_TOLERANCE = 1e-10
# One step takes away at most this share of what a bin expects.
_LARGEST_FALL = 0.9
# Keeps a matrix regular if two shapes are the same.
_RIDGE = 1e-12


def expectation(yields: Array, shares: Array) -> Array:
    """(..., bins), from (..., components) and (..., components, bins)."""
    return (yields[..., None, :] @ shares)[..., 0, :]


def restricted(matrices: Array, kept: Mask) -> Array:
    """The matrices with the rows and columns that are not `kept` replaced by those of a unit matrix."""
    unit = np.eye(matrices.shape[-1])
    return np.where(
        kept[..., :, None] & kept[..., None, :], matrices * (1 + _RIDGE * unit) + 1e-30 * unit, unit
    )


def inverse_within(matrices: Array, kept: Mask) -> Array:
    """The inverse of the block that is `kept`, with zeros elsewhere."""
    inverse: Array = np.linalg.inv(restricted(matrices, kept)) * (kept[..., :, None] & kept[..., None, :])
    return inverse


def best_yields(
    shares: Array, counts: Array, floors: Array, start: Array, signals: Array
) -> tuple[Array, Array, Mask]:
    """Minimise −ln L = Σ (μ − n ln μ) in each spectrum.

    Parameters
    ----------
    shares : (spectra, components, bins)
    counts, floors : (spectra, bins)
        n, and what is added to μ in the logarithm.
    start : (spectra, components)
    signals : (spectra,)
        The value at which the first yield is held, or NaN if it is free.

    Returns
    -------
    yields : (spectra, components)
    cost : (spectra,)
        Infinite where the shapes have no value, or no yields keep μ positive.
    converged : (spectra,)
    """
    free = np.ones(start.shape, dtype=bool)
    free[:, 0] = np.isnan(signals)
    totals = shares.sum(axis=-1)
    with np.errstate(all="ignore"):
        yields = _allowed(shares, counts, floors, np.where(free, start, signals[:, None]), free)
        possible = (expectation(yields, shares) + floors).min(axis=-1) > 0
        converged = np.zeros(len(yields), dtype=bool)
        active = np.flatnonzero(possible)
        working = [shares, totals, counts, floors, free]
        if not possible.all():
            working = [it[active] for it in working]
        for _ in range(_MOST_STEPS):
            if not len(active):
                break
            step, gain = _newton_step(yields[active], *working)
            yields[active] += step
            going = gain > _TOLERANCE
            if not going.all():
                converged[active] = gain <= _TOLERANCE
                active, working = active[going], [it[going] for it in working]
        logarithms = np.log(expectation(yields, shares) + floors)
        cost = (totals * yields).sum(axis=-1) - np.einsum("sb,sb->s", counts, logarithms)
    return yields, np.where(possible & np.isfinite(cost), cost, np.inf), converged


def _newton_step(
    yields: Array, shares: Array, totals: Array, counts: Array, floors: Array, free: Array
) -> tuple[Array, Array]:
    relative = shares / (expectation(yields, shares) + floors)[:, None]
    force = ((relative @ counts[..., None])[..., 0] - totals) * free
    # Bins of negative weight are left out of the curvature, so that the step goes downhill.
    curvature = (relative * np.maximum(counts, 0)[:, None]) @ relative.swapaxes(1, 2)
    step = np.linalg.solve(restricted(curvature, free.astype(bool)), force[..., None])[..., 0].astype(float)
    fall = -expectation(step, relative).min(axis=-1)
    length = _LARGEST_FALL / np.maximum(fall, _LARGEST_FALL)
    return step * length[:, None], (step * force).sum(axis=-1)


def _allowed(shares: Array, counts: Array, floors: Array, start: Array, free: Mask) -> Array:
    """`start`; or, where that makes a bin's expectation negative, a point on the way to safe yields."""
    expected = expectation(start, shares) + floors
    bad = np.flatnonzero(expected.min(axis=-1) <= 0)
    if not len(bad):
        return start
    shares, floors, expected = shares[bad], floors[bad], expected[bad]
    safe = np.where(
        free[bad], (np.abs(counts[bad]).sum(axis=-1, keepdims=True) + 1) / free.shape[1], start[bad]
    )
    deficit = -(safe[:, :1] * shares[:, 0] + floors) / shares[:, 1:].sum(axis=1)
    safe[:, 1:] += 2 * np.where(np.isfinite(deficit), deficit, 0).max(axis=-1, initial=0)[:, None]
    safely_expected = expectation(safe, shares) + floors
    needed = np.where(expected <= 0, expected / (expected - safely_expected), 0).max(axis=-1)
    start[bad] += np.clip(1.5 * needed + 1e-6, 0, 1)[:, None] * (safe - start[bad])
    return start
