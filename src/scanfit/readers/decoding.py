"""Local files: whether one can be read, and its text whichever system saved it."""

import codecs
import gzip
import io
import os
import stat
import zlib
from pathlib import Path

from scanfit.errors import InputError, about, nearest
from scanfit.readers.limits import MAX_TEXT_BYTES

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# For the bytes that are not UTF-8, so that a file edited on two systems reads too.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
# In UTF-16, half the bytes of plain text are zero, all at even places or all at odd ones. These
# limits leave room for letters that are not ASCII.
_SAMPLE_BYTES = 4000
_SHARE_OF_ZEROS = 0.25
_SHARE_OF_STRAY_ZEROS = 0.1
_GZIP = b"\x1f\x8b"
_NOT_TEXT = {
    b"root\0": "a ROOT file",
    b"PK\3\4": "a spreadsheet or a zip archive (save it as CSV)",
    b"\xd0\xcf\x11\xe0": "a spreadsheet (save it as CSV)",
    _GZIP: "compressed with gzip (unpack it)",
    b"\x93NUMPY": "a NumPy array",
    b"%PDF": "a PDF document",
}


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain newlines."""
    with about(str(path)):
        return load_text(path)


def load_text(path: Path, *, unpack: bool = False) -> str:
    """As `read_text`, for a caller that names the file in errors itself. `unpack` allows gzip."""
    content = read_start(path, MAX_TEXT_BYTES + 1)
    if unpack and content.startswith(_GZIP):
        content = _unpacked(content)
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(f"it is larger than the limit for a text file, {MAX_TEXT_BYTES // 10**6} MB")
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"it is not a text file but {kind}")
    text = _decode(content)
    if "\0" in text:
        raise InputError("it is not a text file: it holds zero bytes")
    # Files joined with `cat` keep their marks, and DOS programs end a file with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _unpacked(content: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            return stream.read(MAX_TEXT_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("it is compressed with gzip, but it is damaged or cut short") from None


def read_start(path: Path, size: int) -> bytes:
    """Up to `size` bytes from the start of a file."""
    length = status_of(path).st_size
    try:
        with path.open("rb") as stream:
            return stream.read(min(size, length))
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


def status_of(path: Path) -> os.stat_result:
    """The status of an ordinary file, or an error that says what `path` is instead."""
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(_why_missing(path)) from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    except ValueError:
        raise InputError("it is not a possible file name") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError("it is a folder, not a file")
    if not stat.S_ISREG(status.st_mode):
        raise InputError("it is not an ordinary file")
    return status


def _why_missing(path: Path) -> str:
    if path.is_symlink():
        return f"it is a link to {path.readlink()}, which does not exist"
    try:
        neighbours = sorted(os.listdir(path.parent))
    except OSError:
        return f"no such file: the folder {path.parent} does not exist"
    return f"no such file in {path.parent.absolute()}{nearest(path.name, neighbours)}"


def _decode(content: bytes) -> str:
    encoding = _wide_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"it is damaged: byte {error.start} is not valid {error.encoding}") from None
    # Digits are the same in every code page, so the wrong one can garble a name but no number.
    return content.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero that goes with each ASCII character.
    start = content[:_SAMPLE_BYTES]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    many = _SHARE_OF_ZEROS * len(start)
    if max(even, odd) > many and min(even, odd) < many * _SHARE_OF_STRAY_ZEROS:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
