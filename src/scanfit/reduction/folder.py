"""Writes a reduced analysis into a folder, once it is shown to give the same cross sections."""

import hashlib
import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import starmap
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import tomli_w

from scanfit.config.validation import parse_toml
from scanfit.errors import InputError, ScanfitError
from scanfit.loading.assembly import Assembled, Origin
from scanfit.loading.variations.loaded import LoadedVariation, assemble_with_variations
from scanfit.parallel import Serial, no_progress
from scanfit.reduction.settings import reduced_settings
from scanfit.reduction.store import Store
from scanfit.reduction.variations import reduced_variation
from scanfit.storage.folders import replace_files

if TYPE_CHECKING:
    pass


ANALYSIS = "analysis.toml"
SEAL = "# Unedited, the text above has the checksum "
# In errors of a cross section.
REFIT_TOLERANCE = 1e-2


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


def reduce(assembled: Assembled, variations: Mapping[str, LoadedVariation], folder: Path) -> Path:
    earlier = check_replaceable(folder)
    varied = {name: _assembled(name, it) for name, it in variations.items()}
    files = _files(assembled, varied)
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
    _confirm([assembled, *varied.values()], files)
    replace_files({folder / name: content for name, content in files.items()})
    return folder / ANALYSIS


def _checksum(content: bytes) -> str:
    return f"sha256:{hashlib.sha256(content).hexdigest()}"


def _assembled(name: str, variation: LoadedVariation) -> Assembled:
    if variation.assembled is None:
        raise InputError(f"variations.{name}: {variation.varied.failure} Mend or remove it before reducing.")
    return variation.assembled


def _confirm(originals: Sequence[Assembled], files: Mapping[str, bytes]) -> None:
    """`originals` are the analysis and its variations."""
    with tempfile.TemporaryDirectory() as folder:
        replace_files({Path(folder, file): content for file, content in files.items()})
        settings = parse_toml(files[ANALYSIS].decode())
        nominal, variations = assemble_with_variations(settings, Origin(Path(folder)), Serial(), no_progress)
    for original, again in zip(originals, [nominal, *starmap(_assembled, variations.items())], strict=True):
        if not _is_same(original, again):
            raise ScanfitError(
                "the reduced analysis would not give the same cross sections, so it was not written"
            )


def _is_same(original: Assembled, again: Assembled) -> bool:
    one, other = original.problem.measurement, again.problem.measurement
    # The edges of a spectrum's or a curve's bins are stored to rounding, so its fit can end a hair away.
    refitted = any(it.spectrum is not None or it.curves is not None for it in original.quantities.values())
    allowed = REFIT_TOLERANCE * refitted * np.linalg.norm(one.shifts, axis=1)
    used = one.layout.used
    return bool(
        one.shifts.shape == other.shifts.shape
        and (np.abs(one.sigma - other.sigma)[used] <= allowed).all()
        and (np.abs(one.shifts - other.shifts).max(axis=1) <= allowed).all()
        and np.array_equal(one.energy_shifts, other.energy_shifts)
    )


def _files(assembled: Assembled, varied: Mapping[str, Assembled]) -> dict[str, bytes]:
    store, provenance = Store(), assembled.problem.provenance
    settings = reduced_settings(assembled, store)
    if given := settings.pop("variations", None):
        settings["variations"] = {
            name: reduced_variation(given[name], settings, reduced_settings(it, store))
            for name, it in varied.items()
        }
    files = store.files()
    notes = [
        f"Reduced by scanfit from {provenance.analysis_file or 'an analysis built in Python'}, which read:"
    ]
    notes += [f"  {name} {checksum}" for name, checksum in provenance.checksums.items()]
    notes += ["It goes with:", *(f"  {name} {_checksum(content)}" for name, content in files.items())]
    notes += [f"Warning while reading: {warning}" for warning in assembled.problem.warnings]
    comments = "".join(f"# {''.join(c if c.isprintable() else ' ' for c in note)}\n" for note in notes)
    text = f"{comments}\n{tomli_w.dumps(settings)}\n"
    return files | {ANALYSIS: f"{text}{SEAL}{_checksum(text.encode())}\n".encode()}
