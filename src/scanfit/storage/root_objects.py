"""ROOT objects that uproot cannot write, or not with the attributes that make a plain Draw() right.

This is the only module that leans on uproot's private interface and on ROOT's binary layout.
"""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import uproot
from uproot.serialization import numbytes_version, string
from uproot.writing import identify

from scanfit.arrays import Array

_AUTOSCALE = -1111.0
_NO_STATISTICS_BOX = 1 << 9
_TOBJECT = struct.pack(">HII", 1, 0, 0x03000000)
_NULL = bytes(4)
_GRAPH_CLASSES = {0: "TGraph", 2: "TGraphErrors", 4: "TGraphAsymmErrors"}  # by the number of errors


@dataclass(frozen=True)
class Look:
    """What Draw() does without an option, in ROOT's numbers for colours and markers."""

    option: str
    color: int = 1
    marker: int = 1
    line_width: int = 1
    fill: int = 0


@dataclass(frozen=True)
class Axis:
    """A histogram's axis: its title, its bins' edges and, if they have any, its bins' names."""

    title: str
    edges: Array
    labels: Sequence[str] = ()


class RootObject(uproot.model.Model):  # type: ignore[misc]
    """Anything that can give its bytes once it knows its key, in the shape that uproot writes."""

    classname = ""
    _deeply_writable = True

    def __init__(self, classname: str, title: str, streamers: Sequence[Any], body: Callable[[str], bytes]):
        self.classname = classname
        self.fTitle = title
        self.class_rawstreamers = streamers
        self._body = body

    def serialize(self, name: str) -> bytes:
        """The object's bytes under the key `name`. uproot calls this."""
        return self._body(name)


def graph(titles: Sequence[str], x: Array, y: Array, look: Look, errors: Sequence[Array] = ()) -> RootObject:
    """A TGraph, a TGraphErrors or a TGraphAsymmErrors. Points that are not finite are left out.

    Parameters
    ----------
    titles
        The titles of the graph, of its x axis and of its y axis.
    x
        (n,) The points' places along x.
    y
        (n,) Their places along y.
    look
        How a plain Draw() shows it.
    errors
        Nothing, the errors (n,) in x and in y, or those to the left, to the right, down and up.

    Returns
    -------
    RootObject
        An entry for `root_file`.
    """
    finite = np.isfinite(x) & np.isfinite(y)

    def arrays(*columns: Array) -> bytes:
        present = b"\x01" if finite.any() else b"\x00"
        return b"".join(present + column[finite].astype(">f8").tobytes() for column in columns)

    def body(name: str) -> bytes:
        # Version 5 is the first that stores a drawing option; without one, ROOT joins the points by lines.
        plain = _versioned(
            5,
            _named(name, ";".join(titles)),
            _versioned(2, struct.pack(">hhh", look.color, 1, look.line_width)),
            _versioned(2, struct.pack(">hh", look.fill, 1001)),
            _versioned(2, struct.pack(">hhf", look.color, look.marker, 0.8)),
            struct.pack(">i", np.count_nonzero(finite)),
            arrays(x, y),
            _pointer("TList", _versioned(5, _TOBJECT, string(""), struct.pack(">i", 0))),
            _NULL,
            struct.pack(">dd", _AUTOSCALE, _AUTOSCALE),
            string(look.option),
        )
        return _versioned(3, plain, arrays(*errors)) if errors else plain

    return RootObject(_GRAPH_CLASSES[len(errors)], titles[0], _GRAPH_STREAMERS, body)


def symmetric_matrix(title: str, matrix: Array) -> RootObject:
    """A TMatrixDSym: its base class, and then the upper triangle outside of any byte count.

    Parameters
    ----------
    title
        The title of its key.
    matrix
        (n, n) The elements.

    Returns
    -------
    RootObject
        An entry for `root_file`.
    """
    size = len(matrix)
    base = _versioned(5, _TOBJECT, struct.pack(">6id", size, size, 0, 0, size**2, 0, np.finfo(float).eps))
    body = base + b"".join(row[i:].astype(">f8").tobytes() for i, row in enumerate(matrix))
    return RootObject("TMatrixTSym<double>", title, _MATRIX_STREAMERS, lambda name: body)


def histogram(
    title: str,
    axes: Sequence[Axis],
    value_title: str,
    values: Array,
    look: Look,
    variances: Array | None = None,
    limits: tuple[float, float] = (_AUTOSCALE, _AUTOSCALE),
) -> RootObject:
    """A TH1D or TH2D with no statistics box.

    Parameters
    ----------
    title
        The histogram's title.
    axes
        One axis, or two.
    value_title
        The title of the axis of the contents.
    values
        (x bins,) or (x bins, y bins) The contents, without under- and overflow.
    look
        How a plain Draw() shows it.
    variances
        The squared errors, in the shape of `values`.
    limits
        The lowest and the highest content to draw. By default ROOT chooses.

    Returns
    -------
    RootObject
        An entry for `root_file`.
    """

    def cells(array: Array) -> Array:
        return np.pad(array, 1).T.ravel().astype(">f8")

    all_axes = [*axes, Axis(value_title, np.array([0.0, 1.0]))]
    # With these sums at zero, ROOT works out the statistics from the bins.
    sums = ["fTsumw", "fTsumw2", "fTsumwx", "fTsumwx2"] + ["fTsumwy", "fTsumwy2", "fTsumwxy"] * (
        len(axes) - 1
    )
    model = (identify.to_TH1x if len(axes) == 1 else identify.to_TH2x)(
        fName=None,
        fTitle=title,
        data=cells(values),
        fEntries=values.size,
        fSumw2=np.zeros(0, ">f8") if variances is None else cells(variances),
        fMinimum=limits[0],
        fMaximum=limits[1],
        fOption=look.option,
        fLineColor=look.color,
        fLineWidth=look.line_width,
        fFillColor=look.fill,
        fMarkerColor=look.color,
        fMarkerStyle=look.marker,
        **dict.fromkeys(sums, 0.0),
        **{f"f{letter}axis": _axis(letter, axis) for letter, axis in zip("XYZ", all_axes, strict=False)},
    )

    def body(name: str) -> bytes:
        data = bytearray(model.serialize(name))
        # TObject's bits follow the headers of TH1D (or TH2D and TH2), TH1 and TNamed, a version and an ID.
        place = 6 * (len(axes) + 2) + 6
        struct.pack_into(">I", data, place, struct.unpack_from(">I", data, place)[0] | _NO_STATISTICS_BOX)
        return bytes(data)

    return RootObject(model.classname, title, model.class_rawstreamers, body)


