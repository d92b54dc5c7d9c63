"""A result's tables for a paper, a spreadsheet and HEPData."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from scanfit.errors import InputError
from scanfit.results.contents import fingerprint_of, why_apart
from scanfit.results.fit import Result
from scanfit.results.studies import Solutions
from scanfit.results.variations import Variations
from scanfit.storage.folders import Location, check_writable, replace_files
from scanfit.storage.locking import LOCK_FILE
from scanfit.storage.reading import read_result, read_study, saved_files


def export(
    result: Result | Variations,
    *,
    hepdata: Location | None = None,
    latex: Location | None = None,
    csv: Location | None = None,
    line_shape: Location | None = None,
    solutions: Solutions | None = None,
) -> None:
    """Write a HEPData submission, LaTeX tables, CSV tables or line shapes for a generator.

    Either all files are written or none. The files of a fit that is not valid say so.

    Parameters
    ----------
    result
        The result of a fit; or that of `Analysis.vary`, so that the tables include the variations.
    hepdata
        The folder for a HEPData submission. It should hold nothing else.
    latex
        The folder for the LaTeX tables.
    csv
        The folder for the CSV tables.
    line_shape
        The folder for each channel's Born line shape, as two columns of plain text.
    solutions
        The result of `Analysis.solutions` for the same analysis. It adds the table of the solutions.

    Raises
    ------
    InputError
        If no folder is given, if one cannot be written, or if the solutions are of another analysis.

    Examples
    --------
    >>> scanfit.export(result, hepdata="hepdata", latex="tables", csv="tables")
    """
    from scanfit.reporting.exports.csv_files import csv_files
    from scanfit.reporting.exports.hepdata import hepdata_files
    from scanfit.reporting.exports.latex import latex_files
    from scanfit.reporting.exports.line_shapes import line_shape_files

    if not isinstance(result, Result | Variations):
        raise InputError(f"only the result of a fit can be exported, not a {type(result).__name__}")
    if hepdata is None and latex is None and csv is None and line_shape is None:
        raise InputError("nothing to export: give a folder for hepdata, latex, csv or line_shape")
    fit, variations = (result, None) if isinstance(result, Result) else (result.nominal, result)
    if solutions is not None and (reason := _why_unusable(solutions, fit)):
        raise InputError(f"the solutions cannot be exported: {reason}")
    wanted: dict[str, tuple[Location | None, Callable[[], dict[str, str]]]] = {
        "hepdata": (hepdata, lambda: hepdata_files(fit, variations, solutions)),
        "latex": (latex, lambda: latex_files(fit, variations, solutions)),
        "csv": (csv, lambda: csv_files(fit, variations, solutions)),
        "line_shape": (line_shape, lambda: line_shape_files(fit)),
    }
    files: dict[Path, bytes] = {}
    submission: Iterable[str] = ()
    for kind, (folder, make) in wanted.items():
        if folder is not None:
            check_writable(folder)
            texts = make()
            files |= {Path(folder, name): text.encode(errors="replace") for name, text in texts.items()}
            if kind == "hepdata":
                submission = texts
    replace_files(files)
    if hepdata is not None:
        _warn_of_strangers(Path(hepdata), submission)


def record_to_export(path: Location) -> Result | Variations:
    """What to export from saved results.

    Parameters
    ----------
    path
        A folder of results, or the file of a result or of variations.

    Returns
    -------
    Result or Variations
        A folder's variations if they belong to its result, and else the result. Variations that are left out
        cause a warning. The `nominal` of the variations is the folder's result, with any MINOS errors.
    """
    folder = Path(path)
    if not folder.is_dir():
        return read_study(Variations, path) if folder.stem == "variations" else read_result(path)
    if not saved_files(Variations, folder):
        return read_result(folder)
    variations = read_study(Variations, folder)
    if not saved_files(Result, folder):
        return variations
    result = read_result(folder)
    if reason := why_apart(variations, result):
        logging.getLogger("scanfit").warning(
            "warning: the variations in %s are left out: %s. Run `scanfit vary` again.",
            folder,
            reason,
        )
        return result
    return replace(variations, nominal=result)


def solutions_to_export(path: Location, record: Result | Variations) -> Solutions | None:
    """The solutions that are saved in a folder, if they belong to the record that is exported.

    Parameters
    ----------
    path
        As for `record_to_export`. A file has no solutions.
    record
        What that function returned.

    Returns
    -------
    Solutions or None
        Solutions that are left out cause a warning.
    """
    folder = Path(path)
    if not folder.is_dir() or not saved_files(Solutions, folder):
        return None
    try:
        found = read_study(Solutions, folder)
        reason = _why_unusable(found, record if isinstance(record, Result) else record.nominal)
    except InputError as error:
        reason = str(error).rstrip(".")
    if reason is None:
        return found
    logging.getLogger("scanfit").warning(
        "warning: the solutions in %s are left out: %s. Run `scanfit solutions` again.", folder, reason
    )
    return None


def _why_unusable(found: object, result: Result) -> str | None:
    if not isinstance(found, Solutions):
        return f"give what Analysis.solutions returns, not a {type(found).__name__}"
    if not found.solutions:
        return "the search found none"
    if fingerprint_of(found) != fingerprint_of(result):
        return "they were made from other data, models or parameters than the result"
    return None


def _warn_of_strangers(folder: Path, submission: Iterable[str]) -> None:
    """HEPData refuses a folder with files that the submission does not list; but they may be the user's."""
    if strangers := sorted({path.name for path in folder.iterdir()} - {LOCK_FILE, *submission}):
        logging.getLogger("scanfit").warning(
            "warning: %s also holds %s. HEPData refuses files that are not part of the submission, "
            "so remove them before you upload it.",
            folder,
            ", ".join(strangers),
        )
