"""Everything that one loading of an analysis reads."""

import glob
import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import InputError, Warn, about
from scanfit.readers.checksums import checksum
from scanfit.readers.decoding import read_start, status_of
from scanfit.readers.matrix import Matrix
from scanfit.readers.reading import Reading
from scanfit.readers.references import (
    has_root_ending,
    is_object_reference,
    is_url,
    shown,
    split_reference,
    split_yoda_reference,
    without_credentials,
)
from scanfit.readers.root import objects as root_objects
from scanfit.readers.root.files import RootFile, TreeFile
from scanfit.readers.root.object_tables import object_table
from scanfit.readers.root.tables import root_table
from scanfit.readers.table import Table
from scanfit.readers.text import formats as text_files
from scanfit.readers.yoda.files import YodaObject, find_object, read_yoda
from scanfit.readers.yoda.objects import yoda_table, yoda_values

__all__ = ["Inputs", "Reading", "is_object_reference"]

Read = TypeVar("Read")

# A file for each point could otherwise use up the process' file handles.
_MAX_OPEN_FILES = 100


class Inputs:
    """Reads tables, objects and matrices, each once. Use it in a `with` block, which closes the files.

    Parameters
    ----------
    folder : Path
        Where relative paths start.
    warn : callable
        Takes each warning, once.
    """

    def __init__(self, folder: Path, warn: Warn) -> None:
        self._folder = folder.absolute()
        self._warn = warn
        self._warned: set[str] = set()
        self._open: dict[str, RootFile] = {}
        self._read: dict[Hashable, Any] = {}
        self._touched: dict[str, None] = {}

    def __enter__(self) -> "Inputs":
        return self

    def __exit__(self, *exception: object) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def table(self, reference: str) -> Table:
        """Read a text or HEPData table, a ROOT tree, graph or histogram, or a YODA object.

        Parameters
        ----------
        reference : str
            A file, or "file:object" for an object in a ROOT or YODA file.

        Returns
        -------
        Table
            Its columns. A bad cell is an error only when its row is needed.
        """
        return self._once(
            ("table", reference), lambda: replace(self._read_table(reference), warn=self._warner(""))
        )

    def values(self, reference: str, bin: int | str | None = None) -> Reading:
        """Read the numbers in a ROOT or YODA object.

        Parameters
        ----------
        reference : str
            The object, as "file:path".
        bin : int or str, optional
            One bin of a histogram, by ROOT's number or by its label.

        Returns
        -------
        Reading
            The values, with the errors and the axis if the object has them.
        """
        return self._once(("values", reference, bin), lambda: self._read_values(reference, bin))

    def matrix(self, reference: str) -> Array:
        """Read a ROOT matrix or TH2, a text or HEPData matrix, or a .npy file.

        Parameters
        ----------
        reference : str
            A file, or "file.root:object".

        Returns
        -------
        ndarray, shape (rows, columns)
            The elements, all finite, in the order and the unit of the file.
        """
        return self.labelled_matrix(reference).elements.copy()

    def labelled_matrix(self, reference: str) -> Matrix:
        """As `matrix`, with the labels and the unit that its file gives."""
        return self._once(("matrix", reference), lambda: self._read_matrix(reference))

    def trees(self, references: Sequence[str]) -> tuple[TreeFile, ...]:
        """The files that each "glob.root:tree" matches, in order. None may appear twice."""
        return self._once(("trees", *references), lambda: self._find_trees(references))

    def checksums(self) -> dict[str, str]:
        """A fingerprint of every file named so far, by its path from the folder or its URL."""
        found = {}
        for location in list(self._touched):
            name = self._name(location)
            with about(name):
                found[name] = (
                    f"uuid:{self._file(location).uuid}" if is_url(location) else checksum(Path(location))
                )
        return found

    def _read_table(self, reference: str) -> Table:
        name = shown(reference)
        if thing := self._yoda_object(reference):
            with about(name):
                return yoda_table(name, thing)
        path = self._plain_file(reference)
        with about(name):
            if path is not None:
                return text_files.read_table(name, path)
            key = self._key(reference)
            has_axes = root_objects.family_of(key) in ("graph", "binned")
            return object_table(name, key, self._warner(name)) if has_axes else root_table(name, key)

    def _read_values(self, reference: str, bin: int | str | None) -> Reading:
        name, thing = shown(reference), self._yoda_object(reference)
        with about(name):
            if thing is None:
                return root_objects.read_values(self._key(reference), bin, self._warner(name))
            if bin is not None:
                raise InputError("`bin` picks only from a ROOT histogram or a TEfficiency")
            return yoda_values(thing)

    def _read_matrix(self, reference: str) -> Matrix:
        if split_yoda_reference(reference):
            raise InputError(f"{shown(reference)}: a matrix is not read from YODA; use HEPData's YAML file")
        path = self._plain_file(reference)
        with about(shown(reference)):
            if path is None:
                matrix = root_objects.read_matrix(self._key(reference))
            elif path.suffix in (".npy", ".npz") or read_start(path, 6) == b"\x93NUMPY":
                matrix = Matrix(_numpy_matrix(path))
            else:
                matrix = text_files.read_matrix(path)
            _check_elements(matrix.elements)
        return matrix

    def _yoda_object(self, reference: str) -> YodaObject | None:
        """The object that a reference names, or None if the reference is not to a YODA file."""
        parts = split_yoda_reference(reference)
        if parts is None:
            return None
        file, inside = parts
        with about(shown(reference)):
            if is_url(file):
                raise InputError("only ROOT files are read from a URL; download this one")
            location = self._locate(file)
            objects = self._once(("yoda", location), lambda: read_yoda(Path(location)))
            self._touched[location] = None
            return find_object(objects, inside)

    def _once(self, request: Hashable, read: Callable[[], Read]) -> Read:
        if request not in self._read:
            self._read[request] = read()
        return cast(Read, self._read[request])

    def _warner(self, subject: str) -> Warn:
        def warn(message: str) -> None:
            sentence = f"{subject}: {message}" if subject else message
            if sentence not in self._warned:
                self._warned.add(sentence)
                self._warn(sentence)

        return warn

    def _locate(self, file: str) -> str:
        return file if is_url(file) else locate(file, self._folder)

    def _name(self, location: str) -> str:
        if is_url(location):
            return without_credentials(location)
        return Path(os.path.relpath(location, self._folder)).as_posix()

    def _plain_file(self, reference: str) -> Path | None:
        """The path of a file that is read whole, or None if the reference is to a ROOT file."""
        with about(shown(reference)):
            path = plain_file(reference, self._folder)
        if path is not None:
            self._touched[str(path)] = None
        return path

    def _file(self, location: str) -> RootFile:
        file = self._open.pop(location, None) or RootFile(location)
        if len(self._open) >= _MAX_OPEN_FILES:
            self._open.pop(next(iter(self._open))).close()
        self._open[location] = file
        self._touched[location] = None
        return file

    def _key(self, reference: str) -> Any:
        file, inside = split_reference(reference)
        return self._file(self._locate(file)).key(inside)

    def _find_trees(self, references: Sequence[str]) -> tuple[TreeFile, ...]:
        if not references:
            raise InputError("the list of files is empty")
        found: dict[Hashable, TreeFile] = {}
        for reference in references:
            pattern, tree = split_reference(reference)
            with about(shown(reference)):
                locations = self._matches(pattern)
                if not tree:
                    self._file(locations[0]).key(tree)
            for location in locations:
                identity = (self._identity(location), tree.partition(";")[0])
                if identity in found:
                    first, second = self._name(found[identity].location), self._name(location)
                    twice = (
                        f"{first} is listed twice"
                        if first == second
                        else f"{first} and {second} are one file"
                    )
                    raise InputError(f"{twice}, so its events would be counted twice")
                found[identity] = TreeFile(location, tree)
                self._touched[location] = None
        return tuple(found.values())

    def _matches(self, pattern: str) -> list[str]:
        location = self._locate(pattern)
        if is_url(pattern) or not glob.has_magic(pattern) or os.path.lexists(location):
            return [location]
        expanded = os.path.expanduser(pattern)
        matches = [] if "\0" in pattern else glob.glob(expanded, root_dir=self._folder, recursive=True)
        if not matches:
            start = "" if os.path.isabs(expanded) else f" in {self._folder}"
            raise InputError(f"the pattern matches no file{start}")
        return [str(self._folder / match) for match in sorted(matches)]

    def _identity(self, location: str) -> Hashable:
        if is_url(location):
            return location
        with about(self._name(location)):
            status = status_of(Path(location))
        # Some network file systems number every file 0.
        return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(location)


