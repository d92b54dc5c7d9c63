"""The plots and the one-page report of all that is saved in a folder."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path

from scanfit.errors import InputError
from scanfit.reporting.drawings import REPORT, Drawing, our_plots, plot_files, sealed
from scanfit.reporting.pages import render
from scanfit.reporting.plots.gallery import Picture, pictures_of
from scanfit.reporting.tables import fit as fit_tables
from scanfit.reporting.tables.summaries import summary_of
from scanfit.results.fit import Result
from scanfit.results.studies import Study
from scanfit.storage.folders import Location, check_writable, replace_files
from scanfit.storage.json_records import RECORDS
from scanfit.storage.reading import fingerprint_of, read_study, results_of, saved_files

Records = Mapping[str, Result | Study]  # by the name of the saved file, without its ending
RESULT = "result"


def write_report(folder: Location) -> None:
    """Draw `plots/` and write `report.html` anew, from the files saved in `folder` alone."""
    path = Path(folder)
    if not path.is_dir():
        raise InputError(f"{path} is not a folder of saved results")
    check_writable(path)
    replace_files(drawn_files(path, {}), remove=our_plots(path, lambda source, fingerprint: True))


def drawn_files(folder: Path, fresh: Records) -> dict[Path, bytes]:
    """The plots and the report of a folder, as they will be once the `fresh` records are saved in it."""
    records, left_out = _saved(folder, fresh)
    if not records:
        raise InputError(next(iter(left_out.values()), f"{folder} holds no saved result or study"))
    if RESULT in left_out and not fresh:
        raise InputError(left_out[RESULT])
    # Without a result, the newest study says which analysis the folder is about.
    leader = RESULT if RESULT in records else next(iter(fresh), None) or _newest(folder, records)
    fingerprint = fingerprint_of(records[leader])
    shown = {stem: record for stem, record in records.items() if fingerprint_of(record) in (fingerprint, "")}
    reasons = [reason.replace(str(folder / stem), stem) for stem, reason in left_out.items()]
    reasons += [
        f"{stem}: it was made from other data, models or parameters than {leader}"
        for stem in records
        if stem not in shown
    ]
    pictures = {stem: pictures_of(record, stem) for stem, record in {**shown, **fresh}.items()}
    drawings = {
        f"{picture.stem}.{suffix}": Drawing(content, stem, fingerprint_of(records[stem]))
        for stem in pictures
        for picture in pictures[stem]
        for suffix, content in (("png", picture.png), ("pdf", picture.pdf))
    }
    page = _page(shown, pictures, reasons).encode(errors="replace")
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


def _newest(folder: Path, records: Records) -> str:
    files = [file for cls in RECORDS.values() for file in saved_files(cls, folder) if file.stem in records]
    return max(files, key=lambda file: file.stat().st_mtime_ns).stem


def _page(records: Records, pictures: Mapping[str, Sequence[Picture]], left_out: Sequence[str]) -> str:
    fits = [fit for record in records.values() for fit in results_of(record)]
    result = fits[0] if RESULT in records else None
    return render(
        "report.html",
        title=next((fit.title for fit in fits if fit.title), "scanfit report"),
        result=result,
        summaries={stem: summary_of(record) for stem, record in records.items()},
        pictures=pictures,
        tables=fit_tables,
        provenance=fits[0].provenance if fits else None,
        left_out=left_out,
        base64=lambda content: base64.b64encode(content).decode(),
    )
