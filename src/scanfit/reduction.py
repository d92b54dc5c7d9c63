"""Writes an analysis again with its counts in place of its ntuples, and with no outside input left."""

import hashlib
import os
import re
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from scanfit.arrays import Array
from scanfit.config.quantities import SidesSection
from scanfit.config.validation import parse_toml
from scanfit.errors import InputError, ScanfitError
from scanfit.loading.assembly import Assembled, Origin, assemble
from scanfit.loading.quantities import Measured, Slot
from scanfit.parallel import Serial, no_progress
from scanfit.readers.inputs import is_object_reference
from scanfit.readers.table import Table
from scanfit.storage.folders import replace_files
from scanfit.storage.root_bytes import Tree, root_file

if TYPE_CHECKING:
    from scanfit.loading.spectra import ReadSpectrum
    from scanfit.spectra import Histogram

ANALYSIS, DATA = "analysis.toml", "reduced.root"
SEAL = "# Unedited, the text above has the checksum "
# In errors of a cross section.
REFIT_TOLERANCE = 1e-2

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
    # The edges of a spectrum's bins are stored to rounding, so its fit can end a hair away.
    refitted = any(measured.spectrum is not None for measured in original.quantities.values())
    allowed = REFIT_TOLERANCE * refitted * np.linalg.norm(one.shifts, axis=1)
    used = one.layout.used
    if not (
        one.shifts.shape == other.shifts.shape
        and (np.abs(one.sigma - other.sigma)[used] <= allowed).all()
        and (np.abs(one.shifts - other.shifts).max(axis=1) <= allowed).all()
        and np.array_equal(one.energy_shifts, other.energy_shifts)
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
        for measured in assembled.quantities.values():
            self._keep_quantity(measured)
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

    def _keep_quantity(self, measured: Measured) -> None:
        slot, given = measured.slot, measured.slot.given
        if measured.spectrum is not None:
            quantity: dict[str, object] = {"spectrum": self._kept_spectrum(slot, measured.spectrum)}
        elif _needs_outside(measured):
            quantity = self._kept_numbers(measured)
        else:
            return
        quantity |= {name: getattr(given, name) for name in ("unit", "kind") if getattr(given, name)}
        _set(self._settings[slot.section][slot.owner], slot.name, quantity)

    def _kept_numbers(self, measured: Measured) -> dict[str, object]:
        slot, read, needed = measured.slot, measured.read, measured.slot.points.needed

        def kept(ending: str, values: Array) -> float | str:
            if read.single and np.ptp(values[needed]) == 0:
                return float(values[needed][0])
            return self._new_column(slot.owner, slot.name + ending, values)

        quantity: dict[str, object] = {"value": kept("", read.values)}
        if measured.errors is not None:
            quantity["error"] = kept("_error", measured.errors)
        if measured.sides is not None:
            down, up = measured.sides
            quantity["error"] = {
                "down": kept("_down", down),
                "up": kept("_up", up),
                "mean": quantity["error"],
            }
        if measured.sideband_scale is not None:
            quantity["scale"] = kept("_scale", measured.sideband_scale)
        if measured.covariance is not None:
            key, edges = f"covariances/{len(self._objects)}", np.arange(slot.points.rows + 1.0)
            self._objects[key] = (measured.covariance, edges, edges)
            quantity["covariance"] = f"{DATA}:{key}"
        return quantity

    def _kept_spectrum(self, slot: Slot, read: "ReadSpectrum") -> dict[str, Any]:
        """The spectrum with histograms in place of its ntuples, so that its shapes can still be changed."""
        spectrum: dict[str, Any] = self._settings[slot.section][slot.owner][slot.name]["spectrum"]
        numbers = self._new_column(slot.owner, "point", np.cumsum(slot.points.needed).astype(float))
        backgrounds = spectrum["background"]
        shapes = [spectrum["signal"], *(backgrounds if isinstance(backgrounds, list) else [backgrounds])]
        for section, histograms in zip([spectrum, *shapes], [read.histograms, *read.templates], strict=True):
            if histograms is None:
                continue
            for name in "ntuple", "cut", "weight", "variable":
                section.pop(name, None)
            folder = f"spectra/{len(self._objects)}"
            self._objects |= {f"{folder}/point_{n}": _as_hist(it) for n, it in enumerate(histograms, 1)}
            section["histogram"] = f"{DATA}:{folder}/point_{{{numbers}:d}}"
        return spectrum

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


def _needs_outside(measured: Measured) -> bool:
    """Whether the quantity as it is written needs more than the plain columns of its table."""
    given = measured.slot.given
    return (
        given.ntuple is not None
        or measured.read.errors is not None
        or measured.sides is not None
        or isinstance(given.error, SidesSection)
        or given.covariance is not None
        or any(map(_is_outside, (given.value, given.error, given.scale)))
    )


def _is_outside(value: object) -> bool:
    return isinstance(value, str) and is_object_reference(value)


def _as_hist(histogram: "Histogram") -> object:
    import boost_histogram as bh

    low, high, bins = histogram.edges[0], histogram.edges[-1], len(histogram.weights)
    even = np.allclose(histogram.edges, np.linspace(low, high, bins + 1), rtol=0, atol=1e-12 * (high - low))
    axis = bh.axis.Regular(bins, low, high) if even else bh.axis.Variable(histogram.edges)
    filled = bh.Histogram(axis, storage=bh.storage.Weight())
    filled[...] = np.column_stack([histogram.weights, histogram.squared_weights])
    return filled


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
