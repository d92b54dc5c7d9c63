"""The [models] table: a component that uses a named model becomes that model's components."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from scanfit.config.models import Arguments, ModelSection
from scanfit.errors import InputError, nearest

# A key of one of these groups takes the place of all the others in it.
_ALTERNATIVES = (("formula", "builtin", "function"), ("x_max", "w_min"))
# Named models that each use the one before twice would double without end.
_MOST_COMPONENTS = 1000


@dataclass(frozen=True)
class Merged:
    """A component with no `use` left, and where it was written.

    `origin` is its place under [models], if it has one. `shared_arguments` were given to several components
    at once, so that this one need not take them.
    """

    section: ModelSection
    key: str
    origin: str | None = None
    shared_arguments: frozenset[str] = frozenset()

    @property
    def full_key(self) -> str:
        return self.key if self.origin is None else f"{self.key} ({self.origin})"


def merged_components(
    key: str,
    sections: Sequence[ModelSection],
    named: Mapping[str, Sequence[ModelSection]],
    path: Sequence[str] = (),
) -> list[Merged]:
    """`path` has the named models that are being looked up, the outermost first."""
    keys = [key] if len(sections) == 1 else [f"{key}[{place}]" for place in range(len(sections))]
    components = []
    for own_key, section in zip(keys, sections, strict=True):
        components += (
            [Merged(section, own_key)] if section.use is None else _used(own_key, section, named, path)
        )
        if len(components) > max(_MOST_COMPONENTS, len(sections)):
            raise InputError(f"{key}: its named models expand to more than {_MOST_COMPONENTS:,} components")
    return components


def _used(
    key: str, section: ModelSection, named: Mapping[str, Sequence[ModelSection]], path: Sequence[str]
) -> list[Merged]:
    name = str(section.use)
    if name not in named:
        hint = nearest(name, named) if name.isidentifier() else ""
        raise InputError(
            f"{key}: there is no [models] entry {name!r}"
            + (hint or '; an expression goes in a table, such as model.formula = "..."')
        )
    if name in path:
        raise InputError(f"{key}: this named model is circular: {' -> '.join([*path, name])}")
    bases = merged_components(f"models.{name}", named[name], named, [*path, name])
    changes = {field: getattr(section, field) for field in section.model_fields_set - {"use"}}
    shared: frozenset[str] = frozenset()
    if len(bases) > 1:
        for field in sorted(changes.keys() & {*_ALTERNATIVES[0], "name", "parts"}):
            raise InputError(f"{key}.{field}: this is for one component, but models.{name} has {len(bases)}")
        shared = frozenset(_given(section.arguments))
    return [
        Merged(
            _changed(base.section, changes),
            key,
            base.origin or base.key,
            base.shared_arguments | (shared - _given(base.section.arguments).keys()),
        )
        for base in bases
    ]


def _changed(base: ModelSection, changes: Mapping[str, Any]) -> ModelSection:
    update: dict[str, Any] = {}
    for group in _ALTERNATIVES:
        if any(changes.get(field) is not None for field in group):
            update |= dict.fromkeys(group)
    update |= changes
    if "arguments" in changes:
        update["arguments"] = Arguments(**(_given(base.arguments) | _given(changes["arguments"])))
    return base.model_copy(update=update)


def _given(arguments: Arguments | None) -> dict[str, Any]:
    return {name: value for name, value in arguments or () if value is not None}
