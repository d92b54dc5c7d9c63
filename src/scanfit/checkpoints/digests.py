"""A digest of all that decides an outcome. It is the same in every process, and exact to the last bit."""

import dataclasses
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from functools import cached_property, partial
from operator import attrgetter
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from scanfit.cost.prediction import ChannelModel, Predictor
from scanfit.expressions import Expression
from scanfit.fitting.methods import Fitter
from scanfit.fitting.minimiser.minimum import Minimum
from scanfit.fitting.minimiser.slices import Slicer
from scanfit.fitting.problem import Problem
from scanfit.measurement.measurement import Measurement
from scanfit.studies.solutions.symmetries import Symmetries

# These hold caches, which change while a study runs. The attributes named here decide all else in them.
_DECIDED_BY: dict[type, tuple[str, ...]] = {
    Fitter: ("problem", "method"),
    ChannelModel: ("specs", "columns"),
    Expression: ("tree.digest",),
    Minimum: ("theta", "value"),
    Slicer: ("best",),
    Predictor: (),
    Symmetries: (),
}
# These never change and are large, so each is digested once.
_LASTING = (Problem, Measurement, ChannelModel)
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...))
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib"))


class Digester:
    """Call it with anything. A dataclass field with `compare=False` is left out."""

    def __init__(self) -> None:
        # By id. Each thing is held too, since a freed id is used again.
        self._lasting: dict[int, tuple[object, bytes]] = {}

    def __call__(self, thing: object) -> str:
        return self._digest(thing, {}).hex()

    def _digest(self, thing: Any, seen: dict[int, tuple[object, bytes]]) -> bytes:
        if isinstance(thing, np.generic):
            thing = thing.item()
        if isinstance(thing, _PLAIN):
            return hashlib.sha256(thing if type(thing) is bytes else ascii(thing).encode()).digest()
        if known := seen.get(id(thing)) or self._lasting.get(id(thing)):
            return known[1]
        seen[id(thing)] = thing, b"itself"  # ends a cycle
        parts = [self._digest(part, seen) for part in _parts(thing)]
        if isinstance(thing, Set):
            parts.sort()  # the order of a set differs between processes
        digest = hashlib.sha256(type(thing).__name__.encode() + b"".join(parts)).digest()
        (self._lasting if isinstance(thing, _LASTING) else seen)[id(thing)] = thing, digest
        return digest


def _parts(thing: Any) -> list[Any]:
    if type(thing) in _DECIDED_BY:
        return [attrgetter(name)(thing) for name in _DECIDED_BY[type(thing)]]
    if isinstance(thing, np.ndarray):
        return [thing.dtype.str, thing.shape, thing.tolist() if thing.dtype.kind in "OT" else thing.tobytes()]
    if isinstance(thing, Mapping):
        return [part for item in thing.items() for part in item]
    if isinstance(thing, list | tuple | Set):
        return list(thing)
    if isinstance(thing, FunctionType | MethodType | partial | CodeType | ModuleType | type):
        return _parts_of_code(thing)
    if dataclasses.is_dataclass(thing):
        fields = [getattr(thing, field.name) for field in dataclasses.fields(thing) if field.compare]
        return [type(thing), *fields]
    return [type(thing), _state(thing)]


def _state(thing: object) -> object:
    """What pickle would store of an object, without the properties that it has cached."""
    if hasattr(thing, "__wrapped__"):
        return thing.__wrapped__
    try:
        recipe = thing.__reduce_ex__(4)
    except Exception:  # a user's object can raise anything
        return repr(thing)  # mostly with its address, so that no checkpoint will ever match
    if isinstance(recipe, str):
        return recipe
    parts = [list(part) if isinstance(part, Iterator) else part for part in recipe[1:]]
    if len(parts) > 1 and isinstance(parts[1], dict):
        cached = {
            key for key in parts[1] if isinstance(getattr(type(thing), str(key), None), cached_property)
        }
        parts[1] = {key: value for key, value in parts[1].items() if key not in cached}
    return parts


def _parts_of_code(thing: Any) -> list[Any]:
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
    if isinstance(thing, ModuleType):
        return [thing.__name__, getattr(thing, "__version__", None)]
    is_users = not _is_installed(sys.modules.get(thing.__module__))
    if isinstance(thing, type):
        members = {name: it for name, it in vars(thing).items() if is_users and _is_written_by_hand(name, it)}
        return [thing.__qualname__, members, thing.__bases__ if is_users else thing.__module__]
    enclosed = []
    for cell in thing.__closure__ or ():
        with suppress(ValueError):  # a cell may still be empty
            enclosed.append(cell.cell_contents)
    if not is_users:
        return [thing.__module__, thing.__qualname__, enclosed]
    used = _used_in(thing.__globals__, sorted(_names(thing.__code__)), [])
    return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, enclosed, used]


def _is_written_by_hand(name: str, member: object) -> bool:
    return isinstance(member, FunctionType) or not name.startswith(("__", "_abc"))


def _is_installed(module: ModuleType | None) -> bool:
    """Whether a module is scanfit's, Python's or a library's. Any other may have been edited."""
    if module is None or module.__name__ == "__main__":
        return False
    if module.__name__.partition(".")[0] in ("scanfit", *sys.builtin_module_names):
        return True
    file = getattr(module, "__file__", None) or ""
    return file.startswith(_LIBRARIES) or "site-packages" in file or "dist-packages" in file


def _names(code: CodeType) -> set[str]:
    """The global names and the attributes that a function uses."""
    return set(code.co_names).union(*(_names(it) for it in code.co_consts if isinstance(it, CodeType)))


def _used_in(namespace: Mapping[str, object], names: list[str], around: list[object]) -> dict[str, object]:
    """The values of these names, also inside the user's own modules. `around` are the modules on the way."""
    used = {name: namespace[name] for name in names if name in namespace and not name.startswith("__")}
    for name, value in used.items():
        if isinstance(value, ModuleType) and not _is_installed(value) and value not in around:
            used[name] = _used_in(vars(value), names, [*around, value])
    return used
