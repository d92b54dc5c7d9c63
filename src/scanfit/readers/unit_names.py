"""Units as files spell them: MEV, mub, pb^{-1}."""

import re

from scanfit.readers.text.cells import with_plain_powers
from scanfit.units import IN_INVERSE_NB, IN_MEV, IN_NB

_OURS = {name.casefold(): name for name in (*IN_MEV, *IN_NB, *IN_INVERSE_NB)}
_BRACKETED = re.compile(r"(.*?\S) ?\[([^\[\]]*)\]")
_PARENTHESISED = re.compile(r"(.*?\S) ?\(([^()]*)\)")
_AFTER_A_MARK = re.compile(r"(.*?\S) ?(?:[,/]| in ) ?(\S.*)")
_PREFIXES = {"milli": "m", "micro": "u", "mu": "u", "μ": "u", "nano": "n", "pico": "p", "femto": "f"}
_POWER_OF_TEN = re.compile(r"(?:times|[x×*])?(?:10\^|1e)\(?([+-]?[0-9]{1,2})\)?(?:times|cdot|[x×*·])?")
# Longer text is no name with a unit, and would make the patterns above slow.
_LONGEST_LABEL = 500


def _bare(spelling: str) -> str:
    """A unit in small letters, with no markup and no spaces, and with ^ for a power."""
    bare = re.sub(r"\\(?:mathrm|text|rm|,)|[\s${}\\~]", "", with_plain_powers(spelling)).casefold()
    return bare.replace("**", "^").replace("²", "^2").replace("⁻^2", "^-2").replace("\u2212", "-")


def split_power(spelling: str) -> tuple[float, str]:
    """The power of ten before a unit, and the rest of the unit.

    Examples
    --------
    >>> split_power("10**-3 NB")
    (0.001, 'nb')
    """
    bare = _bare(spelling)
    power = _POWER_OF_TEN.match(bare)
    return (10.0 ** int(power[1]), bare[power.end() :]) if power else (1.0, bare)


def has_power(text: str) -> bool:
    """Whether a name or a unit holds a power of ten."""
    return re.search(r"(?<![0-9.])(?:10\^\(?|1e)[+-]?[0-9]", _bare(text)) is not None


def declared_unit(spelling: str) -> str | None:
    """A unit that values can be held to: one of scanfit's, "%", or either with a power of ten before it."""
    scale, rest = split_power(spelling)
    if scale != 1:
        return spelling.strip() if not rest or own_unit(rest) else None
    return "%" if rest == "%" else own_unit(rest)


def own_unit(spelling: str) -> str | None:
    """scanfit's name for a unit, or None if it is not one of scanfit's."""
    bare = re.sub(r"(?<=ev)/c\^?2$", "", _bare(spelling))
    bare = re.sub(f"({'|'.join(_PREFIXES)})b", lambda it: f"{_PREFIXES[it[1]]}b", bare).replace("barn", "b")
    if inverse := re.fullmatch(r"/(\w+)|(\w+?)(?:\^?\(?-1\)?|⁻¹)", bare):
        bare = f"1/{inverse[1] or inverse[2]}"
    return _OURS.get(bare)


def unit_of_covariance(spelling: str) -> tuple[float, str] | None:
    """The power of ten and the unit that is squared in a covariance's unit, or None if it is not known.

    Tables often leave the square out, so "nb" means the same as "nb^2". The unit may also be "%".

    Examples
    --------
    >>> unit_of_covariance("10^{-3} NB**2")
    (0.001, 'nb')
    """
    scale, bare = split_power(spelling)
    if inverse := re.fullmatch(r"(\w+?)\^?\(?-2\)?", bare):
        bare = f"1/{inverse[1]}"
    elif square := re.fullmatch(r"\((.+)\)\^?2|(.+?)(?:\^?2|squared)|(.+)(?:[*x×·.]|times|cdot)\3", bare):
        bare = square[1] or square[2] or square[3]
    unit = "%" if bare in ("%", "pct", "percent") else own_unit(bare)
    return None if unit is None else (scale, unit)


def split_unit(label: str) -> tuple[str, str | None]:
    """The name and the unit in "W [MeV]" or "W (MeV)". Parentheses count only around a known unit."""
    if len(label) <= _LONGEST_LABEL:
        if bracketed := _BRACKETED.fullmatch(label):
            return bracketed[1], bracketed[2]
        if (found := _PARENTHESISED.fullmatch(label)) and declared_unit(found[2]):
            return found[1], found[2]
    return label, None


def split_heading(label: str) -> tuple[str, str | None]:
    """As `split_unit`, and also for "W, MeV", "W / MeV" and "W in MeV"."""
    name, unit = split_unit(label)
    if unit is None and len(label) <= _LONGEST_LABEL:
        found = _AFTER_A_MARK.fullmatch(label)
        if found and declared_unit(found[2]):
            return found[1], found[2]
    return name, unit
