"""Simultaneous fits of correlated e⁺e⁻ energy scans.

The names in `__all__` are public, with the modules `scanfit.plot` and `scanfit.physics`; all else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scanfit.version import __version__

if TYPE_CHECKING:
    from scanfit import physics, plot
    from scanfit.analysis import Analysis, load
    from scanfit.errors import InputError, ScanfitError
    from scanfit.examples import write_example
    from scanfit.exporting import export
    from scanfit.lineshape import LineShape
    from scanfit.readers.inspection import inspect_file
    from scanfit.redrawing import write_report
    from scanfit.results.fit import Result
    from scanfit.results.studies import Comparison, Contour, Profile, Solutions, Toys
    from scanfit.results.variations import Variations
    from scanfit.shares.merging import merge_toys
    from scanfit.storage.reading import read_result

__all__ = [
    "Analysis",
    "Comparison",
    "Contour",
    "InputError",
    "LineShape",
    "Profile",
    "Result",
    "ScanfitError",
    "Solutions",
    "Toys",
    "Variations",
    "__version__",
    "export",
    "inspect_file",
    "load",
    "merge_toys",
    "physics",
    "plot",
    "read_result",
    "write_example",
    "write_report",
]

# Imported on first use, so that `scanfit --help` does not wait for NumPy.
_HOMES = {
    "analysis": ("Analysis", "load"),
    "errors": ("InputError", "ScanfitError"),
    "examples": ("write_example",),
    "lineshape": ("LineShape",),
    "readers.inspection": ("inspect_file",),
    "results.fit": ("Result",),
    "results.variations": ("Variations",),
    "results.studies": ("Comparison", "Contour", "Profile", "Solutions", "Toys"),
    "exporting": ("export",),
    "storage.reading": ("read_result",),
    "shares.merging": ("merge_toys",),
    "redrawing": ("write_report",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("physics", "plot"):
            return import_module(f"scanfit.{name}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"scanfit.{home}"), name)
        raise AttributeError(f"module 'scanfit' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
