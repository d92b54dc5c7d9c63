"""How ROOT stores one number, and reading a branch that holds nothing but numbers.

Float16_t and Double32_t are packed as a note such as `[0,4,16]` says: a minimum, a maximum and a number of
bits. uproot misses the note when a dimension such as `[n]` stands before it, so they are unpacked here.
"""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scanfit.errors import InputError
from scanfit.readers.root.trees.stored import MisreadError, Shape, Stored, fixed_sizes, flattened

# ROOT's own limits and defaults, from the documentation of TBufferFile::WriteFloat16 and WriteDouble32.
_FEWEST_BITS, _MOST_BITS = 2, 32
_MOST_MANTISSA_BITS = 14
_FLOAT16_MANTISSA_BITS = 12
_FLOAT32_MANTISSA_BITS = 23

_RANGE_NOTE = re.compile(r"\[([^\[\],]*),([^\[\],]*)(?:,([^\[\]]*))?\]")
_MULTIPLES_OF_PI = {"pi": 1.0, "2pi": 2.0, "2*pi": 2.0, "twopi": 2.0, "pi/2": 0.5, "pi/4": 0.25}
_SHORT_FLOAT = np.dtype([("exponent", "u1"), ("mantissa", ">u2")])


@dataclass(frozen=True)
class Encoding:
    """A number that is stored as it is. `on_file` is the type of its bytes."""

    on_file: np.dtype[Any]
    name: str = "number"

    def decode(self, raw: NDArray[Any]) -> NDArray[Any]:
        """The numbers that these stored values stand for."""
        return raw.astype(self.on_file.newbyteorder("="), copy=False)


@dataclass(frozen=True, kw_only=True)
class _InRange(Encoding):
    """A whole number of steps above the minimum."""

    minimum: float
    steps_per_unit: float
    in_memory: type

    def decode(self, raw: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(raw / self.steps_per_unit + self.minimum, dtype=self.in_memory)


@dataclass(frozen=True, kw_only=True)
class _ShortFloat(Encoding):
    """A float's exponent, and then its sign and the first bits of its mantissa."""

    bits: int

    def decode(self, raw: NDArray[Any]) -> NDArray[Any]:
        exponent, mantissa = raw["exponent"].astype(np.uint32), raw["mantissa"].astype(np.uint32)
        sign_bit = 1 << (self.bits + 1)
        fraction = (mantissa & (sign_bit - 1)) << (_FLOAT32_MANTISSA_BITS - self.bits)
        size = (exponent << _FLOAT32_MANTISSA_BITS | fraction).view(np.float32)
        return np.where(mantissa & sign_bit, -size, size)


def packed_encoding(title: str, *, is_float16: bool) -> Encoding:
    """The encoding of a Float16_t or a Double32_t.

    Parameters
    ----------
    title
        The title of its leaf, or the comment after its declaration in a class.
    is_float16
        True for a Float16_t, and False for a Double32_t.
    """
    minimum, maximum, bits = _range_in(title)
    kind = "Float16_t" if is_float16 else "Double32_t"
    if minimum < maximum:
        steps = min(2**bits, 2**_MOST_BITS - 1)
        return _InRange(
            np.dtype(">u4"),
            f"{kind} with a range",
            minimum=minimum,
            steps_per_unit=steps / (maximum - minimum),
            in_memory=np.float32 if is_float16 else np.float64,
        )
    if bits <= _MOST_MANTISSA_BITS:
        return _ShortFloat(_SHORT_FLOAT, f"{kind} with few bits", bits=bits)
    if minimum != 0:
        raise InputError(f"the range in {title!r} does not end above its start")
    if is_float16:
        return _ShortFloat(_SHORT_FLOAT, kind, bits=_FLOAT16_MANTISSA_BITS)
    return Encoding(np.dtype(">f4"), kind)


def _range_in(title: str) -> tuple[float, float, int]:
    """The minimum, the maximum and the number of bits. Without a note, the range is empty."""
    # ROOT looks into the first two pairs of brackets only. The first may be a dimension.
    brackets = re.findall(r"\[[^\]]*\]", title)[:2]
    note = next(filter(None, map(_RANGE_NOTE.fullmatch, brackets)), None)
    if note is None:
        return 0.0, 0.0, _MOST_BITS
    try:
        minimum, maximum, bits = _limit(note[1]), _limit(note[2]), int(note[3] or _MOST_BITS)
    except ValueError:
        raise InputError(f"the range {note[0]} is not made of plain numbers or multiples of pi") from None
    return minimum, maximum, bits if _FEWEST_BITS <= bits <= _MOST_BITS else _MOST_BITS


def _limit(text: str) -> float:
    text = text.lower().replace(" ", "")
    if (multiple := _MULTIPLES_OF_PI.get(text.lstrip("+-"))) is not None:
        return (-multiple if text.startswith("-") else multiple) * math.pi
    return float(text)


def read_numbers(
    branch: Any, encoding: Encoding, shape: Shape, start: int, stop: int, header_bytes: int = 0
) -> Stored:
    """Read a branch that holds only numbers of one kind.

    Parameters
    ----------
    branch
        The uproot branch.
    encoding, shape
        What each entry holds. Only the first dimension may vary.
    start, stop
        The first entry to read, and the one after the last.
    header_bytes
        The number of bytes that stand before the numbers of each entry, where their number varies.
    """
    import uproot

    # A type with fields travels as bytes, since Awkward Array would take it apart.
    on_file = encoding.on_file
    carrier, width = (np.dtype("u1"), (on_file.itemsize,)) if on_file.names else (on_file, ())
    row = uproot.AsDtype(np.dtype((carrier, (*fixed_sizes(shape), *width))))
    if None in shape:
        lists = uproot.AsJagged(row, header_bytes=header_bytes)
        array = branch.array(lists, entry_start=start, entry_stop=stop, library="ak")
        stored = flattened(array, (*shape, *width), stop - start)
        raw, dimensions = stored.content, stored.dimensions[: len(shape)]
    else:
        raw, dimensions = read_rows(branch, row, start, stop).reshape(-1), fixed_sizes(shape)
    return Stored(encoding.decode(raw.view(on_file) if width else raw), dimensions)


def read_rows(branch: Any, interpretation: Any, start: int, stop: int) -> NDArray[Any]:
    """The entries of a branch in which all have the same size, as a NumPy array (entries, ...)."""
    rows: NDArray[Any] = branch.array(interpretation, entry_start=start, entry_stop=stop, library="np")
    if len(rows) != stop - start:
        raise MisreadError
    return rows
