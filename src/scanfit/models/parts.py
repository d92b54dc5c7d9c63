"""The pieces of a component that are drawn on their own: states, a continuum, the parts of a formula."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from scanfit.errors import InputError
from scanfit.expressions import constant
from scanfit.models.spec import ComponentSpec


def pieces_of(spec: ComponentSpec) -> dict[str, ComponentSpec]:
    """Each piece by name, as a component with the same radiation, spread and scale as the whole."""
    if spec.builtin == "resonances":
        return _states_and_continuum(spec)
    return {name: replace(spec, formula=formula, parts={}) for name, formula in spec.parts.items()}


def _states_and_continuum(spec: ComponentSpec) -> dict[str, ComponentSpec]:
    states, nothing = spec.states or (), constant(0)
    without_continuum = {**spec.arguments, "continuum": nothing}
    pieces = [
        (state.name or f"state {number}", replace(spec, states=(state,), arguments=without_continuum))
        for number, state in enumerate(states, 1)
    ]
    if spec.arguments.get("continuum", nothing) != nothing:
        pieces.append(("continuum", replace(spec, states=())))
    for name, count in Counter(name for name, _ in pieces).items():
        if count > 1:
            raise InputError(f"{spec.key}.arguments.states: two curves would be called {name!r}")
    if len(pieces) == 1 and not any(state.name for state in states):
        return {}  # It would only repeat the whole.
    return dict(pieces)


def curve_names(specs: Sequence[ComponentSpec]) -> list[dict[str, str]]:
    """For each component, the name of each piece's curve. One that is not unique gets its component's too."""
    pieces = [list(pieces_of(spec)) for spec in specs]
    owners = [spec.name or f"component {number}" for number, spec in enumerate(specs, 1)]
    counts = Counter([*(spec.name for spec in specs), *(name for names in pieces for name in names)])
    return [
        {name: name if counts[name] == 1 else f"{owner}: {name}" for name in names}
        for owner, names in zip(owners, pieces, strict=True)
    ]
