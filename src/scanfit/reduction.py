"""Writes an analysis again with its counts in place of its ntuples, and with no outside input left."""

import hashlib
import os
import re
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from scanfit.arrays import Array
from scanfit.config.validation import parse_toml
from scanfit.errors import InputError, ScanfitError
from scanfit.loading.assembly import Assembled, Origin, assemble
from scanfit.loading.quantities import Measured
from scanfit.parallel import Serial, no_progress
from scanfit.readers.inputs import Inputs, is_object_reference
from scanfit.readers.table import Table
from scanfit.storage.folders import replace_files
from scanfit.storage.root_bytes import Tree, root_file

ANALYSIS, DATA = "analysis.toml", "reduced.root"
SEAL = "# Unedited, the text above has the checksum "

Columns = dict[str, Array | list[str]]


def check_replaceable(folder: Path) -> str:
    """The analysis file that an earlier reduction left there. Any other, or an edited one, is refused."""
    path = folder / ANALYSIS
    if not os.path.lexists(path):
        return ""
    with suppress(OSError, ValueError):
        text, _, seal = path.read_text(encoding="utf-8").rpartition(SEAL)
        if seal.strip() == _checksum(text.encode()):
            return text
    raise InputError(f"{path} exists and is not an unedited reduction, so it is kept; choose another folder")


def reduce(assembled: Assembled, folder: Path) -> Path:
    earlier = check_replaceable(folder)
    files = _Reduction(assembled).files()
    for name, content in files.items():
        path = folder / name
        if (
            name != ANALYSIS
            and path.is_file()
            and (old := path.read_bytes()) != content
            and _checksum(old) not in earlier
        ):
            raise InputError(
                f"{path} exists and is not from an earlier reduction, so it is kept; choose another folder"
            )
    _confirm(assembled, files)
    replace_files({folder / name: content for name, content in files.items()})
    return folder / ANALYSIS


def _checksum(content: bytes) -> str:
    return f"sha256:{hashlib.sha256(content).hexdigest()}"


def _confirm(original: Assembled, files: Mapping[str, bytes]) -> None:
    with tempfile.TemporaryDirectory() as name:
        replace_files({Path(name, file): content for file, content in files.items()})
        again = assemble(parse_toml(files[ANALYSIS].decode()), Origin(Path(name)), Serial(), no_progress)
    one, other = original.problem.measurement, again.problem.measurement
    if not all(
        np.array_equal(getattr(one, it), getattr(other, it)) for it in ("sigma", "shifts", "energy_shifts")
    ):
        raise ScanfitError(
            "the reduced analysis would not give the same cross sections, so it was not written"
        )


