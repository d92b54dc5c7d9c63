"""The settings of a reduced analysis: as they were, but with every input taken from the store."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from scanfit.errors import InputError
from scanfit.loading.assembly import Assembled
from scanfit.reduction.quantities import is_outside, kept_quantity, kept_vacuum_factor
from scanfit.reduction.store import Store, plain
from scanfit.reduction.tables import Columns, Tables
from scanfit.storage.root_bytes import Tree

if TYPE_CHECKING:
    pass


def reduced_settings(assembled: Assembled, store: Store) -> dict[str, Any]:
    """Whatever the settings refer to is put into `store`."""
    return _Reduction(assembled, store).settings()


class _Reduction:
    def __init__(self, assembled: Assembled, store: Store) -> None:
        self._assembled, self._store = assembled, store
        self._settings = plain(assembled.settings)
        self._tables = Tables(assembled.rows)

    def settings(self) -> dict[str, Any]:
        assembled, settings = self._assembled, self._settings
        settings["scans"] = {name: settings["scans"][name] for name in assembled.rows.scans}
        for measured in assembled.quantities.values():
            section = settings[measured.slot.section][measured.slot.owner]
            if (quantity := kept_quantity(measured, section, self._tables, self._store)) is not None:
                _set(section, measured.slot.name, quantity)
        for name, factors in assembled.problem.vacuum_factors.items():
            channel = settings["channels"][name]
            if is_outside(channel["vacuum_factor"]):
                channel["vacuum_factor"] = kept_vacuum_factor(
                    name, assembled.rows.used[name], factors, self._tables
                )
        self._keep_systematics()
        self._keep_definitions()
        self._keep_code()
        self._keep_order()
        for owner, table in self._tables.stored(self._store).items():
            settings["scans" if owner in settings["scans"] else "channels"][owner]["table"] = table
        return dict(settings)

    def _keep_systematics(self) -> None:
        for name, systematic in self._assembled.systematics.items():
            section = self._settings["systematics"][name]
            given = {mode: section.pop(mode, {}) for mode in ("relative", "absolute")}
            for size in systematic.sizes:
                group, _, other = size.quantity.partition(".")
                value = given[size.mode][size.owner][group]
                value = value[other] if other else value
                if is_outside(value):
                    value = self._tables.new_column(size.owner, f"size_of_{name}", size.read.values)
                _set(section.setdefault(size.mode, {}).setdefault(size.owner, {}), size.quantity, value)
            if not systematic.sizes:
                del self._settings["systematics"][name]

    def _keep_definitions(self) -> None:
        """A table is kept as it was read: sorted, and in the analysis' unit."""
        definitions = self._settings.get("definitions", {})
        tables = {table.name: table for table in self._assembled.vocabulary.tables}
        for heading, given in definitions.items():
            if not isinstance(given, dict):
                continue
            if "formula" in given:  # As plain values, the formulas stay in their order.
                definitions[heading] = given["formula"]
                continue
            table = tables[heading.strip()]
            columns: Columns = {"s" if table.in_s else "energy": table.positions, "value": table.values.real}
            if table.gives_complex:
                columns["imaginary"] = table.values.imag
            definitions[heading] = {
                "table": self._store.add("definitions/table", Tree(table.name, columns)),
                **{column: column for column in columns},
                "interpolation": "cubic" if table.cubic else "linear",
            }

    def _keep_order(self) -> None:
        """TOML writes plain values before tables, so a mixture becomes all tables."""
        settings = self._settings
        feeds = [channel.get("crossfeed", {}) for channel in settings["channels"].values()]
        for section in settings.get("parameters", {}), settings.get("derived", {}), *feeds:
            if any(isinstance(entry, dict) for entry in section.values()):
                section.update(
                    {name: {"value": it} for name, it in section.items() if not isinstance(it, dict)}
                )

    def _keep_code(self) -> None:
        for path in self._assembled.code:
            if self._store.code.setdefault(path.name, path.read_bytes()) != path.read_bytes():
                raise InputError(
                    f"two model files are called {path.name}; rename one to reduce this analysis"
                )
        models = {f"channels.{name}.model": it["model"] for name, it in self._settings["channels"].items()}
        models |= {f"models.{name}": model for name, model in self._settings.get("models", {}).items()}
        for key, model in models.items():
            for component in model if isinstance(model, list) else [model]:
                if isinstance(component, str):
                    continue
                if callable(component.get("function")):
                    raise InputError(f"{key}.function: only a 'file.py:name' can go into a file")
                if "function" in component:
                    file, _, function = component["function"].rpartition(":")
                    component["function"] = f"{Path(file).name}:{function}"


def _set(section: dict[str, Any], quantity: str, value: object) -> None:
    group, _, other = quantity.partition(".")
    (section.setdefault(group, {}) if other else section)[other or group] = value
