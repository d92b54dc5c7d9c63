"""The labelled errors of published values: their signs, their sides and their total.

HEPData gives them as YAML, CSV, ROOT and YODA files. The rules here hold for all four.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array, Mask
from scanfit.readers.sides import Sides, unequal_sides

# A total and the sum of its parts agree within this share, though each is printed with one or two digits.
_ROUNDED_AGREEMENT = 0.1
# With no label to go by, only close agreement in several rows suggests a total.
_CLOSE_AGREEMENT = 0.02
_FEWEST_ROWS_WITHOUT_LABEL = 3

_TOTAL_WORDS = {"total", "tot", "totale", "totals"}
# These can also name an error of its own: "sys,overall" is often a normalisation.
_POSSIBLE_TOTAL_WORDS = {"combined", "comb", "overall", "full", "sum", "all", "quadrature", "quad"}
_EMPTY_WORD = re.compile(r"err\w*|unc|uncert\w*|exp|experimental|and|plus|oplus|in|of|the|rm|text|mathrm")
# Errors that a total often leaves out, because they are common to all points.
_COMMON_ERROR = re.compile(r"lumi\w*|norm\w*|scale|overall|global|common|branching|br|model\w*|theo\w*")
_STAT, _SYS = "stat", "sys"


@dataclass(frozen=True, eq=False)
class LabelledError:
    """How far each value moves when one source moves up (`plus`) and down (`minus`).

    Both arrays have the shape (rows,), keep their signs, and are NaN where a row has no such error.
    """

    plus: Array
    minus: Array

    @property
    def given(self) -> Mask:
        return np.isfinite(self.plus) & np.isfinite(self.minus)

    @property
    def magnitude(self) -> Array:
        return np.abs(self.plus) / 2 + np.abs(self.minus) / 2

    @property
    def size(self) -> Array:
        """The mean move, with its direction."""
        return self.plus / 2 - self._signed_minus / 2

    @property
    def sides(self) -> Sides:
        moves = np.array([self.plus, self._signed_minus, np.zeros_like(self.plus)])
        return np.abs(moves.min(axis=0)), moves.max(axis=0)

    @property
    def doubt(self) -> str | None:
        """A warning if the two shifts of a row go the same way."""
        if self._lacks_minus_signs:
            return "its plus and its minus are both positive, so the minus is read as a downward error"
        rows = np.flatnonzero(self.plus * self.minus > 0)
        if len(rows):
            return f"in row {rows[0] + 1} plus and minus have the same sign; its size is (plus - minus) / 2"
        return None

    @property
    def _lacks_minus_signs(self) -> bool:
        """Some tables give every downward error as a positive number."""
        plus, minus = self.plus[self.given], self.minus[self.given]
        both_positive = (plus > 0) & (minus > 0)
        return bool(both_positive.any() and (both_positive | (plus == -minus)).all())

    @property
    def _signed_minus(self) -> Array:
        if not self._lacks_minus_signs:
            return self.minus
        return np.where(self.plus > 0, -np.abs(self.minus), self.minus)


@dataclass(frozen=True, eq=False)
class Combined:
    """All the errors of each value in quadrature. The arrays are NaN where a row has no error."""

    down: Array
    up: Array
    averaged: Array  # the two sides of each error are averaged before the errors are added
    has_total: bool  # some errors were left out, as parts of another
    doubt: str | None

    @property
    def sides(self) -> Sides | None:
        return unequal_sides(self.down, self.up)


def combine(errors: Mapping[str, LabelledError]) -> Combined:
    """Add errors in quadrature, without counting a total together with its own parts.

    Parameters
    ----------
    errors : mapping of str to LabelledError
        At least one error, by label.

    Returns
    -------
    Combined
        The sum for each row, with a warning if it is not clear which errors a total holds.
    """
    counts = {label: error.given for label, error in errors.items()}
    doubts = []
    # A total of the systematic errors is settled before a total of everything, which holds it.
    for label in sorted(errors, key=lambda label: not _subject(label)):
        parts, doubt = _parts_of(label, errors, counts)
        doubts.append(doubt)
        # CSV and ROOT files write 0 in a row that has no total.
        replaces = counts[label] & (errors[label].magnitude > 0)
        for part in parts:
            counts[part] = counts[part] & ~replaces
    has_total = any((counts[label] != error.given).any() for label, error in errors.items())
    if not has_total:
        doubts.append(_unnamed_total(errors))
    doubts += [f"the error {label!r}: {error.doubt}" for label, error in errors.items() if error.doubt]
    return Combined(
        down=_quadrature((error.sides[0], counts[label]) for label, error in errors.items()),
        up=_quadrature((error.sides[1], counts[label]) for label, error in errors.items()),
        averaged=_quadrature((error.magnitude, counts[label]) for label, error in errors.items()),
        has_total=has_total,
        doubt=next(filter(None, doubts), None),
    )


def _quadrature(terms: Iterable[tuple[Array, Mask]]) -> Array:
    sizes, counts = (np.array(part) for part in zip(*terms, strict=True))  # (errors, rows)
    return np.where(counts.any(axis=0), np.hypot.reduce(np.where(counts, sizes, 0), axis=0), np.nan)


def _words(label: str) -> set[str]:
    """The words of a label that carry meaning, with "statistical" and "syst" in one spelling each."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).casefold()
    spaced = re.sub(r"\b(total|tot)(?=sys|stat|err|unc)|(?<=[st])(?=tot)", r"\1 ", spaced)
    words = [word for word in re.findall(r"[^\W\d_]+", spaced) if not _EMPTY_WORD.fullmatch(word)]
    return {next((stem for stem in (_STAT, _SYS) if word.startswith(stem)), word) for word in words}


