"""ROOT objects as values and as matrices. A class that is not known here is refused by name."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, Warn
from scanfit.readers.hepdata import root_files as hepdata
from scanfit.readers.hepdata.matrices import unit_in_name
from scanfit.readers.matrix import Labels, Matrix
from scanfit.readers.reading import Reading
from scanfit.readers.root.files import DIRECTORY_CLASSES, TREE_CLASSES, guarded
from scanfit.readers.root.histograms import contents_of, edges_of, read_binned
from scanfit.readers.sides import Sides, mean_of_sides, unequal_sides
from scanfit.readers.text.cells import parse_alone

_NUMBER_TYPES = r"(?:unsigned )?(?:short|int|long|long long)|float|double|bool|U?Long64_t"
_FAMILIES = {
    "binned": r"TH1[CSILFD]|TProfile|TEfficiency",
    "graph": r"TGraph(?:Errors|AsymmErrors|BentErrors)?|RooHist",
    "vector": rf"TVectorT<.*>|TArray[CSILFD](?:64)?|vector<(?:{_NUMBER_TYPES})>",
    "number": r"TParameter<.*>|TNamed|TObjString|string",
    "matrix": r"TMatrixT(?:Sym|Sparse)?<.*>|TH2[CSILFD]",
    "tree": "|".join(TREE_CLASSES),
    "directory": "|".join(DIRECTORY_CLASSES),
}
# ROOT uses the two highest bits of a byte count as flags.
_BYTE_COUNT_BITS = 0x3FFFFFFF
_USES = {
    "matrix": "give it as a `covariance`",
    "tree": "give it as a `table` and name a branch, or count it as an `ntuple`",
    "directory": "name an object in it",
}
_WAYS_OUT = {
    "TCanvas": "write the histogram or graph that it shows as an object of its own",
    "TMultiGraph": "write each of its graphs as an object of its own",
    "THStack": "write each of its histograms as an object of its own",
    "TGraphMultiErrors": "write it as a TGraphErrors",
    "TFitResult": "write its numbers as a TVectorD, and GetCovarianceMatrix() as a TMatrixDSym",
    "RooFitResult": "write its numbers as a TVectorD, and covarianceMatrix() as a TMatrixDSym",
}


def family_of(key: Any) -> str:
    """Which of the kinds of object that scanfit reads this is."""
    for family, pattern in _FAMILIES.items():
        if re.fullmatch(pattern, key.fClassName):
            return family
    way_out = _WAYS_OUT.get(key.fClassName, "write its numbers as a histogram, graph, vector or matrix")
    raise InputError(f"it is a {key.fClassName}, which scanfit cannot read; {way_out}")


@contextmanager
def reading_of(key: Any) -> Iterator[None]:
    """Turn a failure to read an object into a plain message."""
    # A stored NaN or a negative weight is reported where it is used, not by NumPy.
    with guarded(f"this {key.fClassName}"), np.errstate(all="ignore"):
        yield


def read_values(key: Any, bin: int | str | None, warn: Warn) -> Reading:
    """Read a histogram, a graph, a vector or a single number.

    Parameters
    ----------
    key : uproot key
        The object.
    bin : int, str or None
        One bin of a histogram, by ROOT's number or by its label. None means all bins.
    warn : callable
        Takes warnings about the object.

    Returns
    -------
    Reading
        The values, with the errors and the axis if the object has them.
    """
    family = family_of(key)
    if family in _USES:
        raise InputError(f"it is a {key.fClassName}, not a list of values; {_USES[family]}")
    if bin is not None and family != "binned":
        raise InputError(f"it is a {key.fClassName}, and `bin` picks only from a histogram or a TEfficiency")
    with reading_of(key):
        thing = key.get()
        if key.fClassName.startswith("TH1") and hepdata.HISTOGRAM_NAME.fullmatch(key.fName):
            return hepdata.hepdata_histogram(key, bin)
        if family == "binned":
            return read_binned(thing, bin, warn)
        if family == "number":
            return _number(thing, key.fClassName)
        reading = _graph(thing) if family == "graph" else _vector(thing, key.fClassName)
        if family == "graph" and hepdata.GRAPH_NAME.fullmatch(key.fName):
            reading = hepdata.hepdata_graph(key, reading)
    if not len(reading.values):
        raise InputError(f"this {key.fClassName} is empty")
    return reading


def graph_errors(graph: Any, axis: str) -> tuple[Array | None, Sides | None]:
    """The errors along "X" or "Y" if the class has any, and their two sides if those differ."""
    if graph.has_member(f"fE{axis}"):
        return _floats(graph.member(f"fE{axis}")), None
    if not graph.has_member(f"fE{axis}low"):
        return None, None
    down, up = (_floats(graph.member(f"fE{axis}{side}")) for side in ("low", "high"))
    return mean_of_sides(down, up), unequal_sides(down, up)


def _graph(graph: Any) -> Reading:
    errors, sides = graph_errors(graph, "Y")
    if errors is not None and not errors.any():
        errors = None
    return Reading(_floats(graph.member("fY")), errors, x=_floats(graph.member("fX")), sides=sides)


def _vector(vector: Any, classname: str) -> Reading:
    return Reading(_floats(vector.member("fElements") if classname.startswith("TVectorT") else list(vector)))


def _number(thing: Any, classname: str) -> Reading:
    if classname.startswith("TParameter"):
        return Reading(_floats([thing.member("fVal")]), single=True)
    text = str(thing.member("fTitle") if classname == "TNamed" else thing)
    if not text.strip():
        raise InputError(f"this {classname} holds no text, so no number")
    value, sides = parse_alone(text)
    if sides is None:
        return Reading(_floats([value]), single=True)
    down, up = _floats(sides[:1]), _floats(sides[1:])
    return Reading(_floats([value]), mean_of_sides(down, up), single=True, sides=unequal_sides(down, up))


def read_matrix(key: Any) -> Matrix:
    """A TMatrixT or a TH2. The axis of a TH2 labels the rows only if HEPData wrote it."""
    elements = _elements(key)
    if not (key.fClassName.startswith("TH2") and hepdata.MATRIX_NAME.fullmatch(key.fName)):
        return Matrix(elements)
    with reading_of(key):
        histogram = key.get()
        edges, title = edges_of(histogram), hepdata.axis_title(histogram, "Z")
        labels = Labels((edges[:-1] + edges[1:]) / 2, np.diff(edges) / 2, hepdata.axis_unit(histogram, "X"))
    return Matrix(elements, labels, unit_in_name(title))


def _elements(key: Any) -> Array:
    if family_of(key) != "matrix":
        raise InputError(f"it is a {key.fClassName}, not a matrix (a TMatrixT, a TMatrixTSym or a TH2)")
    with reading_of(key):
        if key.fClassName.startswith("TMatrixTSym"):
            return _symmetric(key)
        thing = key.get()
        if key.fClassName.startswith("TH2"):
            cells = contents_of(thing).reshape(thing.member("fYaxis").member("fNbins") + 2, -1)
            return cells.T[1:-1, 1:-1].copy()
        shape = thing.member("fNrows"), thing.member("fNcols")
        elements = _floats(thing.member("fElements"))
        if key.fClassName.startswith("TMatrixTSparse"):
            matrix = np.zeros(shape)
            rows = np.repeat(np.arange(shape[0]), np.diff(thing.member("fRowIndex")))
            matrix[rows, thing.member("fColIndex")[: len(rows)]] = elements[: len(rows)]
            return matrix
        return elements.reshape(shape)


def _symmetric(key: Any) -> Array:
    """ROOT writes a TMatrixTBase and then, outside its byte count, the upper triangle.

    uproot knows this only for doubles, so both types are read from the bytes.
    """
    chunk, cursor = key.get_uncompressed_chunk_cursor()
    record = bytes(chunk.remainder(cursor.index, cursor, {}))
    byte_count, size = struct.unpack_from(">I12xi", record)
    start = 4 + (byte_count & _BYTE_COUNT_BITS)
    stored = ">f4" if "float" in key.fClassName else ">f8"
    triangle = np.frombuffer(record, stored, offset=start)
    if len(triangle) != size * (size + 1) // 2:
        raise InputError(f"this {key.fClassName} is damaged: its size and its elements disagree")
    matrix = np.empty((size, size))
    rows, columns = np.triu_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = triangle
    return matrix


def _floats(stored: Any) -> Array:
    return np.array(stored, dtype=np.float64)
