"""Parts of a result that cost more than the fit itself, and are computed only when they are asked for."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from functools import partial
from typing import Any, TypeVar

from scanfit.results.points import ChannelResult

Value = TypeVar("Value")


class DeferredMapping(Mapping[str, Value]):
    """Calls each of `makers` at most once. It is pickled as a plain dict."""

    def __init__(self, makers: Mapping[str, Callable[[], Value]]) -> None:
        self._makers = makers
        self._made: dict[str, Value] = {}

    def __getitem__(self, name: str) -> Value:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class DeferredChannel(ChannelResult):
    """A ChannelResult that takes some of its fields from a DeferredMapping. It is pickled as a plain one."""

    @classmethod
    def of(cls, known: ChannelResult, makers: Mapping[str, Callable[[], Any]]) -> ChannelResult:
        given = dict(vars(known))
        earlier = given.pop("_later", {})
        channel = cls(**given)
        inherited = {name: partial(earlier.__getitem__, name) for name in earlier}
        vars(channel)["_later"] = DeferredMapping({**inherited, **makers})
        return channel

    def __getattribute__(self, name: str) -> Any:
        later = super().__getattribute__("__dict__").get("_later", ())
        return later[name] if name in later else super().__getattribute__(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return ChannelResult, tuple(getattr(self, field.name) for field in fields(self))
