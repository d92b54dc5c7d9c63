"""Which scanfit this is, exactly. Two checkouts can have the same version number and give other numbers."""

import hashlib
from functools import cache
from pathlib import Path

from scanfit.version import __version__

# Python's own caches, and what editors and `patch` leave behind.
_LEFTOVERS = (".pyc", ".swp", ".orig", ".rej", "~", "#")


@cache
def edition() -> str:
    """The version and a digest of all files of the package, such as "0.1.0+3f2a9c81d07e"."""
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    files = {path.relative_to(package).as_posix(): path for path in package.rglob("*") if path.is_file()}
    for name, path in sorted(files.items()):
        is_leftover = "__pycache__" in name or path.name.startswith(".") or name.endswith(_LEFTOVERS)
        if not is_leftover:
            # git changes the ends of lines on Windows.
            digest.update(name.encode() + hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest())
    return f"{__version__}+{digest.hexdigest()[:12]}"
