"""The kinds of value that keys of an analysis file take."""

import numbers
from collections.abc import Mapping
from os import PathLike, fspath
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainValidator, StrictBool, WithJsonSchema

from scanfit.arrays import Array
from scanfit.errors import nearest

NUMBER = {"type": "number"}
TEXT = {"type": "string"}
VALUE_FORMS = [NUMBER, TEXT, {"type": "array", "items": NUMBER}]


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "a table" if isinstance(value, Mapping) else "a list" if isinstance(value, list) else repr(value)


def _limit(value: Any) -> float:
    if not is_number(value):
        raise ValueError(f"must be a number, not {_shown(value)}")
    if isinstance(value, int) and abs(value) > 10**308:
        raise ValueError("is too large for a number")
    if value != value:
        raise ValueError("is NaN")
    return float(value)


def number(value: Any) -> float:
    if np.isinf(_limit(value)):
        raise ValueError("is infinite")
    return float(value)


def _positive(value: Any) -> float:
    if number(value) <= 0:
        raise ValueError(f"must be above 0, not {value:g}")
    return float(value)


def _formula(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if not is_number(value):
        raise ValueError(f"must be a number or an expression in quotes, not {_shown(value)}")
    return number(value)


def given_values(value: Any) -> float | str | Array:
    if isinstance(value, str) or is_number(value):
        return _formula(value)
    if isinstance(value, list | tuple):
        for place, entry in enumerate(value, 1):
            if not is_number(entry):
                raise ValueError(f"entry {place} of the list is {_shown(entry)}, not a number")
        return np.array([_limit(entry) if entry == entry else np.nan for entry in value], dtype=float)
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "iuf":
        if array.ndim > 1:
            raise ValueError(f"must have one entry a point, but has the shape {array.shape}")
        array = np.ma.filled(np.ma.asarray(value).astype(float), np.nan).copy()
        return array if array.ndim else number(float(array))
    raise ValueError(f"must be a number, a list, an expression or 'file.root:object', not {_shown(value)}")


def _matrix(value: Any) -> str | Array:
    if isinstance(value, str | PathLike):
        return str(fspath(value))
    try:
        matrix = np.array(value)
    except ValueError:
        raise ValueError("has rows of different lengths") from None
    if matrix.ndim != 2 or matrix.dtype.kind not in "iuf":
        raise ValueError("must be a file, 'file.root:object' or a list of rows of numbers")
    return matrix.astype(float)


def _table(value: Any) -> str | dict[str, Any]:
    if isinstance(value, str | PathLike):
        return str(fspath(value))
    if names := getattr(getattr(value, "dtype", None), "names", None):
        return {name: value[name] for name in names}
    if not hasattr(value, "keys"):
        raise ValueError(f"must be a file, 'file.root:object' or a table of columns, not {_shown(value)}")
    return dict(value)


def _files(value: Any) -> tuple[str, ...]:
    files = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(file, str) for file in files):
        raise ValueError("must be 'file.root:tree' or a list of such")
    return tuple(files)


def _bin(value: Any) -> int | str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError(f"must be a bin's label or its whole number, not {_shown(value)}")
    return value


def _function(value: Any) -> Any:
    if not isinstance(value, str) and not callable(value):
        raise ValueError(f"must be 'file.py:name', not {_shown(value)}")
    return value


def _correlation(value: Any) -> float | str:
    """A coefficient, or the column to group by."""
    named = {"full": 1.0, "none": 0.0}
    if isinstance(value, str):
        if value not in named:
            raise ValueError(f"{value!r} is no kind of correlation{nearest(value, named)}")
        return named[value]
    if isinstance(value, Mapping):
        if list(value) != ["by"] or not isinstance(value["by"], str):
            raise ValueError(f'as a table it must be {{ by = "column" }}, but has the keys {list(value)}')
        return value["by"]
    if not -1 <= number(value) <= 1:
        raise ValueError(f"a coefficient lies between -1 and 1, not at {value:g}")
    return float(value)


def _either(*forms: object) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": list(forms)})  # type: ignore[dict-item, unused-ignore]


_ROWS = {"type": "array", "items": {"type": "array", "items": NUMBER}}
_BY = {"type": "object", "properties": {"by": TEXT}, "required": ["by"], "additionalProperties": False}

Flag = Annotated[StrictBool, BeforeValidator(lambda it: bool(it) if isinstance(it, np.bool_) else it)]
Number = Annotated[float, PlainValidator(number), _either(NUMBER)]
Limit = Annotated[float, PlainValidator(_limit), _either(NUMBER)]
Positive = Annotated[float, PlainValidator(_positive), _either({**NUMBER, "exclusiveMinimum": 0})]
Formula = Annotated[float | str, PlainValidator(_formula), _either(NUMBER, TEXT)]
ValueField = Annotated[Any, PlainValidator(given_values), _either(*VALUE_FORMS)]
Matrix = Annotated[Any, PlainValidator(_matrix), _either(TEXT, _ROWS)]
TableField = Annotated[Any, PlainValidator(_table), _either(TEXT, {"type": "object"})]
Files = Annotated[tuple[str, ...], PlainValidator(_files), _either(TEXT, {"type": "array", "items": TEXT})]
Bin = Annotated[int | str, PlainValidator(_bin), _either({"type": "integer"}, TEXT)]
Function = Annotated[Any, PlainValidator(_function), _either(TEXT)]
Correlation = Annotated[
    float | str,
    PlainValidator(_correlation),
    _either({"enum": ["full", "none"]}, {**NUMBER, "minimum": -1, "maximum": 1}, _BY),
]
