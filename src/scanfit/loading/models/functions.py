"""Loads a user's Python function: the one place where an analysis file runs code."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from scanfit.errors import InputError, nearest
from scanfit.readers.checksums import checksum


class Functions:
    """Runs each file once. `files` lists them, with the modules beside them that they import."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[Path, ModuleType] = {}
        self.files: dict[Path, str] = {}  # with their checksums

    def load(self, reference: str) -> Callable[..., Any]:
        file, _, name = reference.rpartition(":")
        if not file or not name.isidentifier():
            raise InputError(f"must be 'file.py:name', not {reference!r}")
        path = (self._folder / Path(file).expanduser()).absolute()
        if path not in self._modules:
            self._modules[path] = self._run(file, path)
        defined = {key: value for key, value in vars(self._modules[path]).items() if callable(value)}
        if name not in defined:
            raise InputError(f"{file} has no function {name!r}{nearest(name, defined)}")
        function: Callable[..., Any] = defined[name]
        return function

    def _run(self, file: str, path: Path) -> ModuleType:
        try:
            code = path.read_bytes()
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {file}: {getattr(error, 'strerror', error)}") from None
        module = ModuleType(f"scanfit_model_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
        module.__file__ = str(path)
        before = set(sys.modules)
        sys.modules[module.__name__] = module
        sys.path.insert(0, str(path.parent))
        try:
            exec(compile(code, str(path), "exec"), vars(module))
        except (Exception, SystemExit) as error:
            raise InputError(f"running {file} raised {type(error).__name__}: {error}") from None
        finally:
            sys.path.remove(str(path.parent))
            # Modules that cannot be imported travel to workers by value, and are read afresh next time.
            for name in set(sys.modules) - before:
                origin = Path(getattr(sys.modules[name], "__file__", None) or "")
                if origin.parent == path.parent and origin.suffix == ".py":
                    self.files[origin] = checksum(origin)
                    del sys.modules[name]
        return module
