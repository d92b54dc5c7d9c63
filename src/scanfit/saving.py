"""Save results and studies into a folder."""

from pathlib import Path

from scanfit.reporting.drawings import our_plots, our_report
from scanfit.results.fit import Result
from scanfit.results.studies import Contour, Profile, Solutions, Study, Toys
from scanfit.storage.folders import Location, check_writable, replace_files
from scanfit.storage.json_records import kind_of, to_json
from scanfit.storage.reading import fingerprint_of, read_result, read_study

__all__ = ["check_writable", "read_result", "read_study", "save_result", "save_study"]


def save_result(result: Result, folder: Location, *, plots: bool = False, dense: bool = False) -> None:
    from scanfit.storage.root_records import result_file

    check_writable(folder)
    summary = to_json(result)
    contents = {"json": summary.encode(), "root": result_file(result, summary, dense=dense)}
    _save(result, Path(folder), "result", contents, plots)


def save_study(study: Study, folder: Location, *, plots: bool = False) -> None:
    from scanfit.storage.root_records import study_file

    check_writable(folder)
    summary = to_json(study)
    contents = {"json": summary.encode()}
    if isinstance(study, Profile | Contour | Solutions | Toys):
        contents["root"] = study_file(study, summary)
    _save(study, Path(folder), _stem(study, Path(folder)), contents, plots)


def _stem(study: Study, folder: Path) -> str:
    parameters = study.parameters if isinstance(study, Contour) else ()
    stem = "-".join(
        [kind_of(type(study)), *([study.parameter] if isinstance(study, Profile) else parameters)]
    )
    # The profiles of `m` and of `M` must not share a file on a disk that ignores letter case.
    present = {file.stem for file in folder.glob("*-*.json")}
    while stem not in present and stem.casefold() in map(str.casefold, present):
        stem += "+"
    return stem


def _save(record: Result | Study, folder: Path, stem: str, contents: dict[str, bytes], plots: bool) -> None:
    files = {folder / f"{stem}.{suffix}": content for suffix, content in contents.items()}
    is_result = isinstance(record, Result)

    def outdated(source: str, fingerprint: str) -> bool:
        return plots or source == stem or (is_result and fingerprint != fingerprint_of(record))

    stale = our_plots(folder, outdated)
    if plots:
        from scanfit.reporting.report import drawn_files

        files |= drawn_files(folder, {stem: record})
    elif is_result or any(path.exists() for path in files):
        stale += our_report(folder)
    replace_files(files, remove=stale)
