"""Records as strict JSON, and back.

The keys are the records' field names, which makes those names part of the file format. NaN is null, an
infinity is "Infinity" or "-Infinity", and a field that is None is left out.
"""

import dataclasses
import json
import math
from collections.abc import Callable, Mapping
from functools import cache
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from scanfit.arrays import Array, Indices, Mask
from scanfit.errors import InputError
from scanfit.results.check import Check
from scanfit.results.fit import KINDS, Result
from scanfit.results.points import Nuisance
from scanfit.results.spectra import Spectra
from scanfit.results.studies import Comparison, Contour, Profile, Solutions, Study, Toys
from scanfit.results.variations import Variation, Variations
from scanfit.uncertainty import Uncertainty
from scanfit.units import IN_MEV, IN_NB

FORMAT = 1
RECORDS: dict[str, type[Result | Study]] = {
    "result": Result,
    "profile": Profile,
    "contour": Contour,
    "solutions": Solutions,
    "toys": Toys,
    "comparison": Comparison,
    "variations": Variations,
}
_LONG_LIST = 100  # numbers; a longer list is written without spaces, and several times faster
_ARRAYS: dict[object, type] = {Array: np.float64, Indices: np.intp, Mask: np.bool_}
_NOT_FINITE = {None: math.nan, "Infinity": math.inf, "-Infinity": -math.inf}

Record = TypeVar("Record", bound=Result | Study)


def kind_of(cls: type) -> str:
    """The word for a kind of record, in its file's name and under the key `kind`."""
    return next(kind for kind, known in RECORDS.items() if issubclass(cls, known))


def to_json(record: Result | Study) -> str:
    """A record as the text of its JSON file.

    Parameters
    ----------
    record
        A result or a study.

    Returns
    -------
    str
        Strict JSON in ASCII, which starts with the format and the kind.
    """
    return _laid_out(_encode(record)) + "\n"


def check_json(check: Check) -> str:
    """What `scanfit check --json` prints.

    Parameters
    ----------
    check
        An analysis at its starting values.

    Returns
    -------
    str
        Its fields as JSON, with the dense covariance.
    """
    document = {"format": FORMAT, "kind": "check", **_encode(check)}
    return _laid_out({**document, "covariance": _encode(check.data_covariance())})


def from_json(cls: type[Record], text: str | bytes) -> Record:
    """Read a record from the text of its JSON file.

    Parameters
    ----------
    cls
        The kind of record that the text must hold.
    text
        What `to_json` wrote, in this or an earlier release.

    Returns
    -------
    Record
        An instance of `cls`.

    Raises
    ------
    InputError
        If the text is damaged, of another kind or of a newer format.
    """
    kind = kind_of(cls)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is damaged, or not JSON ({error})") from None
    if not isinstance(document, dict) or type(document.get("format")) is not int or "kind" not in document:
        raise InputError(f"it is not a {kind} file of scanfit: it names no format and kind")
    if document["format"] > FORMAT:
        raise InputError(
            f"it has format {document['format']}, and this version of scanfit reads format {FORMAT}; "
            "a newer scanfit can read it"
        )
    if document["kind"] != kind:
        raise InputError(f"it is a {document['kind']} file, not a {kind} file")
    record: Record = _decode(cls, document, kind)
    return record