def _axis(letter: str, axis: Axis) -> Any:
    return identify.to_TAxis(
        fName=f"{letter.lower()}axis",
        fTitle=axis.title,
        fNbins=len(axis.edges) - 1,
        fXmin=axis.edges[0],
        fXmax=axis.edges[-1],
        fXbins=None if axis.labels or len(axis.edges) == 2 else axis.edges.astype(">f8"),
        fLabels=identify._to_fLabels(axis.labels) if axis.labels else None,
        fLabelSize=0.045 if axis.labels else 0.035,
        fTitleOffset=0.0 if letter == "Y" else 1.0,  # 0 lets ROOT keep the title clear of the numbers
    )


def _versioned(version: int, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return bytes(numbytes_version(len(body), version)) + body


def _named(name: str, title: str = "") -> bytes:
    return _versioned(1, _TOBJECT, string(name), string(title))


def _pointer(classname: str, body: bytes) -> bytes:
    tagged = b"\xff\xff\xff\xff" + classname.encode() + b"\0" + body
    return struct.pack(">I", len(tagged) | 0x40000000) + tagged


# A file describes the layout of each of its classes, so that any version of ROOT can read them.

_CHECKSUMS = {
    "TObject": 0x901BC02D,
    "TNamed": 0xDFB74A3C,
    "TAttLine": 0x94074549,
    "TAttFill": 0xFFD92A92,
    "TAttMarker": 0x291D8BEC,
    "TGraph": 0xB932984F,
    "TGraphErrors": 0xBDADB119,
    "TGraphAsymmErrors": 0x206D5315,
    "TMatrixTBase<double>": 0x8B1AC221,
}
# C++ type -> the class that describes such a member, ROOT's code for the type, and its size in memory
_MEMBER_TYPES = {
    "int": ("TStreamerBasicType", 3, 4),
    "double": ("TStreamerBasicType", 8, 8),
    "double*": ("TStreamerBasicPointer", 48, 8),
    "TList*": ("TStreamerObjectPointer", 64, 8),
    "TH1F*": ("TStreamerObjectPointer", 64, 8),
    "TString": ("TStreamerString", 65, 24),
}
_COUNTER = 6


def _element(name: str, title: str, code: int, size: int, checksum: int, typename: str) -> bytes:
    numbers = struct.pack(">5iI3i", code, size, 0, 0, 0, checksum, 0, 0, 0)
    return _versioned(4, _named(name, title), numbers, string(typename))


def _base(name: str, version: int) -> bytes:
    element = _element(name, "", {"TObject": 66, "TNamed": 67}.get(name, 0), 0, _CHECKSUMS[name], "BASE")
    return _pointer("TStreamerBase", _versioned(3, element, struct.pack(">i", version)))


def _member(typename: str, name: str) -> bytes:
    describer, code, size = _MEMBER_TYPES[typename]
    counted = typename == "double*"
    element = _element(
        name, "[fNpoints]" * counted, _COUNTER if name == "fNpoints" else code, size, 0, typename
    )
    counter = struct.pack(">i", 5) + string("fNpoints") + string("TGraph") if counted else b""
    return _pointer(describer, _versioned(2, element, counter))


def _streamer(name: str, version: int, bases: dict[str, int], members: str) -> tuple[None, bytes, str, int]:
    elements = [_base(*base) for base in bases.items()]
    elements += [_member(*member.split()) for member in members.split(",")]
    array = _versioned(3, _TOBJECT, string(""), struct.pack(">ii", len(elements), 0), *elements)
    info = _versioned(
        9, _named(name), struct.pack(">Ii", _CHECKSUMS[name], version), _pointer("TObjArray", array)
    )
    return None, _pointer("TStreamerInfo", info) + string(""), name, version


_BASIC_STREAMERS = tuple(
    s for s in uproot.models.TGraph.Model_TGraph_v4.class_rawstreamers if s[2] != "TGraph"
)
_GRAPH_STREAMERS = (
    *_BASIC_STREAMERS,
    _streamer(
        "TGraph",
        5,
        {"TNamed": 1, "TAttLine": 2, "TAttFill": 2, "TAttMarker": 2},
        "int fNpoints, double* fX, double* fY, TList* fFunctions, TH1F* fHistogram, "
        "double fMinimum, double fMaximum, TString fOption",
    ),
    _streamer("TGraphErrors", 3, {"TGraph": 5}, "double* fEX, double* fEY"),
    _streamer(
        "TGraphAsymmErrors",
        3,
        {"TGraph": 5},
        "double* fEXlow, double* fEXhigh, double* fEYlow, double* fEYhigh",
    ),
)
_MATRIX_STREAMERS = (
    *_BASIC_STREAMERS,
    _streamer(
        "TMatrixTBase<double>",
        5,
        {"TObject": 1},
        "int fNrows, int fNcols, int fRowLwb, int fColLwb, int fNelems, int fNrowIndex, double fTol",
    ),
)
