"""Histograms, profiles and efficiencies, from their stored members and by ROOT's own rules."""

from dataclasses import replace
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, Warn, nearest
from scanfit.readers.binomial import binomial_variance
from scanfit.readers.reading import Reading

# Where a bin stops counting, by the type that it is stored in.
_CEILINGS = {"int8": 127, "int16": 32767, "int32": 2**31 - 1, "float32": 2**24}
_SPREAD, _SPREAD_OF_INTEGERS, _GAUSSIAN_WEIGHTS = 1, 2, 3  # TProfile's EErrorType
_IS_BAYESIAN = 1 << 14
# SetBinError(sqrt(N)) stores N only to rounding.
_DOUBLE_PRECISION = 1e-14
# A TH1F rounds its contents to about seven digits, but not its squared weights.
_SINGLE_PRECISION = 1e-6
# A whole number up to this may be the weight of one event. A larger one is surely a count.
_MOST_FOR_ONE_WEIGHT = 10


def binning_of(thing: Any) -> Any:
    """The histogram that holds the axis."""
    return thing.member("fTotalHistogram") if thing.classname == "TEfficiency" else thing


def labels_of(histogram: Any) -> list[tuple[int, str]]:
    """The labelled bins, in order. The stored list is in the order in which the labels were set."""
    labels = histogram.member("fXaxis").member("fLabels") or []
    return sorted((int(label.member("@fUniqueID")), str(label)) for label in labels)


def edges_of(histogram: Any) -> Array:
    """The edges of the bins along x, with the shape (bins + 1,)."""
    return np.asarray(histogram.member("fXaxis").edges(), dtype=np.float64)


def contents_of(histogram: Any) -> Array:
    """Every stored cell, underflow and overflow included."""
    return np.array(_stored(histogram), dtype=np.float64)


def _stored(histogram: Any) -> Any:
    from uproot.models.TArray import Model_TArray

    buffer = histogram.member("fBuffer", none_if_missing=True)
    if buffer is not None and len(buffer) and buffer[0] > 0:
        raise InputError(
            f"its {buffer[0]:.0f} entries are still in the buffer of its automatic range, in no bin; "
            "give it a range, or call BufferEmpty(1) before writing it"
        )
    return np.asarray(histogram.base(Model_TArray)[0])


def read_binned(thing: Any, bin: int | str | None, warn: Warn) -> Reading:
    """The bins of a TH1, a TProfile or a TEfficiency, or the one that `bin` names."""
    histogram = binning_of(thing)
    size = histogram.member("fXaxis").member("fNbins")
    if len(_stored(histogram)) != size + 2:
        raise InputError(f"it is a {thing.classname} of more than one dimension, not one number a bin")
    number = None if bin is None else _bin_number(histogram, bin, size, warn)
    chosen = slice(1, -1) if number is None else slice(number, number + 1)
    single = number is not None
    if thing.classname in ("TEfficiency", "TProfile"):
        values, errors = _profile(thing) if thing.classname == "TProfile" else _efficiency(thing, warn)
        reading = Reading(values[chosen], errors[chosen], single, averages=thing.classname)
    else:
        reading = _histogram(thing, chosen, single, warn)
    if single:
        return reading
    edges = edges_of(histogram)
    return replace(reading, x=(edges[:-1] + edges[1:]) / 2, half_widths=np.diff(edges) / 2)


def _bin_number(histogram: Any, bin: int | str, size: int, warn: Warn) -> int:
    if isinstance(bin, str):
        labels = labels_of(histogram)
        numbers = [number for number, label in labels if label == bin]
        if not labels:
            raise InputError(f"its bins have no labels, so none is {bin!r}; give a number from 1 to {size}")
        if not numbers:
            raise InputError(f"no bin is labelled {bin!r}{nearest(bin, (label for _, label in labels))}")
        if len(numbers) > 1:
            raise InputError(
                f"bins {' and '.join(map(str, numbers))} are all labelled {bin!r}; give a number"
            )
        return numbers[0]
    if not 0 <= bin <= size + 1:
        raise InputError(f"it has no bin {bin}: ROOT numbers its bins from 1 to {size}")
    if bin in (0, size + 1):
        warn(f"bin {bin} is its {'overflow' if bin else 'underflow'}; ROOT numbers its bins from 1 to {size}")
    return bin


def _squared_weights(histogram: Any, member: str = "fSumw2") -> Array | None:
    stored = histogram.member(member, none_if_missing=True)
    return np.asarray(stored, dtype=np.float64) if stored is not None and len(stored) else None


def _histogram(histogram: Any, chosen: slice, single: bool, warn: Warn) -> Reading:
    stored = _stored(histogram)[chosen]
    values = stored.astype(np.float64)
    ceiling = _CEILINGS.get(stored.dtype.name)
    if ceiling in values:
        warn(f"a bin holds {ceiling}, where a {histogram.classname} stops counting; fill a TH1D instead")
    whole = bool(np.all(np.isfinite(values) & (values >= 0) & (values == np.round(values))))
    squares = _squared_weights(histogram)
    if squares is None:
        return Reading(values, None, single, counts=whole)
    squares = squares[chosen]
    filled_once = values.any() and np.allclose(squares, values**2, rtol=_SINGLE_PRECISION, atol=0)
    error_warning = None
    if filled_once and whole and values.max() > _MOST_FOR_ONE_WEIGHT:
        warn("its stored errors equal its contents, as after Fill(label, count) with a count as weight")
    elif filled_once and not whole and np.count_nonzero(values) > 1:
        error_warning = "its stored errors equal its contents, as after Fill(x, value); give `error`"
    counts = whole and np.allclose(squares, values, rtol=_DOUBLE_PRECISION, atol=0)
    return Reading(values, np.sqrt(squares), single, counts=counts, error_warning=error_warning)


def _efficiency(efficiency: Any, warn: Warn) -> tuple[Array, Array]:
    """passed / total and its binomial error, whichever interval the object is set to draw."""
    if efficiency.member("@fBits") & _IS_BAYESIAN:
        warn("it is set to a Bayesian estimate, but passed / total is used, which differs from GetEfficiency")
    histograms = [efficiency.member(name) for name in ("fPassedHistogram", "fTotalHistogram")]
    passed, total = map(contents_of, histograms)
    passed_squares, total_squares = (
        contents_of(it) if (squares := _squared_weights(it)) is None else squares for it in histograms
    )
    total = np.where(total == 0, np.nan, total)
    ratio = passed / total
    variance = binomial_variance(ratio, passed_squares, total, total_squares)
    return ratio, np.sqrt(np.maximum(variance, 0))


def _profile(profile: Any) -> tuple[Array, Array]:
    """The means, and the errors of the stored error mode. An empty bin is 0, as in ROOT."""
    weights = np.asarray(profile.member("fBinEntries"), dtype=np.float64)
    filled = weights != 0
    weights = np.where(filled, weights, 1)
    mean = contents_of(profile) / weights
    spread = np.sqrt(np.abs(np.asarray(profile.member("fSumw2")) / weights - mean**2))
    squares = _squared_weights(profile, "fBinSumw2")
    effective = weights if squares is None else weights**2 / np.where(filled, squares, 1)
    errors = {
        _SPREAD: spread,
        _SPREAD_OF_INTEGERS: np.where(spread == 0, 12**-0.5, spread) / np.sqrt(effective),
        _GAUSSIAN_WEIGHTS: 1 / np.sqrt(weights),
    }.get(profile.member("fErrorMode"), spread / np.sqrt(effective))
    return np.where(filled, mean, 0), np.where(filled, errors, 0)
