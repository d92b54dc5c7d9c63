"""Numbers rounded as the Particle Data Group rounds them."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_HALF_UP, Context, Decimal

UNDEFINED = "n/a"
_EXACT = Context(prec=700, rounding=ROUND_HALF_UP)  # room for every digit of any float
_TWO_DIGITS_BELOW = 355  # the PDG's rule, for the first three digits of an error
# A power of ten is written for numbers below 10**-3, and where over two zeros would only fill places.
_SMALLEST_PLAIN_POWER, _MOST_FILLING_ZEROS = -3, 2
_PLAIN_RANGE = (1e-4, 1e6)  # of a number without an error; outside it, digits are hard to count
_LARGEST_FIXED = 1e7  # from here on, the decimals of a χ² mean nothing
_LIMIT_DIGITS = 6  # of an upper limit whose parameter has no error


def plain(value: float, digits: int = 10) -> str:
    """A number that has no error to set its precision."""
    return UNDEFINED if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def fixed(value: float, decimals: int, *, signed: bool = False) -> str:
    """A number of order one, such as a χ² or a pull."""
    if not abs(value) < _LARGEST_FIXED:
        return plain(value, 3)
    return f"{value:{'+' * signed}z.{decimals}f}"


@dataclass(frozen=True)
class Rounding:
    """How to write a value and all its errors: down to the digit 10**place, in units of 10**exponent."""

    place: int | None  # None without an error
    exponent: int = 0

    @classmethod
    def of(cls, value: float, error: float) -> "Rounding":
        """Two digits of an error that starts with 100 to 354, and one from 355 to 949.

        From 950 on the error rounds up to 1000, and keeps two digits.
        """
        if not 0 < error < math.inf:
            return cls(None)
        exact = _decimal(error)
        leading = int(exact.scaleb(2 - exact.adjusted(), _EXACT))
        place = exact.adjusted() - (leading < _TWO_DIGITS_BELOW)
        size = _decimal(max(abs(value), error) if math.isfinite(value) else error).adjusted()
        needs_power = size < _SMALLEST_PLAIN_POWER or place > _MOST_FILLING_ZEROS
        return cls(place, size if needs_power else 0)

    @classmethod
    def to_digits(cls, value: float, digits: int) -> "Rounding":
        """For a number without an error, in a column where all should have as many digits."""
        smallest, largest = _PLAIN_RANGE
        return cls(_decimal(value).adjusted() + 1 - digits if smallest < abs(value) < largest else None)

    def finer(self) -> "Rounding":
        """The same with one more digit."""
        return self if self.place is None else Rounding(self.place - 1, self.exponent)

    def value(self, value: float) -> str:
        """A value, rounded to the nearest digit."""
        if self.place is None or not math.isfinite(value):
            return plain(value)
        return self._written(value, self.place)

    def error(self, error: float) -> str:
        """Like `value`, but a part of an error that would round to nothing keeps its first digit."""
        if self.place is None or not math.isfinite(error):
            return plain(error, 2)
        first = _decimal(error).adjusted()
        vanishes = 0 < abs(error) < 0.5 * 10.0**self.place and first >= self.place - 2
        return self._written(error, first if vanishes else self.place)

    def upper_limit(self, limit: float) -> str:
        """Like `value`, but rounded up, so that it excludes no more than the data do.

        It keeps at least two digits, however large the error is.
        """
        if not math.isfinite(limit):
            return plain(limit)
        exact = _decimal(limit)
        if self.place is None:
            return plain(float(Context(_LIMIT_DIGITS, ROUND_CEILING).plus(exact)))
        return self._written(limit, min(self.place, exact.adjusted() - 1), ROUND_CEILING)

    def _written(self, number: float, place: int, direction: str = ROUND_HALF_UP) -> str:
        rounded = _decimal(number).quantize(Decimal(1).scaleb(place), direction, _EXACT)
        return f"{rounded.scaleb(-self.exponent, _EXACT):zf}" + (f"e{self.exponent}" if self.exponent else "")


def with_error(value: float, error: float) -> str:
    """`3096.901 ± 0.031`, or `(5.53 ± 0.12)e-6`."""
    rounding = Rounding.of(value, error)
    if not 0 < error < math.inf:
        return plain(value)
    text = f"{rounding.value(value)} ± {rounding.error(error)}"
    power = f"e{rounding.exponent}"
    return f"({text.replace(power, '')}){power}" if rounding.exponent else text


def _decimal(number: float) -> Decimal:
    # From the shortest form, so that 0.355 counts as 355 and not as 35499…
    return Decimal(repr(float(number)))
