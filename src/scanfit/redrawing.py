"""Draw the plots and the report of all that is saved in a folder."""

from dataclasses import replace
from pathlib import Path

from scanfit.errors import InputError
from scanfit.reporting.plots.gallery import pictures_of
from scanfit.reporting.report import RESULT, VARIATIONS, Records, report_page
from scanfit.results.contents import fingerprint_of, why_apart
from scanfit.results.fit import Result
from scanfit.results.studies import Study
from scanfit.results.variations import Variations
from scanfit.storage.drawings import REPORT, Drawing, our_plots, plot_files, sealed
from scanfit.storage.folders import Location, check_writable, replace_files, sole_writer
from scanfit.storage.json_records import RECORDS
from scanfit.storage.reading import read_study, saved_files


def write_report(folder: Location) -> None:
    """Draw `plots/` and write `report.html` again, from the saved files alone.

    Parameters
    ----------
    folder
        A folder into which a result or a study was saved.

    Raises
    ------
    InputError
        If the folder holds nothing that can be read, or cannot be written.

    Examples
    --------
    >>> result.save("results")
    >>> scanfit.write_report("results")
    """
    path = Path(folder)
    if not path.is_dir():
        raise InputError(f"{path} is not a folder of saved results")
    check_writable(path)
    with sole_writer(path):
        replace_files(drawn_files(path, {}), remove=our_plots(path))


def drawn_files(folder: Path, fresh: Records) -> dict[Path, bytes]:
    """The plots and the report of a folder, as they will be once some records are saved in it.

    Parameters
    ----------
    folder
        The folder, whose saved records are read.
    fresh
        The records that are about to be saved, by the names of their files without the endings.

    Returns
    -------
    dict
        The bytes of each file by its path. Nothing is written.
    """
    records, unreadable = _saved(folder, fresh)
    if not records:
        raise InputError(next(iter(unreadable.values()), f"{folder} holds no saved result or study"))
    if RESULT in unreadable and not fresh:
        raise InputError(unreadable[RESULT])
    leader = _leader(folder, records, fresh)
    fingerprint = fingerprint_of(records[leader])
    shown = {stem: record for stem, record in records.items() if fingerprint_of(record) in (fingerprint, "")}
    left_out = [reason.replace(str(folder / stem), stem) for stem, reason in unreadable.items()]
    left_out += [
        f"{stem}: it was made from other data, models or parameters than {leader}"
        for stem in records
        if stem not in shown
    ]
    result, variations = shown.get(RESULT), shown.get(VARIATIONS)
    if isinstance(result, Result) and isinstance(variations, Variations):
        if reason := why_apart(variations, result):
            del shown[VARIATIONS]
            left_out.append(f"{VARIATIONS}: {reason}")
        else:
            shown[VARIATIONS] = replace(variations, nominal=result)
    pictures = {stem: pictures_of(record, stem) for stem, record in {**fresh, **shown}.items()}
    drawings = {
        f"{picture.stem}.{suffix}": Drawing(content, stem, fingerprint_of(records[stem]))
        for stem in pictures
        for picture in pictures[stem]
        for suffix, content in (("png", picture.png), ("pdf", picture.pdf))
    }
    page = report_page(shown, pictures, left_out).encode(errors="replace")
    return {**plot_files(folder, drawings), folder / REPORT: sealed(page)}


def _saved(folder: Path, fresh: Records) -> tuple[Records, dict[str, str]]:
    """The records of a folder, and for each file that cannot be read the reason."""
    records: dict[str, Result | Study] = {}
    unreadable = {}
    for cls in RECORDS.values():
        found = {stem: record for stem, record in fresh.items() if isinstance(record, cls)}
        for file in saved_files(cls, folder):
            try:
                found[file.stem] = found.get(file.stem) or read_study(cls, file)
            except InputError as error:
                unreadable[file.stem] = str(error)
        records |= {stem: found[stem] for stem in sorted(found)}
    return records, unreadable


def _leader(folder: Path, records: Records, fresh: Records) -> str:
    """The record that says which analysis the folder is about: the result, or else the newest study."""
    if RESULT in records:
        return RESULT
    if fresh:
        return next(iter(fresh))
    files = [file for cls in RECORDS.values() for file in saved_files(cls, folder) if file.stem in records]
    return max(files, key=lambda file: file.stat().st_mtime_ns).stem
