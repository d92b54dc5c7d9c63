"""Opening ROOT files, refusing incomplete ones, and finding objects in them."""

import importlib.util
import re
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from scanfit.errors import InputError, about, nearest
from scanfit.readers.decoding import read_start
from scanfit.readers.references import is_url, without_credentials
from scanfit.readers.root.decompression import fast_zlib
from scanfit.readers.root.remote.retries import SILENCE_SECONDS, Retries

TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")
DIRECTORY_CLASSES = ("TDirectory", "TDirectoryFile")
UNDECODABLE = "it is damaged, or stored in a way that only ROOT itself can decode"

# Nothing is read twice, so uproot's caches would only hold memory.
_NO_CACHES = {"array_cache": None, "object_cache": None}
# A ROOT file's first record begins after this many bytes.
_HEADER_BYTES = 100
# The start of a record, up to its class name: its length, 14 other bytes, and its own position in the file.
_RECORD_START_BYTES = 64
_RECORD_LENGTH_AND_POSITION = ">i14xq"
# How much a message quotes of another library's error, and of a file that is not a ROOT file.
_QUOTED_LETTERS, _QUOTED_BYTES = 200, 16
# What must be installed to read each kind of URL.
_PACKAGES = {
    "http": ("aiohttp", "requests"),
    "https": ("aiohttp", "requests"),
    "root": ("XRootD",),
    "roots": ("XRootD",),
    "s3": ("s3fs",),
}
_NOT_CLOSED = (
    "the file was not closed: the job that wrote it failed or is still running, so entries may be missing"
)


@dataclass(frozen=True)
class TreeFile:
    """Where a tree is."""

    location: str  # an absolute path or a URL
    tree: str  # the tree's path in the file


@contextmanager
def open_tree(file: TreeFile) -> Iterator[Any]:
    """Open a tree for the length of a `with` block.

    Parameters
    ----------
    file
        Where the tree is.

    Yields
    ------
    uproot.TTree or uproot.behaviors.RNTuple.RNTuple
        It keeps no cache of arrays.

    Raises
    ------
    InputError
        If the file is incomplete or has no such tree. The message names the file.
    """
    name = without_credentials(file.location)
    with about(name):
        opened = RootFile(file.location)
    with closing(opened):
        with about(name):
            key = opened.key(file.tree)
            if key.fClassName not in TREE_CLASSES:
                raise InputError(f"{file.tree!r} is a {key.fClassName}, not a TTree or an RNTuple")
            with guarded(f"the tree {file.tree!r}"):
                tree = key.get()
                tree.num_entries  # noqa: B018 (an RNTuple reads its header only now)
        yield tree


@contextmanager
def guarded(what: str) -> Iterator[None]:
    """Surrounds every use of uproot. What it raises is bad input: on damaged bytes it can raise anything."""
    try:
        with fast_zlib:
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot read {what}: {_reason(error)}") from None


def _reason(error: BaseException) -> str:
    """The first cause of an error in one line, without the password of any URL in it."""
    while error.__cause__ is not None:
        error = error.__cause__
    if type(error).__name__ == "DeserializationError":
        return UNDECODABLE
    line = re.sub(r"\w+://[^\s'\"]+", lambda url: without_credentials(url[0]), str(error).strip())
    return (
        f"{type(error).__name__}: {line.splitlines()[0][:_QUOTED_LETTERS]}" if line else type(error).__name__
    )


class RootFile:
    """A complete ROOT file, open for reading. Errors leave it to the caller to name the file.

    Parameters
    ----------
    location
        An absolute path or a URL.
    """

    def __init__(self, location: str) -> None:
        with guarded("the file"):
            self._file = _open_remote(location) if is_url(location) else _open_local(location)
            try:
                _check_complete(self._file)
                self._top = self._file.root_directory
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._file.close()

    @property
    def uuid(self) -> str:
        """The identifier that ROOT gave the file when it was created."""
        return str(self._file.uuid)

    def classes(self) -> dict[str, str]:
        """The class of the newest cycle of every object, by its path."""
        with guarded("the list of objects"):
            return {path: self._top.key(path).fClassName for path in self.cycles}

    @cached_property
    def cycles(self) -> dict[str, list[int]]:
        """The cycles of every object, in order, by its path."""
        found: dict[str, set[int]] = {}
        with guarded("the list of objects"):
            for entry in self._top.iterkeys():
                path, _, cycle = entry.rpartition(";")
                found.setdefault(path, set()).add(int(cycle))
        return {path: sorted(cycles) for path, cycles in found.items()}

    def key(self, path: str) -> Any:
        """The uproot key of "directory/object", or of "object;2" for an older cycle."""
        steps = [step for step in path.split("/") if step]
        if not steps:
            raise InputError(f"name an object after a colon, as in 'file.root:name'{self._offer('')}")
        with guarded(repr(path)):
            directory = self._top
            for depth, step in enumerate(steps, start=1):
                try:
                    key = directory.key(step)
                except KeyError:
                    raise InputError(self._why_missing("/".join(steps))) from None
                if depth < len(steps):
                    _check_directory(key, "/".join(steps[:depth]))
                    directory = key.get()
        return key

    def _why_missing(self, path: str) -> str:
        name, _, cycle = path.rpartition(";")
        if name in self.cycles:
            return f"{name!r} has no cycle {cycle}, only {', '.join(map(str, self.cycles[name]))}"
        return f"the file has no object {path!r}{self._offer(path)}"

    def _offer(self, path: str) -> str:
        known = [name for name, kind in self.classes().items() if kind not in DIRECTORY_CLASSES]
        elsewhere = [name for name in known if name.rpartition("/")[2] == path.rpartition("/")[2]]
        return nearest(path, elsewhere or known) or "; it is empty"


