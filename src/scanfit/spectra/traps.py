"""Places where the slope of the cost does not point to its minimum, and the way out of them.

- A width that enters only as its square has no slope at 0, so it stays on a limit there.
- A background that ends below some events, as an argus can, is not drawn towards them.
"""

import numpy as np

from scanfit.arrays import Mask
from scanfit.spectra.descent import descend
from scanfit.spectra.likelihood import Likelihood, Trial

# The moves that are tried to either side, in scales.
_MOVES = np.array([0.01, 0.03, 0.1, 0.3, 1.0, 3.0])
# Each escape frees one parameter; an end point may need a second one to pass the last event.
_MOST_ESCAPES = 4


def out_of_traps(likelihood: Likelihood, best: Trial, tolerance: float) -> Trial:
    """Go on with the descent that led to `best`, if a place beside a trap is better."""
    for _ in range(_MOST_ESCAPES):
        if not np.isfinite(best.cost[0]) or not (trapped := _trapped(likelihood, best)).any():
            break
        beside = [_best_move(likelihood, best, int(place)) for place in np.flatnonzero(trapped)]
        moved, _ = descend(likelihood, min(beside, key=lambda trial: trial.cost[0]), tolerance)
        if not moved.cost[0] < best.cost[0] - tolerance:
            break
        best = moved
    return best


def _trapped(likelihood: Likelihood, best: Trial) -> Mask:
    """(parameters,): those that may be in a trap."""
    model, values = likelihood.model, best.values[0]
    free = likelihood.free[0].any(axis=0) & likelihood.shared
    at_limit = ((values <= model.lower) | (values >= model.upper)).any(axis=0)
    backgrounds = model.shares(best.values, likelihood.points, likelihood.bins)[0, :, 1:]
    without_background = ~backgrounds.any(axis=1)  # (points, bins)
    ends_early = (without_background & (likelihood.bins.weights > 0)).any()
    of_background = model.uses[1:].any(axis=0)
    trapped: Mask = free & (at_limit | (ends_early & of_background))
    return trapped


def _best_move(likelihood: Likelihood, best: Trial, place: int) -> Trial:
    """The best trial that differs from `best` in one parameter, or `best` itself."""
    model, steps = likelihood.model, likelihood.scales[place] * _MOVES
    moves = np.concatenate([[0], steps, -steps])
    values = best.values + moves[:, None, None] * np.eye(len(model.parameters))[place]
    copies = likelihood.take(np.zeros(len(moves), dtype=np.intp))
    trials = copies.trial(np.clip(values, model.lower, model.upper))
    return trials.take(np.argmin(np.nan_to_num(trials.cost, nan=np.inf), keepdims=True))