def locate(file: str, folder: Path) -> str:
    """The full path of a file that is named from `folder`, or from the home folder with ~."""
    return str(folder / os.path.expanduser(file.strip()))


def plain_file(reference: str, folder: Path) -> Path | None:
    """The path of the file that a reference names as a whole, or None if it names a ROOT file."""
    file, inside = split_reference(reference)
    if is_url(file):
        if file.partition("?")[0].lower().endswith((".csv", ".txt", ".dat", ".yaml", ".json", ".npy")):
            raise InputError("only ROOT files are read from a URL; download this one")
        return None
    whole = Path(locate(reference, folder))
    if os.path.isfile(whole):
        return None if read_start(whole, 5) == b"root\0" or has_root_ending(whole.name) else whole
    return None if inside or has_root_ending(file) else whole


def _numpy_matrix(path: Path) -> Array:
    status_of(path)
    try:
        # Mapped, so that a damaged header cannot ask for more memory than the file has bytes.
        stored = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # the header is Python source, and parsing it raises many things
        raise InputError(f"it is not a .npy file of plain numbers, as numpy.save writes: {error}") from None
    if stored.dtype.kind not in "iuf":
        raise InputError(f"it holds {stored.dtype.name} values, not real numbers")
    return np.array(stored, dtype=np.float64)


def _check_elements(matrix: Array) -> None:
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"it has the shape {matrix.shape}, but a matrix has rows and columns")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(
            f"row {row + 1}, column {column + 1} is {matrix[row, column]}, not a number".replace("nan", "NaN")
        )
