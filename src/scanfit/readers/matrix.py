"""A matrix, with what its file says about its rows and its unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scanfit.arrays import Array
from scanfit.readers.columns import Numbers, TextColumn
from scanfit.readers.unit_names import own_unit

_NUMBER = r"[0-9]+(?:[.,][0-9]*)?(?:[eE][+-]?[0-9]+)?"
_NAME_BEFORE = r"(?:[^=0-9]{1,20}=|(?:w|e|e_?cms?|sqrt\(?s\)?)[ _]?)?\s*"
_LABEL = re.compile(
    rf"{_NAME_BEFORE}[\[(]?\s*({_NUMBER})(?:\s*(?:-+|[\u2013\u2212÷]|to|;|, )\s*({_NUMBER}))?\s*[\])]?"
    r"\s*([kMG]?eV)?",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Labels:
    """Numbers that name rows, and that may be energies. The arrays have the shape (rows,)."""

    centres: Array
    half_widths: Array  # 0 for a label that is no range
    unit: str | None = None  # in scanfit's spelling


@dataclass(frozen=True, eq=False)
class Matrix:
    """The elements of a matrix, in the order and the unit of its file."""

    elements: Array
    labels: Labels | None = None
    unit: str = ""  # as the file spells it
    # False if the file lists the rows in one order and the columns in another.
    has_order: bool = True


def numeric_labels(texts: Sequence[str], unit: str = "") -> Labels | None:
    """Labels such as "3.097", "W = 3097 MeV" or "3.0 - 3.1" as numbers, or None if any is something else."""
    found = [match for text in texts if (match := _LABEL.fullmatch(text.strip()))]
    if not found or len(found) < len(texts) or len({match[3] for match in found}) > 1:
        return None
    low, high = _ends(found)
    if not np.isfinite([low, high]).all():
        return None
    return Labels(low / 2 + high / 2, np.abs(high - low) / 2, own_unit(found[0][3] or unit))


def bin_middles(cells: Sequence[str]) -> Numbers | None:
    """The middle of each cell, if all are plain ranges such as "3.0-3.1" that rise."""
    found = []
    for cell in cells:
        match = _LABEL.fullmatch(cell)
        if match is None or match[2] is None or match[3] or cell[0].isalpha():
            return None
        found.append(match)
    low, high = _ends(found)
    return Numbers(low / 2 + high / 2) if (low < high).all() else None


def _ends(labels: Sequence[re.Match[str]]) -> tuple[Array, Array]:
    low = TextColumn([match[1] for match in labels]).numbers().values
    high = TextColumn([match[2] or match[1] for match in labels]).numbers().values
    return low, high
