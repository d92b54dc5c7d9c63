"""Numbers rounded as the Particle Data Group rounds them."""

import math
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal

UNDEFINED = "n/a"
_EXACT = Context(prec=700, rounding=ROUND_HALF_UP)  # room for every digit of any float


def plain(value: float, digits: int = 10) -> str:
    """A number that has no error to set its precision."""
    return UNDEFINED if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def fixed(value: float, decimals: int, *, signed: bool = False) -> str:
    """A number of order one, such as a χ² or a pull."""
    if not abs(value) < 1e7:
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
        place = exact.adjusted() - (leading < 355)
        size = _decimal(max(abs(value), error) if math.isfinite(value) else error).adjusted()
        return cls(place, size if size < -3 or place > 2 else 0)

    @classmethod
    def to_digits(cls, value: float, digits: int) -> "Rounding":
        """For a number without an error, in a column where all should have as many digits."""
        return cls(_decimal(value).adjusted() + 1 - digits if 1e-4 < abs(value) < 1e6 else None)

    def value(self, value: float) -> str:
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

    def _written(self, number: float, place: int) -> str:
        rounded = _decimal(number).quantize(Decimal(1).scaleb(place), context=_EXACT)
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
