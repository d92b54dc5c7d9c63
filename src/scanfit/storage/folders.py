"""Change several files of a folder at once: all of them, or none."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from scanfit.errors import InputError

Location = str | os.PathLike[str]


def check_writable(folder: Location) -> None:
    """Refuse a folder that could not be written. Nothing is left behind."""
    path = Path(folder)
    try:
        existing = next(place for place in (path, *path.parents) if place.exists() or place.is_symlink())
        if not existing.is_dir():
            raise InputError(f"cannot write into {path}: {existing} is not a folder")
        with tempfile.TemporaryFile(dir=existing):
            pass
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write into {path}: {reason(error)}") from None


def reason(error: Exception) -> str:
    """Why something failed, without the error number and the path."""
    return getattr(error, "strerror", None) or " ".join(str(error).split()) or type(error).__name__


def replace_files(contents: Mapping[Path, bytes], remove: Iterable[Path] = ()) -> None:
    """Write `contents` and delete `remove`. After any failure or interruption all is as it was."""
    changed = list(dict.fromkeys([*contents, *remove]))
    token = os.urandom(4).hex()
    staged = {path: path.with_name(f".scanfit-{token}-{i}.new") for i, path in enumerate(contents)}
    kept = {path: path.with_name(f".scanfit-{token}-{i}.old") for i, path in enumerate(changed)}
    made: list[Path] = []
    touched: list[Path] = []
    path = Path()
    try:
        for path, content in contents.items():
            _make_folder(path.parent, made)
            _write(staged[path], content)
        for path in filter(os.path.lexists, changed):
            _keep(path, kept[path])
        for path in changed:
            touched.append(path)
            if path in staged:
                staged[path].replace(path)
            else:
                path.unlink(missing_ok=True)
        touched.clear()
        made.clear()
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}") from None
    finally:
        for undone in touched:
            _restore(undone, kept)
        for leftover in (*staged.values(), *kept.values()):
            with suppress(OSError):
                leftover.unlink()
        for folder in reversed(made):
            with suppress(OSError):
                folder.rmdir()


def _make_folder(folder: Path, made: list[Path]) -> None:
    for place in reversed((folder, *folder.parents)):
        if not place.exists():
            place.mkdir(exist_ok=True)
            made.append(place)


def _write(path: Path, content: bytes) -> None:
    # Opened the ordinary way, so that the file gets the permissions of the user's umask.
    with path.open("xb") as stream:
        stream.write(content)


def _keep(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy, follow_symlinks=False)
    except (OSError, NotImplementedError):  # a file system without hard links
        shutil.copy2(path, copy, follow_symlinks=False)


def _restore(path: Path, kept: dict[Path, Path]) -> None:
    try:
        if os.path.lexists(kept[path]):
            kept[path].replace(path)
        else:
            path.unlink(missing_ok=True)
    except OSError:
        del kept[path]  # it may be the only copy of the earlier file, so it must stay
