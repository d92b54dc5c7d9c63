"""A YODA file as its objects, each still in the file's own words."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from scanfit.errors import InputError, nearest
from scanfit.readers.decoding import load_text

_BEGIN = re.compile(r"(?:# ?)?BEGIN YODA_(\S+?)(?:_V[0-9]+)?(?:\s+(.*))?")
_END = re.compile(r"(?:# ?)?END YODA_")
_ANNOTATION = re.compile(r"([A-Za-z_][\w()\-. ]{0,100}?)\s*[:=](.*)")
# The sums outside the bins of a histogram from YODA 1.
_OUTSIDE_BINS = ("Total", "Underflow", "Overflow")


@dataclass
class YodaObject:
    """The lines from one BEGIN to its END."""

    path: str
    kind: str  # "SCATTER2D", "BINNEDESTIMATE<S>", ...
    annotations: dict[str, str] = field(default_factory=dict)
    # The number of each line of data, and its text.
    lines: list[tuple[int, str]] = field(default_factory=list)


def read_yoda(path: Path) -> list[YodaObject]:
    """The objects of a file, which may be compressed with gzip."""
    objects: list[YodaObject] = []
    body: list[tuple[int, str]] | None = None  # None between objects
    for number, line in enumerate(load_text(path, unpack=True).split("\n"), start=1):
        text = line.strip()
        if begin := _BEGIN.fullmatch(text):
            if body is not None:
                break
            objects.append(YodaObject(begin[2] or "", begin[1].upper()))
            body = []
        elif body is not None and _END.match(text):
            _fill(objects[-1], body)
            body = None
        elif body is not None and text and not text.startswith("#"):
            body.append((number, text))
    if body is not None:
        raise InputError(f"it is cut short: the object {objects[-1].path!r} has no END line")
    if not objects:
        raise InputError("it is not a YODA file: no line starts with BEGIN YODA_")
    return objects


def _fill(thing: YodaObject, body: list[tuple[int, str]]) -> None:
    # The oldest files have no --- between the annotations and the data.
    data_start = next((index for index, (_, text) in enumerate(body) if text == "---"), -1)
    name, open_braces = "", 0
    for index, (number, text) in enumerate(body):
        annotation = _ANNOTATION.fullmatch(text)
        # A long annotation is folded over several lines, also in the middle of its braces.
        is_folded = annotation is None or (name == "ErrorBreakdown" and open_braces > 0)
        if index < data_start and name and is_folded:
            thing.annotations[name] += f" {text}"
            open_braces += text.count("{") - text.count("}")
        elif annotation:
            name = annotation[1]
            thing.annotations[name] = annotation[2].strip()
            open_braces = text.count("{") - text.count("}")
        elif index > data_start and not text.startswith(_OUTSIDE_BINS):
            thing.lines.append((number, text))
    thing.path = thing.path or thing.annotations.get("Path", "")


def find_object(objects: list[YodaObject], path: str) -> YodaObject:
    """The object with this path, or else the only one whose path ends so. An empty path fits all."""
    wanted = path.strip("/")
    found = [thing for thing in objects if thing.path.strip("/") == wanted]
    found = found or [thing for thing in objects if not wanted or thing.path.endswith(f"/{wanted}")]
    if len(found) == 1:
        return found[0]
    if not found:
        known = (thing.path for thing in objects)
        raise InputError(f"the file has no object {path!r}{nearest(f'/{wanted}', known)}")
    if len({thing.path for thing in found}) == 1:
        raise InputError(
            f"the file has {len(found)} objects with the path {found[0].path!r}; remove all but one"
        )
    raise InputError(
        f"it could be any of {len(found)} objects; write the whole path after a colon, "
        f"such as {found[0].path!r} or {found[1].path!r}"
    )
