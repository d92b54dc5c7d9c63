"""Change several files of a folder at once: all of them, or none."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from scanfit.errors import InputError
from scanfit.storage.locking import confirm_locks, lock

Location = str | os.PathLike[str]

# The second form is that of the first release.
_TEMPORARY_NAME = re.compile(r"\.scanfit-([0-9a-f]{16}\.tmp|[0-9a-f]{8}-\d+\.(new|old))")


def check_writable(folder: Location) -> None:
    """Refuse a folder that could not be written. Nothing is left behind.

    Parameters
    ----------
    folder
        The folder, which need not exist yet.

    Raises
    ------
    InputError
        If no file can be made there.
    """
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


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Make a folder if it is missing, lock it, and clear up what a killed job left in it.

    After a failure, the folders that were made are removed again.

    Parameters
    ----------
    folder
        The folder to write into.
    """
    made: list[Path] = []
    try:
        with ExitStack() as stack:
            with _writing(folder):
                _make_folder(folder, made)
                stack.enter_context(lock(folder))
            _clear_temporary_files(folder)
            yield
        made.clear()
    finally:
        for place in reversed(made):
            with suppress(OSError):
                place.rmdir()


def _clear_temporary_files(folder: Path) -> None:
    """Delete the temporary files of `replace_files`. Only the holder of the lock may call this."""
    for path in folder.glob(".scanfit-*"):
        if _TEMPORARY_NAME.fullmatch(path.name):
            with suppress(OSError):
                path.unlink()


def replace_files(contents: Mapping[Path, bytes], remove: Iterable[Path] = ()) -> None:
    """Write and delete files as one change. After any failure or interruption all is as it was.

    Jobs that change the same folder take turns. A job that is killed outright may leave files missing,
    but never old files beside new ones, and the first file of `contents` is never missing.

    Parameters
    ----------
    contents
        The bytes of each file to write, the most important file first. Missing folders are made.
    remove
        The files to delete.

    Raises
    ------
    InputError
        If a file cannot be written.
    """
    removed = [path for path in dict.fromkeys(remove) if path not in contents]
    folders = {path.parent for path in (*contents, *removed)}
    with ExitStack() as stack:
        # Every job locks in the same order, so that no two can wait for each other.
        for folder in sorted(folders, key=Path.resolve):
            stack.enter_context(sole_writer(folder))
        new = {path: stack.enter_context(_temporary_beside(path)) for path in contents}
        existing = filter(os.path.lexists, (*contents, *removed))
        old = {path: stack.enter_context(_temporary_beside(path)) for path in existing}
        for path, content in contents.items():
            with _writing(path):
                _write(new[path], content)
        for path, copy in old.items():
            with _writing(path):
                _keep(path, copy)
        confirm_locks()
        _take(_steps(new, old, removed))


@dataclass(frozen=True)
class _Step:
    """One change of `path`. `before` and `after` are temporary files, or None for no file."""

    path: Path
    before: Path | None
    after: Path | None


def _steps(new: Mapping[Path, Path], old: Mapping[Path, Path], removed: Sequence[Path]) -> list[_Step]:
    """All old files but the first go, then the first is exchanged, and then the other new files come."""
    first, others = list(new)[:1], list(new)[1:]
    return [
        *(_Step(path, old[path], None) for path in (*removed, *reversed(others)) if path in old),
        *(_Step(path, old.get(path), new[path]) for path in first),
        *(_Step(path, None, new[path]) for path in others),
    ]


def _take(steps: Sequence[_Step]) -> None:
    """Take all steps, or undo those that were taken."""
    begun: list[_Step] = []
    try:
        for step in steps:
            begun.append(step)
            with _writing(step.path):
                _put(step.after, step.path)
    except BaseException:
        for step in reversed(begun):
            with suppress(OSError):
                _put(step.before, step.path)
        raise


def _put(temporary: Path | None, path: Path) -> None:
    if temporary is None:
        path.unlink(missing_ok=True)
    else:
        temporary.replace(path)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}") from None


@contextmanager
def _temporary_beside(path: Path) -> Iterator[Path]:
    temporary = path.with_name(f".scanfit-{os.urandom(8).hex()}.tmp")
    try:
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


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
