"""Save results and studies into a folder."""

from pathlib import Path

from scanfit.results.contents import fingerprint_of
from scanfit.results.fit import Result
from scanfit.results.studies import Contour, Profile, Solutions, Study, Toys
from scanfit.results.variations import Variations
from scanfit.storage.drawings import PLOTS, our_plots, our_report
from scanfit.storage.folders import Location, check_writable, replace_files, sole_writer
from scanfit.storage.json_records import kind_of, to_json
from scanfit.storage.reading import read_result, read_study

__all__ = ["check_writable", "read_result", "read_study", "save_result", "save_study"]


def save_result(result: Result, folder: Location, *, plots: bool = False, dense: bool = False) -> None:
    """Write `result.json` and `result.root`.

    Parameters
    ----------
    result
        The result of a fit.
    folder
        The folder to write into. It is made if it is missing.
    plots
        Whether to draw `plots/` and `report.html` too.
    dense
        Whether the ROOT file holds V as a matrix, however many points there are.
    """
    from scanfit.storage.root_records import result_file

    check_writable(folder)
    summary = to_json(result)
    contents = {"json": summary.encode(), "root": result_file(result, summary, dense=dense)}
    _save(result, Path(folder), contents, plots)


def save_study(study: Study, folder: Location, *, plots: bool = False) -> None:
    """Write a study's JSON file and, if it has one, its ROOT file.

    Parameters
    ----------
    study
        The result of a study. Its kind and its parameters give the names of the files.
    folder
        The folder to write into. It is made if it is missing.
    plots
        Whether to draw `plots/` and `report.html` too.
    """
    from scanfit.storage.root_records import study_file

    check_writable(folder)
    summary = to_json(study)
    contents = {"json": summary.encode()}
    if isinstance(study, Profile | Contour | Solutions | Toys | Variations):
        contents["root"] = study_file(study, summary)
    _save(study, Path(folder), contents, plots)


def _save(record: Result | Study, folder: Path, contents: dict[str, bytes], plots: bool) -> None:
    # The report shows all that the folder holds, so nobody else may write between reading and writing.
    with sole_writer(folder):
        _clear_up_plots(folder)
        stem = _stem(record, folder)
        files = {folder / f"{stem}.{suffix}": content for suffix, content in contents.items()}
        # The numbers come first, so that they are safe if the job is killed while it draws.
        replace_files(files, remove=_outdated_drawings(record, folder, stem))
        if plots:
            from scanfit.redrawing import drawn_files

            replace_files(drawn_files(folder, {stem: record}), remove=our_plots(folder))


def _clear_up_plots(folder: Path) -> None:
    """Remove what a killed job left in `plots/`, even if this job draws nothing."""
    if any((folder / PLOTS).glob(".scanfit*")):
        with sole_writer(folder / PLOTS):
            pass


def _stem(record: Result | Study, folder: Path) -> str:
    """The name of a record's files, without their endings."""
    words = [kind_of(type(record))]
    if isinstance(record, Profile):
        words.append(record.parameter)
    elif isinstance(record, Contour):
        words += record.parameters
    stem = "-".join(words)
    # The profiles of `m` and of `M` must not share a file on a disk that ignores letter case.
    present = {file.stem for file in folder.glob("*-*.json")}
    while stem not in present and stem.casefold() in map(str.casefold, present):
        stem += "+"
    return stem


def _outdated_drawings(record: Result | Study, folder: Path, stem: str) -> list[Path]:
    """The plots and the report that would show something else than the folder, once `record` is saved."""
    if isinstance(record, Result):
        # A new result also outdates the plots of studies that belong to another analysis.
        own = fingerprint_of(record)
        stale = our_plots(folder, lambda drawn_from, fingerprint: drawn_from == stem or fingerprint != own)
        return [*stale, *our_report(folder)]
    stale = our_plots(folder, lambda drawn_from, fingerprint: drawn_from == stem)
    replaces_a_study = any((folder / f"{stem}.{suffix}").exists() for suffix in ("json", "root"))
    return [*stale, *our_report(folder)] if replaces_a_study else stale