def _encode(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return _completed(value, {key: _encode(item) for key, item in fields.items() if item is not None})
    if isinstance(value, Mapping):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else _encode(value.tolist())
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def _completed(record: object, fields: dict[str, Any]) -> dict[str, Any]:
    """Add what follows from the fields, for those who read the file without scanfit."""
    if not isinstance(record, Result | Study):
        return fields
    derived: dict[str, object] = {}
    if isinstance(record, Result):
        derived = {"free": record.free, "totals": record.totals}
    elif isinstance(record, Toys):
        derived = {"toys": record.toys, "failed": record.failed, "parameters": record.parameters}
    elif isinstance(record, Variations):
        derived = {
            key: getattr(record, key) for key in ("groups", "total", "complete", "point_total", "bare_total")
        }
    elif isinstance(record, Solutions):
        for rank, solution in enumerate(fields["solutions"]):
            solution["local_minimum"] = rank >= record.equally_good
    return {"format": FORMAT, "kind": kind_of(type(record)), **fields, **_encode(derived)}


def _laid_out(value: Any, indent: str = "") -> str:
    """JSON with a line for each key, and each list of numbers on one line."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _laid_out(item, inner) for item in value) + f"\n{indent}]"
    if isinstance(value, list) and len(value) > _LONG_LIST and not isinstance(value[0], str):
        from pydantic_core import to_json as compact_json

        return compact_json(value).decode()
    return json.dumps(value, allow_nan=False)


_hints: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


def _damaged(where: str, problem: str) -> InputError:
    return InputError(f"it is damaged: {where} {problem}")


def _decode(hint: Any, data: Any, where: str) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (UnionType, Union):
        # null is NaN in a number, and None in anything else
        return None if data is None and arguments[0] is not float else _decode(arguments[0], data, where)
    if hint in _ARRAYS:
        return _decode_array(_ARRAYS[hint], data, where)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint) and isinstance(data, dict):
        return _decode_record(hint, data, where)
    if origin is Mapping and isinstance(data, dict):
        return {key: _decode(arguments[1], item, f"{where}.{key}") for key, item in data.items()}
    if origin is tuple and isinstance(data, list):
        hints = arguments[:1] * len(data) if arguments[-1] is ... else arguments
        if len(hints) == len(data):
            return tuple(_decode(hints[i], item, f"{where}[{i}]") for i, item in enumerate(data))
    if hint is float and isinstance(data, str | None) and data in _NOT_FINITE:
        return _NOT_FINITE[data]
    if type(data) is hint or (hint is float and type(data) is int):
        return data
    raise _damaged(where, f"cannot be {json.dumps(data)[:40]}")


def _decode_array(dtype: type, data: Any, where: str) -> Any:
    try:
        if isinstance(data, list):
            return np.array(data, dtype=dtype)
    except (ValueError, TypeError, OverflowError):
        pass
    raise _damaged(where, "is not an array of numbers")


def _decode_record(cls: type[Any], data: dict[str, Any], where: str) -> Any:
    values = {}
    for field in dataclasses.fields(cls):
        hint = _hints(cls)[field.name]
        if field.name in data:
            values[field.name] = _decode(hint, data[field.name], f"{where}.{field.name}")
        elif type(None) in get_args(hint):
            values[field.name] = None
        elif field.default is field.default_factory is dataclasses.MISSING:
            raise _damaged(where, f"has no {field.name!r}")
    if cls is Result and not values["covariance"].size:
        values["covariance"] = np.zeros((0, 0))  # JSON cannot tell an empty matrix from an empty list
    record = cls(**values)
    if misfit := _misfit(record):
        raise _damaged(where, f"has parts that do not fit together ({misfit})")
    return record


def _misfit(record: object) -> str | None:
    """The first part of a record whose size or names contradict the rest."""
    fits: dict[str, bool] = {}
    if isinstance(record, Result):
        sources = {source for shares in record.budget.values() for source in shares}
        sources.update(*(channel.uncertainties for channel in record.channels.values()))
        points = {name: len(channel.rows) for name, channel in record.channels.items()}
        fits = {
            "covariance": record.covariance.shape == (len(record.free),) * 2,
            "sources": all(record.sources.get(source) in KINDS for source in sources),
            "budget": record.budget.keys() <= {*record.parameters, *record.derived},
            "channels": bool(record.channels),
            "spectra": all(len(it.points) == points.get(name) for name, it in record.spectra.items()),
            "efficiency_curves": all(
                len(it) == points.get(name) for name, it in record.efficiency_curves.items()
            ),
            "units": record.units.energy in IN_MEV and record.units.cross_section in IN_NB,
            "nuisances": all(
                scan in record.scans and len(shifts) == len(record.scans[scan].rows)
                for nuisance in record.nuisances.values()
                for scan, shifts in nuisance.local.items()
            ),
        }
    elif isinstance(record, Variations):
        channels = record.nominal.channels
        fits = {
            f"point_shifts of {name}": channel in channels and len(shifts) == len(channels[channel].rows)
            for name, variation in record.variations.items()
            for channel, shifts in [*variation.point_shifts.items(), *variation.bare_shifts.items()]
        }
    elif isinstance(record, Spectra):
        fits = {name: len(it.values) == len(record.points) for name, it in record.parameters.items()}
        fits["bins"] = all(len(it.data) for it in record.points)
    elif isinstance(record, Variation):
        fits = {"kind": record.kind in ("systematic", "check")}
    elif isinstance(record, Contour):
        fits = {"delta_chi2": record.delta_chi2.shape == (len(record.x), len(record.y))}
    else:
        # In every other record, all arrays run over the same points or toys.
        lengths = _lengths(record)
        fits = {name: length == next(iter(lengths.values())) for name, length in lengths.items()}
    if isinstance(record, Toys):
        fits["truth"] = record.truth.keys() <= record.values.keys() & record.errors.keys()
    return next((name for name, fit in fits.items() if not fit), None)


def _lengths(record: object) -> dict[str, int]:
    lengths = {}
    for name, part in () if isinstance(record, Nuisance) else vars(record).items():
        for key, item in part.items() if isinstance(part, dict) else [("", part)]:
            array = item.local if isinstance(item, Uncertainty) else item
            if isinstance(array, np.ndarray):
                lengths[f"{name} {key}".strip()] = len(array)
    if isinstance(record, Uncertainty) and record.common.ndim != 2:
        lengths["common"] = -1
    return lengths