def _subject(label: str) -> set[str]:
    """What a label would be the total of. It is empty for a total of everything."""
    words = _words(label) - _TOTAL_WORDS - _POSSIBLE_TOTAL_WORDS
    return set() if words == {_STAT, _SYS} else words


def _parts_of(
    label: str, errors: Mapping[str, LabelledError], counts: Mapping[str, Mask]
) -> tuple[list[str], str | None]:
    """The labels of the errors that `label` is the total of, and a warning if that is not certain."""
    words, subject = _words(label), _subject(label)
    says_total = bool(words & _TOTAL_WORDS) or words == {_STAT, _SYS}
    may_be_total = bool(words & _POSSIBLE_TOTAL_WORDS) or words == {_SYS}
    if not (says_total or may_be_total):
        return [], None
    others = [other for other in errors if other != label and (counts[other] & counts[label]).any()]
    systematic = [other for other in others if _STAT not in _words(other) and _subject(other)]
    named_alike = [other for other in others if subject <= _words(other)]
    if not subject:
        choices = [others, systematic]
    elif subject == {_SYS}:
        choices = [systematic, named_alike]
    else:
        choices = [named_alike]
    if says_total and (parts := _exact_parts(label, [*choices, others, systematic], errors, counts)):
        return parts, None
    choices = [parts for parts in choices if len(parts) >= (1 if says_total else 2)]
    ratios = [_ratios(label, parts, errors, counts) for parts in choices]
    if words == {_SYS}:
        # A plain "sys" beside other systematic errors is most often one more of them.
        is_sum = any(map(_agree_closely, ratios))
        return [], _looks_like_total(label) if is_sum else None
    typical = [float(np.median(each)) if len(each) else 1.0 for each in ratios]
    for parts, ratio in zip(choices, typical, strict=True):
        if abs(ratio - 1) < _ROUNDED_AGREEMENT:
            return parts, None
    if not says_total or not choices:
        return [], None
    parts, listed = choices[0], ", ".join(map(repr, choices[0]))
    advice = "name the errors that you mean in `error`"
    if typical[0] < 1:
        return [], f"the error {label!r} is too small to be the total of {listed}, so all are added; {advice}"
    if not subject and len(parts) == 1 and _words(parts[0]) in ({_STAT}, {_SYS}):
        return parts, None  # a table may give the total and just one of its two parts
    return parts, f"the error {label!r} is taken to hold {listed}, but is larger than their sum; {advice}"


def _exact_parts(
    label: str, choices: list[list[str]], errors: Mapping[str, LabelledError], counts: Mapping[str, Mask]
) -> list[str]:
    """The first choice of several errors whose sum agrees closely, with or without the common errors."""
    common = {other for other in errors if any(map(_COMMON_ERROR.fullmatch, _words(other)))}
    for choice in choices:
        for parts in choice, [part for part in choice if part not in common]:
            if len(parts) > 1 and _agree_closely(_ratios(label, parts, errors, counts)):
                return parts
    return []


def _ratios(
    label: str, parts: Iterable[str], errors: Mapping[str, LabelledError], counts: Mapping[str, Mask]
) -> Array:
    """An error over the sum of `parts`, in the rows that have both."""
    summed = _quadrature((errors[part].magnitude, counts[part]) for part in parts)
    rows = counts[label] & (summed > 0) & (errors[label].magnitude > 0)
    return errors[label].magnitude[rows] / summed[rows]


def _agree_closely(ratios: Array) -> bool:
    return len(ratios) >= _FEWEST_ROWS_WITHOUT_LABEL and bool((np.abs(ratios - 1) < _CLOSE_AGREEMENT).all())


def _unnamed_total(errors: Mapping[str, LabelledError]) -> str | None:
    """A warning if the largest error equals the sum of the others, though its label does not say so."""
    largest = max(errors, key=lambda label: float(np.nansum(errors[label].magnitude)))
    others = [label for label in errors if label != largest]
    if len(others) < 2 or _STAT in _words(largest):
        return None
    given = {label: error.given for label, error in errors.items()}
    return _looks_like_total(largest) if _agree_closely(_ratios(largest, others, errors, given)) else None


def _looks_like_total(label: str) -> str:
    return (
        f"the error {label!r} equals the sum of other errors in quadrature, and is added to them; "
        "if it is their total, name the errors that you mean in `error`"
    )
