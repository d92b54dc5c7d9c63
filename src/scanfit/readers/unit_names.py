"""Units as files spell them: MEV, mub, pb^{-1}."""

import re

from scanfit.units import IN_INVERSE_NB, IN_MEV, IN_NB

_OURS = {name.casefold(): name for name in (*IN_MEV, *IN_NB, *IN_INVERSE_NB)}
_BRACKETED = re.compile(r"(.*?\S) ?\[([^\[\]]*)\]")
_PARENTHESISED = re.compile(r"(.*?\S) ?\(([^()]*)\)")
# Longer text is no name with a unit, and would make the patterns above slow.
_LONGEST_LABEL = 500


def own_unit(spelling: str) -> str | None:
    """scanfit's name for a unit, or None if it is not one of scanfit's."""
    bare = re.sub(r"\\(?:mathrm|text|rm)|[\s${}\\]", "", spelling).casefold()
    bare = re.sub(r"^(/|1/)?(?:mu|μ|micro)b", r"\1ub", bare).replace("barn", "b")
    if inverse := re.fullmatch(r"/(\w+)|(\w+?)(?:(?:\^|\*\*)?\(?[-−]1\)?|⁻¹)", bare):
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
    bare = re.sub(r"\\(?:mathrm|text|rm|,)|[\s${}\\~]", "", spelling).casefold()
    bare = bare.replace("**", "^").replace("²", "^2").replace("⁻^2", "^-2").replace("\u2212", "-")
    scale = 1.0
    if power := re.match(r"(?:times|[x×*])?(?:10\^|1e)\(?([+-]?[0-9]{1,2})\)?(?:times|cdot|[x×*·])?", bare):
        scale, bare = 10.0 ** int(power[1]), bare[power.end() :]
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
        if (found := _PARENTHESISED.fullmatch(label)) and (own_unit(found[2]) or found[2] == "%"):
            return found[1], found[2]
    return label, None
