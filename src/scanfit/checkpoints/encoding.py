"""Outcomes as JSON, exact to the last bit. Unlike with pickle, reading them back runs no code."""

import base64
import dataclasses
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

# Booleans, integers, real and complex numbers, and text. An array of objects would hold raw pointers.
_ARRAY_KINDS = "biufcU"


def encoded(value: Any) -> Any:
    """Numbers, text, arrays, containers and scanfit's dataclasses, as something that `json` can write."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_KINDS:
        return {"array": [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}
    if isinstance(value, list):
        return [encoded(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": [encoded(item) for item in value]}
    if isinstance(value, Mapping):
        return {"mapping": [[encoded(key), encoded(item)] for key, item in value.items()]}
    if dataclasses.is_dataclass(value):
        # A subclass that only defers its fields is stored as the plain record.
        cls = next(it for it in type(value).__mro__ if "__dataclass_fields__" in vars(it))
        fields = {field.name: encoded(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"record": [cls.__module__, cls.__name__, fields]}
    raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}")


def decoded(data: Any) -> Any:
    """The reverse of `encoded`. Raises ValueError or TypeError for anything that `encoded` does not give."""
    match data:
        case list():
            return [decoded(item) for item in data]
        case {"tuple": items}:
            return tuple(decoded(item) for item in items)
        case {"mapping": pairs}:
            return {decoded(key): decoded(item) for key, item in pairs}
        case {"array": [str(dtype), shape, content]} if np.dtype(dtype).kind in _ARRAY_KINDS:
            return np.frombuffer(base64.b64decode(content), dtype).reshape(shape).copy()
        case {"record": [str(module), str(name), dict(fields)]}:
            return _record(module, name, fields)
        case dict():
            raise ValueError("it is of no known kind")
    return data


def _record(module: str, name: str, fields: dict[str, Any]) -> object:
    """Nothing is imported and nothing is called: the fields are put into an empty dataclass of scanfit's."""
    cls = vars(sys.modules[module]).get(name) if module in sys.modules else None
    if not (
        isinstance(cls, type) and dataclasses.is_dataclass(cls) and cls.__module__.startswith("scanfit.")
    ):
        raise ValueError(f"{module}.{name} is no record of scanfit's")
    if list(fields) != [field.name for field in dataclasses.fields(cls)]:
        raise ValueError(f"{name} has other fields")
    record = object.__new__(cls)
    vars(record).update({key: decoded(item) for key, item in fields.items()})
    return record