def _check_directory(key: Any, path: str) -> None:
    if key.fClassName in TREE_CLASSES:
        raise InputError(f"{path!r} is a tree: give it as a `table`, and use its branches as columns")
    if key.fClassName not in DIRECTORY_CLASSES:
        raise InputError(f"{path!r} is a {key.fClassName}, not a directory")


def _open_local(location: str) -> Any:
    _check_header(read_start(Path(location), _HEADER_BYTES))
    import uproot

    from scanfit.readers.root.local_source import LocalSource

    return uproot.ReadOnlyFile(location, handler=LocalSource, **_NO_CACHES)


def _check_header(start: bytes) -> None:
    if not start:
        raise InputError("the file is empty (0 bytes)")
    if start.startswith(b"version https://git-lfs"):
        raise InputError("it is not a ROOT file but a Git LFS pointer to one: run `git lfs pull`")
    if not b"root".startswith(start[:4]):
        raise InputError(f"it is not a ROOT file: it starts with {start[:_QUOTED_BYTES]!r}")
    if len(start) < _HEADER_BYTES:
        raise InputError(f"the file is truncated: it has only {len(start)} bytes")


def _check_packages(url: str) -> None:
    scheme = url.partition(":")[0].lower()
    missing = [name for name in _PACKAGES.get(scheme, ()) if importlib.util.find_spec(name) is None]
    if missing:
        packages = " ".join(missing).lower().replace("_", "-")
        raise InputError(f"reading {scheme}:// needs more packages: pip install {packages}")


def _open_remote(url: str) -> Any:
    import uproot

    from scanfit.readers.root.remote.source import RemoteSource, Transport, read_exactly

    _check_packages(url)
    scheme, retries = url.partition(":")[0].lower(), Retries(without_credentials(url))
    transport: Transport
    if scheme in ("http", "https"):
        from scanfit.readers.root.remote.over_http import HttpFile

        transport = HttpFile(url)
        if not retries.run(transport.offers_parts):
            # The copy loses its name at once, and lasts as long as it is open.
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                retries.run(partial(transport.download, Path(folder, "copy.root")))
                return _open_local(str(Path(folder, "copy.root")))
    elif scheme in ("root", "roots"):
        from scanfit.readers.root.remote.over_xrootd import XrootdFile

        transport = retries.run(partial(XrootdFile, url))
    else:
        return _open_through_fsspec(url)
    with ExitStack() as stack:
        stack.callback(transport.close)
        start = [(0, min(_HEADER_BYTES, transport.size))]
        _check_header(retries.run(partial(read_exactly, transport, start))[0] if transport.size else b"")
        options = {"handler": RemoteSource, "transport": transport, "retries": retries}
        file = uproot.ReadOnlyFile(url, **options, **_NO_CACHES)
        stack.pop_all()
    return file


def _open_through_fsspec(url: str) -> Any:
    import uproot

    try:
        return uproot.ReadOnlyFile(url, timeout=SILENCE_SECONDS, **_NO_CACHES)
    except FileNotFoundError:
        raise InputError("the server has no such file") from None
    except OSError as error:
        raise InputError(f"cannot fetch the file: {_reason(error)}") from None


def _check_complete(file: Any) -> None:
    size = file.source.num_bytes
    if size is not None and size < file.fEND:
        raise InputError(f"the file is truncated: it has {size:,} of its {file.fEND:,} bytes")
    # ROOT records the free segments last. A file saved only by TTree::AutoSave has none.
    if file.fSeekFree == 0 or (size is not None and _has_data_past_end(file, size)):
        raise InputError(_NOT_CLOSED)


def _has_data_past_end(file: Any, size: int) -> bool:
    """Whether a basket was written after the file was last saved. Other bytes there are leftovers."""
    if size <= file.fEND:
        return False
    record = bytes(file.source.chunk(file.fEND, min(size, file.fEND + _RECORD_START_BYTES)).raw_data)
    if b"\x07TBasket" not in record:
        return False
    length, position = struct.unpack_from(_RECORD_LENGTH_AND_POSITION, record)
    return bool(length > 0 and position == file.fEND)
