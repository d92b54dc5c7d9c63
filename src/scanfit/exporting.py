"""A result's tables for a paper, a spreadsheet and HEPData."""

import logging
from collections.abc import Iterable
from pathlib import Path

from scanfit.errors import InputError
from scanfit.results.fit import Result
from scanfit.storage.folders import Location, check_writable, replace_files
from scanfit.storage.locking import LOCK_FILE


def export(
    result: Result,
    *,
    hepdata: Location | None = None,
    latex: Location | None = None,
    csv: Location | None = None,
) -> None:
    """Write a HEPData submission, LaTeX tables or CSV tables.

    Either all files are written or none. The files of a fit that is not valid say so.

    Parameters
    ----------
    result
        The result of a fit.
    hepdata
        The folder for a HEPData submission. It should hold nothing else.
    latex
        The folder for the LaTeX tables.
    csv
        The folder for the CSV tables.

    Raises
    ------
    InputError
        If no folder is given, or if one cannot be written.

    Examples
    --------
    >>> scanfit.export(result, hepdata="hepdata", latex="tables", csv="tables")
    """
    from scanfit.reporting.exports.csv_files import csv_files
    from scanfit.reporting.exports.hepdata import hepdata_files
    from scanfit.reporting.exports.latex import latex_files

    if not isinstance(result, Result):
        raise InputError(f"only the result of a fit can be exported, not a {type(result).__name__}")
    if hepdata is None and latex is None and csv is None:
        raise InputError("nothing to export: give a folder for hepdata, latex or csv")
    wanted = [(hepdata, hepdata_files), (latex, latex_files), (csv, csv_files)]
    files: dict[Path, bytes] = {}
    submission: Iterable[str] = ()
    for folder, make in wanted:
        if folder is not None:
            check_writable(folder)
            texts = make(result)
            files |= {Path(folder, name): text.encode(errors="replace") for name, text in texts.items()}
            if make is hepdata_files:
                submission = texts
    replace_files(files)
    if hepdata is not None:
        _warn_of_strangers(Path(hepdata), submission)


def _warn_of_strangers(folder: Path, submission: Iterable[str]) -> None:
    """HEPData refuses a folder with files that the submission does not list; but they may be the user's."""
    if strangers := sorted({path.name for path in folder.iterdir()} - {LOCK_FILE, *submission}):
        logging.getLogger("scanfit").warning(
            "warning: %s also holds %s. HEPData refuses files that are not part of the submission, "
            "so remove them before you upload it.",
            folder,
            ", ".join(strangers),
        )
