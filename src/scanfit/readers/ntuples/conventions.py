"""TTreeFormula's arithmetic, where it is not the ordinary one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from scanfit.expressions.functions import FUNCTIONS, Operation

# ROOT casts to integers of 64 bits, and the processor takes the size of a shift modulo 64.
_HIGHEST_BIT = np.uint64(63)
_TWO_TO_63 = 2.0**63
# TTreeFormula's exp keeps its argument within ±700, and gives 0 below that.
_LARGEST_EXPONENT = 700
# TMath::Gaus gives 0 beyond this many widths, and a huge number for a width of 0.
_GAUS_REACH = 39
_GAUS_WITHOUT_WIDTH = 1e30


@dataclass(frozen=True)
class Hazard:
    """Something undefined that a formula does in some entries: `what`, and then the `outcome`."""

    what: str
    outcome: str
    is_nan: bool = False
    is_fatal: bool = False


def nan_hazard(what: str) -> Hazard:
    """The hazard of a NaN. `what` says where it comes from."""
    return Hazard(what, "as in ROOT, a NaN fails every comparison but != and is itself true", is_nan=True)


OUT_OF_RANGE = Hazard(
    "reads outside an array (through a computed index, or a loop over arrays of different lengths)",
    "as in ROOT, the result is then NaN, so that a cut passes whatever else it demands. "
    "Test the index or the lengths first, as in i >= 0 && i < Length$(p) && p[i] > 1",
    is_nan=True,
)


def bad_index_hazard(name: str) -> Hazard:
    """The hazard of an index at which ROOT reads something else than the array `name`."""
    return Hazard(
        f"reads {name!r} at a negative index, or past the end of an inner vector",
        "ROOT would use an unrelated value. Test first, as in i >= 0 && p[i] > 1 "
        "or Length$(v[0]) > 1 && v[0][1] > 1",
        is_fatal=True,
    )


@dataclass(frozen=True)
class Convention:
    """How ROOT computes a function. Wherever `undefined` holds, its value hides the `hazard`."""

    compute: Operation
    undefined: Callable[..., Any] | None = None
    hazard: Hazard | None = None


def _replaced(compute: Operation, undefined: Operation, what: str, value: float = 0.0) -> Convention:
    """A function that ROOT gives a fixed `value` wherever it is undefined."""
    return Convention(
        lambda *values: np.where(undefined(*values), value, compute(*values)),
        undefined,
        Hazard(what, f"as in ROOT, that gives {value:g}"),
    )


def _signed(x: Any) -> Any:
    """A cast to a 64-bit integer. What does not fit becomes the lowest one, as on x86."""
    return np.where(np.abs(x) < _TWO_TO_63, x, -_TWO_TO_63).astype(np.int64)


def _unsigned(x: Any) -> Any:
    """A cast to an unsigned 64-bit integer, as on x86: the highest bit is handled apart."""
    high = x >= _TWO_TO_63
    low_bits = _signed(np.where(high, x - _TWO_TO_63, x)).astype(np.uint64)
    return low_bits ^ (np.asarray(high, dtype=np.uint64) << _HIGHEST_BIT)


def _on_bits(operation: Operation) -> Convention:
    return Convention(lambda x, y: operation(_unsigned(x), _unsigned(y)).astype(np.float64))


def _gaus(x: Any, mean: Any, sigma: Any, normalised: Any) -> Any:
    ordinary = FUNCTIONS["TMath::Gaus"].compute(x, mean, sigma, normalised)
    return np.where(np.abs((x - mean) / sigma) > _GAUS_REACH, 0.0, ordinary)


def _exp(x: Any) -> Any:
    return np.where(x < -_LARGEST_EXPONENT, 0.0, np.exp(np.minimum(x, _LARGEST_EXPONENT)))


def _atan2(y: Any, x: Any) -> Any:
    on_axis = np.where(y == 0, 0.0, np.where(y > 0, math.pi / 2, -math.pi / 2))
    return np.where(x == 0, on_axis, np.arctan2(y, x))


def _beyond_one(x: Any) -> Any:
    return np.abs(x) > 1


CONVENTIONS = {
    "/": _replaced(np.divide, lambda x, y: y == 0, "divides by zero"),
    "%": Convention(
        lambda x, y: np.fmod(_signed(x), _signed(y)).astype(np.float64),
        lambda x, y: np.abs(y) < 1,
        Hazard("takes a remainder (%) by zero", "that has no value, and would crash ROOT", is_fatal=True),
    ),
    "&": _on_bits(np.bitwise_and),
    "|": _on_bits(np.bitwise_or),
    "<<": _on_bits(lambda x, y: x << (y & _HIGHEST_BIT)),
    ">>": _on_bits(lambda x, y: x >> (y & _HIGHEST_BIT)),
    "sqrt": Convention(
        lambda x: np.sqrt(np.abs(x)),
        lambda x: x < 0,
        Hazard("takes the sqrt of a negative number", "as in ROOT, the sign is dropped"),
    ),
    "log": _replaced(np.log, lambda x: ~(x > 0), "takes the log of a number that is not positive"),
    "log10": _replaced(np.log10, lambda x: ~(x > 0), "takes the log10 of a number that is not positive"),
    "asin": _replaced(np.arcsin, _beyond_one, "takes the asin of a number beyond ±1"),
    "acos": _replaced(np.arccos, _beyond_one, "takes the acos of a number beyond ±1"),
    "atanh": _replaced(np.arctanh, _beyond_one, "takes the atanh of a number beyond ±1"),
    "acosh": _replaced(np.arccosh, lambda x: x < 1, "takes the acosh of a number below 1"),
    "exp": Convention(_exp),
    "sign": Convention(lambda x: np.where(x < 0, -1.0, 1.0)),
    "int": Convention(lambda x: _signed(x).astype(np.float64)),
    # These differ only in which argument wins against a NaN.
    "min": Convention(lambda x, y: np.where(y < x, y, x)),
    "max": Convention(lambda x, y: np.where(x < y, y, x)),
    "fmin": Convention(np.fmin),
    "fmax": Convention(np.fmax),
    "TMath::Min": Convention(lambda x, y: np.where(x <= y, x, y)),
    "TMath::Max": Convention(lambda x, y: np.where(x >= y, x, y)),
    "atan2": Convention(_atan2),
    "TMath::ATan2": Convention(_atan2),
    "TMath::Gaus": _replaced(
        _gaus,
        lambda x, mean, sigma, normalised: sigma == 0,
        "calls TMath::Gaus with a width of 0",
        _GAUS_WITHOUT_WIDTH,
    ),
    "TMath::Prob": _replaced(
        FUNCTIONS["TMath::Prob"].compute,
        lambda chi2, ndf: (chi2 < 0) | (ndf < 1),
        "calls TMath::Prob with a negative χ² or no degree of freedom",
    ),
    "TMath::Gamma": _replaced(
        FUNCTIONS["TMath::Gamma"].compute,
        lambda x: (x <= 0) & (x == np.floor(x)),
        "calls TMath::Gamma at a pole",
        math.inf,
    ),
    "TMath::Log2": Convention(lambda x: np.log(x) / math.log(2)),
}
