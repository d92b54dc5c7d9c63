"""Read saved results and studies back."""

from pathlib import Path

from scanfit.errors import InputError, about
from scanfit.results.fit import Result
from scanfit.results.studies import Contour, Profile
from scanfit.storage.folders import Location, reason
from scanfit.storage.json_records import Record, from_json, kind_of


def read_result(path: Location) -> Result:
    """Read back a saved result from its folder, its `result.json` or its `result.root`."""
    return read_study(Result, path)


def read_study(cls: type[Record], path: Location) -> Record:
    """Read a record from its JSON or ROOT file, or from a folder that holds just one of its kind."""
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
    """A file for each saved record of a kind: the JSON file, or the ROOT file where only that is left."""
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
