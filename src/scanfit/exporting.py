"""A result's tables for a paper, a spreadsheet and HEPData."""

from pathlib import Path

from scanfit.errors import InputError
from scanfit.results.fit import Result
from scanfit.storage.folders import Location, check_writable, replace_files


def export(
    result: Result,
    *,
    hepdata: Location | None = None,
    latex: Location | None = None,
    csv: Location | None = None,
) -> None:
    """Write a HEPData submission, LaTeX tables or CSV tables, each into the folder given for it.

    Either all files are written or none. Those of a fit that is not valid say so.
    """
    from scanfit.reporting.exports.csv_files import csv_files
    from scanfit.reporting.exports.hepdata import hepdata_files
    from scanfit.reporting.exports.latex import latex_files

    if not isinstance(result, Result):
        raise InputError(f"only the result of a fit can be exported, not a {type(result).__name__}")
    if hepdata is None and latex is None and csv is None:
        raise InputError("nothing to export: give a folder for hepdata, latex or csv")
    files: dict[Path, bytes] = {}
    for folder, make in ((hepdata, hepdata_files), (latex, latex_files), (csv, csv_files)):
        if folder is not None:
            check_writable(folder)
            files |= {
                Path(folder, name): text.encode(errors="replace") for name, text in make(result).items()
            }
    replace_files(files)