class _Reduction:
    def __init__(self, assembled: Assembled) -> None:
        self._assembled = assembled
        self._settings = _plain(assembled.settings)
        self._tables: dict[str, Columns] = {owner: {} for owner in assembled.rows.points}
        self._objects: dict[str, object] = {}
        self._code: dict[str, bytes] = {}

    def files(self) -> dict[str, bytes]:
        assembled, settings = self._assembled, self._settings
        settings["scans"] = {name: settings["scans"][name] for name in assembled.rows.scans}
        self._keep_columns()
        with Inputs(assembled.origin.folder, lambda _: None) as inputs:
            for measured in assembled.quantities.values():
                self._keep_quantity(measured, inputs)
        self._keep_systematics()
        self._keep_definitions()
        self._keep_code()
        self._keep_order()
        for number, (owner, columns) in enumerate(self._tables.items()):
            section = settings["scans" if owner in settings["scans"] else "channels"][owner]
            if columns and all(re.fullmatch(r"\w+", name, re.ASCII) for name in columns):
                key = f"tables/{owner if re.fullmatch('[A-Za-z_0-9]+', owner) else number}"
                self._objects[key], section["table"] = Tree(owner, columns), f"{DATA}:{key}"
            elif columns:  # names that no branch can have
                section["table"] = _plain(columns)
        provenance = assembled.problem.provenance
        files = {DATA: root_file(self._objects.items()), **self._code}
        notes = [
            f"Reduced by scanfit from {provenance.analysis_file or 'an analysis built in Python'}, "
            "which read:"
        ]
        notes += [f"  {name} {checksum}" for name, checksum in provenance.checksums.items()]
        notes += ["It goes with:", *(f"  {name} {_checksum(content)}" for name, content in files.items())]
        notes += [f"Warning while reading: {warning}" for warning in assembled.problem.warnings]
        comments = "".join(f"# {''.join(c if c.isprintable() else ' ' for c in note)}\n" for note in notes)
        text = f"{comments}\n{tomli_w.dumps(settings)}\n"
        return files | {ANALYSIS: f"{text}{SEAL}{_checksum(text.encode())}\n".encode()}

    def _keep_columns(self) -> None:
        """All of them, since the next model may want one that this one does not."""
        rows = self._assembled.rows
        for owner, points in rows.points.items():
            scan = rows.points[rows.scan_of[owner]]
            for table in points.tables[: len(points.tables) - (owner not in rows.scans and len(scan.tables))]:
                for name in filter(str.isidentifier, table.names):
                    with suppress(InputError):
                        self._tables[owner][name] = _column(table, name, as_text=False)
        for as_text in False, True:
            for owner, points in rows.points.items():
                for name in [name for name, text in points.asked.items() if text == as_text]:
                    table, scan_name = points.table_of(name), rows.scan_of[owner]
                    home = scan_name if any(table is it for it in rows.points[scan_name].tables) else owner
                    self._tables[home][name] = _column(table, name, as_text=as_text)

    def _new_column(self, owner: str, name: str, values: Array) -> str:
        name = re.sub(r"\W", "_", name, flags=re.ASCII)
        taken = {
            column.casefold()
            for scope in (owner, self._assembled.rows.scan_of[owner])
            for column in self._tables[scope]
        }
        while name.casefold() in taken:
            name += "_"
        self._tables[owner][name] = np.where(self._assembled.rows.points[owner].needed, values, np.nan)
        return name

    def _keep_quantity(self, measured: Measured, inputs: Inputs) -> None:
        slot, read = measured.slot, measured.read
        given, first = slot.given, np.argmax(slot.points.needed)
        if not (
            given.ntuple
            or read.errors is not None
            or any(map(_is_outside, (given.value, given.error)))
            or given.covariance is not None
        ):
            return

        def kept(name: str, values: Array) -> float | str:
            constant = read.single and np.ptp(values[slot.points.needed]) == 0
            return float(values[first]) if constant else self._new_column(slot.owner, name, values)

        quantity: dict[str, object] = {"value": kept(slot.name, read.values)}
        if measured.errors is not None:
            quantity["error"] = kept(f"{slot.name}_error", measured.errors)
        if isinstance(given.covariance, str):
            key, edges = f"covariances/{len(self._objects)}", np.arange(slot.points.rows + 1.0)
            self._objects[key] = (inputs.matrix(given.covariance), edges, edges)
            quantity["covariance"] = f"{DATA}:{key}"
        elif given.covariance is not None:
            quantity["covariance"] = given.covariance.tolist()
        quantity |= {name: getattr(given, name) for name in ("unit", "kind") if getattr(given, name)}
        _set(self._settings[slot.section][slot.owner], slot.name, quantity)

    def _keep_systematics(self) -> None:
        for name, systematic in self._assembled.systematics.items():
            section = self._settings["systematics"][name]
            given = {mode: section.pop(mode, {}) for mode in ("relative", "absolute")}
            for size in systematic.sizes:
                group, _, other = size.quantity.partition(".")
                source = given[size.mode][size.owner][group]
                source = source[other] if other else source
                if _is_outside(source):
                    source = self._new_column(size.owner, f"size_of_{name}", size.read.values)
                _set(section.setdefault(size.mode, {}).setdefault(size.owner, {}), size.quantity, source)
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
            table, key = tables[heading.strip()], f"definitions/{len(self._objects)}"
            columns: Columns = {"s" if table.in_s else "energy": table.positions, "value": table.values.real}
            if table.gives_complex:
                columns["imaginary"] = table.values.imag
            self._objects[key] = Tree(table.name, columns)
            definitions[heading] = {
                "table": f"{DATA}:{key}",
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
            if self._code.setdefault(path.name, path.read_bytes()) != path.read_bytes():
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


def _is_outside(source: object) -> bool:
    return isinstance(source, str) and is_object_reference(source)


def _set(section: dict[str, Any], quantity: str, value: object) -> None:
    group, _, other = quantity.partition(".")
    (section.setdefault(group, {}) if other else section)[other or group] = value


def _column(table: Table, name: str, *, as_text: bool) -> Array | list[str]:
    if not as_text:
        numbers = table.numbers(name, np.zeros(table.rows, dtype=bool))
        if np.isfinite(numbers).any():
            return numbers
    texts = [""] * table.rows
    for row in range(table.rows):
        with suppress(InputError):
            texts[row] = table.text(name, row)
    return texts


def _plain(value: Any) -> Any:
    """A deep copy, in the types that TOML has."""
    if hasattr(value, "keys"):
        return {key: _plain(entry) for key, entry in dict(value).items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value
