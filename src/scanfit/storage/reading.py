"""Read saved results and studies back."""

from pathlib import Path

from scanfit.errors import InputError, about
from scanfit.results.fit import Result
from scanfit.results.studies import Contour, Profile
from scanfit.storage.folders import Location, reason
from scanfit.storage.json_records import Record, from_json, kind_of


def read_result(path: Location) -> Result:
    """Read back a saved result.

    Parameters
    ----------
    path
        The folder that the result was saved into, its `result.json` or its `result.root`.

    Returns
    -------
    Result
        The whole result. The inputs of the analysis are not needed.

    Raises
    ------
    InputError
        If the file is missing or damaged, or if a newer scanfit wrote it in a newer format.

    Examples
    --------
    >>> result = scanfit.read_result("results")
    """
    return read_study(Result, path)


def read_study(cls: type[Record], path: Location) -> Record:
    """Read back a saved record.

    Parameters
    ----------
    cls
        The kind of record, such as `Toys`.
    path
        Its JSON or ROOT file, or a folder that holds just one record of that kind.

    Returns
    -------
    Record
        An instance of `cls`.
    """
    file = Path(path)
    try:
        if file.is_dir():
            file = _only_file(cls, file)
        with about(str(file)):
            with file.open("rb") as stream:
                is_root = stream.read(4) == b"root" or file.suffix == ".root"
            if not is_root:
                return from_json(cls, file.read_bytes())
            from scanfit.storage.root_records import read_summary

            return from_json(cls, read_summary(file))
    except OSError as error:
        raise InputError(f"cannot read {file}: {reason(error)}") from None


def saved_files(cls: type, folder: Path) -> list[Path]:
    """Find the saved records of one kind.

    Parameters
    ----------
    cls
        The kind of record.
    folder
        The folder to look into.

    Returns
    -------
    list of Path
        A file for each record: the JSON file, or the ROOT file where only that is left.
    """
    stem = kind_of(cls) + ("-*" if issubclass(cls, Profile | Contour) else "")
    files = {file.stem: file for suffix in ("root", "json") for file in folder.glob(f"{stem}.{suffix}")}
    return sorted(files.values())


def _only_file(cls: type, folder: Path) -> Path:
    files = saved_files(cls, folder)
    if not files:
        raise InputError(f"{folder} holds no {kind_of(cls)} file")
    if len(files) > 1:
        raise InputError(f"{folder} holds {', '.join(file.name for file in files)}: name one of them")
    return files[0]
