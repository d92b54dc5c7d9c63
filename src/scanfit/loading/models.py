"""Turns a channel's model tables into specifications for the models package."""

from collections.abc import Sequence

from scanfit.config.models import ModelSection
from scanfit.errors import InputError, about
from scanfit.expressions import Expression
from scanfit.loading.functions import Functions
from scanfit.loading.parameters import formula
from scanfit.models import ComponentSpec, Peak, State


def component_specs(key: str, sections: Sequence[ModelSection], functions: Functions) -> list[ComponentSpec]:
    keys = [key] if len(sections) == 1 else [f"{key}[{place}]" for place in range(len(sections))]
    return [_component(key, section, functions) for key, section in zip(keys, sections, strict=True)]


def _component(key: str, given: ModelSection, functions: Functions) -> ComponentSpec:
    if sum(term is not None for term in (given.formula, given.builtin, given.function)) != 1:
        raise InputError(f"{key}: give exactly one of formula, builtin and function")

    def parsed(name: str, value: float | str) -> Expression:
        with about(f"{key}.{name}"):
            return formula(value)

    def optional(name: str) -> Expression | None:
        value = getattr(given, name)
        return None if value is None else parsed(name, value)

    with about(f"{key}.function"):
        function = functions.load(given.function) if isinstance(given.function, str) else given.function
    arguments = (given.arguments and given.arguments.model_extra) or {}
    states = peaks = None
    if given.arguments is not None and given.arguments.states is not None:
        states = tuple(
            State(**{name: parsed(f"arguments.states[{place}].{name}", value) for name, value in state})
            for place, state in enumerate(given.arguments.states)
        )
    if given.peaks is not None:
        peaks = tuple(
            Peak(**{name: parsed(f"peaks[{place}].{name}", value) for name, value in peak})
            for place, peak in enumerate(given.peaks)
        )
    return ComponentSpec(
        key=key,
        name=given.name,
        formula=optional("formula"),
        builtin=given.builtin,
        function=function,
        arguments={name: parsed(f"arguments.{name}", value) for name, value in arguments.items()},
        states=states,
        isr=given.isr,
        x_max=optional("x_max"),
        w_min=optional("w_min"),
        spread=optional("spread"),
        scale=optional("scale"),
        peaks=peaks,
    )
