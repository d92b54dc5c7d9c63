"""The errors of the histograms and graphs in a ROOT file from HEPData.

The values are in Hist1D_y1, whose own stored errors mean nothing. Each error is the contents of
another histogram beside it: Hist1D_y1_e1, or Hist1D_y1_e2plus and Hist1D_y1_e2minus.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from scanfit.errors import InputError
from scanfit.readers.breakdown import LabelledError, combine
from scanfit.readers.hepdata.tables import UNLABELLED, unused_label
from scanfit.readers.reading import Reading
from scanfit.readers.root.histograms import contents_of, read_binned
from scanfit.readers.sides import mean_of_sides
from scanfit.readers.unit_names import declared_unit, split_unit

HISTOGRAM_NAME = re.compile(r"Hist1D_y[0-9]+(?:_e[0-9]+(?:plus|minus)?)?")
GRAPH_NAME = re.compile(r"Graph1D_y[0-9]+")
MATRIX_NAME = re.compile(r"Hist2D_y[0-9]+")


def hepdata_histogram(key: Any, bin: int | str | None) -> Reading:
    """The values of a histogram, with the errors from the histograms beside it."""
    reading = replace(_contents(key.get(), bin), errors=None, counts=False, error_warning=None)
    name = key.fName.partition("_e")[0]
    if name not in key.parent:
        return reading  # an error that was copied to another file
    values = key.parent[name] if name != key.fName else key.get()
    names, errors = _errors_beside(key.parent, name, bin, len(reading.values))
    _refuse_merged_points(key.parent, name)
    reading = _with_units(reading, values)
    if errors and bin is None:
        sizes = [_contents(values, bin).values, *(error.magnitude for error in errors.values())]
        published = np.any(sizes, axis=0)
        reading = replace(reading, published=None if published.all() else published)
    if name != key.fName:
        return reading
    said = "HEPData stores no real errors in this histogram"
    if not errors:
        return replace(reading, error_warning=f"{said}, and there is no {name}_e1; give `error`")
    combined = combine(errors)
    warning = f"{said}, so they are taken from {', '.join(names)}"
    return replace(
        reading,
        errors=mean_of_sides(combined.down, combined.up),
        sides=combined.sides,
        error_warning="; ".join(filter(None, [warning, combined.doubt])),
    )


def hepdata_graph(key: Any, reading: Reading) -> Reading:
    """A graph with its units, and a warning if HEPData has added a total error to its own parts in it."""
    if (axes := key.get().member("fHistogram", none_if_missing=True)) is not None:
        reading = _with_units(reading, axes)
    try:
        _, errors = _errors_beside(key.parent, key.fName.replace("Graph", "Hist"), None, None)
    except InputError:
        return reading  # the graph does not depend on the histograms
    if errors and combine(errors).has_total:
        warning = (
            "HEPData adds all errors in quadrature for this graph, but one of them is a total of others; "
            "give `error`, or read the YAML file"
        )
        return replace(reading, error_warning=warning)
    return reading


def axis_title(histogram: Any, axis: str) -> str:
    """The title of the axis "X", "Y" or "Z"."""
    return str(histogram.member(f"f{axis}axis").member("fTitle"))


def axis_unit(histogram: Any, axis: str) -> str | None:
    """The unit in a title such as "SQRT(S) [GEV]"."""
    return declared_unit(split_unit(axis_title(histogram, axis))[1] or "")


def _refuse_merged_points(directory: Any, name: str) -> None:
    """Two points in the same bin, such as two runs at one energy, are added up in the histogram."""
    graph = name.replace("Hist", "Graph")
    if graph not in directory or not directory[graph].has_member("fY"):
        return
    points = np.count_nonzero(directory[graph].member("fY"))
    bins = np.count_nonzero(contents_of(directory[name]))
    if points > bins:
        raise InputError(f"HEPData has added up {points} points in {bins} of its bins; read {graph} instead")


def _with_units(reading: Reading, histogram: Any) -> Reading:
    return replace(reading, unit=axis_unit(histogram, "Y"), x_unit=axis_unit(histogram, "X"))


def _contents(histogram: Any, bin: int | str | None) -> Reading:
    # The warnings about a histogram are all about how it was filled with events.
    return read_binned(histogram, bin, warn=lambda _: None)


def _errors_beside(
    directory: Any, name: str, bin: int | str | None, size: int | None
) -> tuple[list[str], dict[str, LabelledError]]:
    """The names of the histograms that hold the errors of `name`, and those errors by label."""
    beside = directory.keys(recursive=False, cycle=False)
    names = [other for other in beside if re.fullmatch(rf"{name}_e[0-9]+(?:plus|minus)?", other)]
    errors: dict[str, LabelledError] = {}
    for stem in dict.fromkeys(re.sub("(?:plus|minus)$", "", other) for other in names):
        pair = [stem, stem] if stem in names else [f"{stem}plus", f"{stem}minus"]
        if not set(pair) <= set(names):
            raise InputError(f"its error needs both {pair[0]} and {pair[1]}, but the file has only one")
        plus, minus = (_contents(directory[other], bin).values for other in pair)
        size = size or len(plus)
        if not len(plus) == len(minus) == size:
            raise InputError(f"its error {stem} has another number of bins")
        title = axis_title(directory[pair[0]], "Y")
        label = unused_label(title.removesuffix("_plus") or UNLABELLED, list(errors))
        errors[label] = LabelledError(plus, -minus if stem in names else minus)
    return names, errors
