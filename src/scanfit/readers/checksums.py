"""Fingerprints of the input files, for a result's provenance."""

import hashlib
from pathlib import Path

from scanfit.errors import InputError
from scanfit.readers.decoding import status_of

# Hashing this much takes a fraction of a second.
MAX_HASHED_BYTES = 64 * 2**20
END_BYTES = 2**20


def checksum(path: Path) -> str:
    """The SHA-256 of a file. Hashing a large one would cost more than counting it, so its ends stand in."""
    size = status_of(path).st_size
    try:
        with path.open("rb") as stream:
            if size <= MAX_HASHED_BYTES:
                return f"sha256:{hashlib.file_digest(stream, 'sha256').hexdigest()}"
            ends = hashlib.sha256(stream.read(END_BYTES))
            stream.seek(size - END_BYTES)
            ends.update(stream.read(END_BYTES))
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    return f"size:{size},sha256-of-first-and-last-MiB:{ends.hexdigest()}"
