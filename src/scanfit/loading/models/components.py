"""Turns a channel's model tables into specifications for the models package."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from scanfit.config.models import ModelSection, PeakSection
from scanfit.errors import InputError, about
from scanfit.expressions import Expression
from scanfit.loading.models.definitions import open_formula
from scanfit.loading.models.functions import Functions
from scanfit.loading.models.named_models import Merged, merged_components
from scanfit.models import ComponentSpec, Peak, State
from scanfit.models.born.binding import takes_argument


def component_specs(
    key: str,
    sections: Sequence[ModelSection],
    functions: Functions,
    named: Mapping[str, Sequence[ModelSection]] | None = None,
) -> list[ComponentSpec]:
    """`named` is the [models] table."""
    merged = merged_components(key, sections, named or {})
    specs = [_component(it.full_key, it.section, functions) for it in merged]
    return [
        _without_others_arguments(it, spec, merged, specs) for it, spec in zip(merged, specs, strict=True)
    ]


def _without_others_arguments(
    own: Merged, spec: ComponentSpec, merged: Sequence[Merged], specs: Sequence[ComponentSpec]
) -> ComponentSpec:
    """An argument given to several components goes to those that take it. If none does, it is refused."""
    together = [other for it, other in zip(merged, specs, strict=True) if it.key == own.key]
    for name in own.shared_arguments:
        if not _takes(spec, name) and any(_takes(other, name) for other in together):
            kept = {other: value for other, value in spec.arguments.items() if other != name}
            spec = replace(spec, states=None) if name == "states" else replace(spec, arguments=kept)
    return spec


def _takes(spec: ComponentSpec, name: str) -> bool:
    return spec.builtin == "resonances" if name == "states" else takes_argument(spec, name)


def _component(key: str, given: ModelSection, functions: Functions) -> ComponentSpec:
    if sum(term is not None for term in (given.formula, given.builtin, given.function)) != 1:
        raise InputError(f"{key}: give exactly one of formula, builtin and function")

    def parsed(name: str, value: float | str) -> Expression:
        with about(f"{key}.{name}"):
            return open_formula(value)

    def optional(name: str) -> Expression | None:
        value = getattr(given, name)
        return None if value is None else parsed(name, value)

    def entries(place: str, section: PeakSection) -> dict[str, Any]:
        return {
            name: value if name == "name" else parsed(f"{place}.{name}", value)
            for name, value in section
            if value is not None
        }

    with about(f"{key}.function"):
        function = functions.load(given.function) if isinstance(given.function, str) else given.function
    arguments = (given.arguments and given.arguments.model_extra) or {}
    states = peaks = thresholds = None
    if given.arguments is not None and given.arguments.states is not None:
        listed = enumerate(given.arguments.states)
        states = tuple(State(**entries(f"arguments.states[{place}]", state)) for place, state in listed)
    if given.peaks is not None:
        peaks = tuple(Peak(**entries(f"peaks[{place}]", peak)) for place, peak in enumerate(given.peaks))
    if given.thresholds is not None:
        thresholds = tuple(parsed(f"thresholds[{place}]", it) for place, it in enumerate(given.thresholds))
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
        thresholds=thresholds,
        parts={name: parsed(f"parts.{name}", value) for name, value in (given.parts or {}).items()},
    )
