"""Which plots and report in a folder are ours and what they show, so that none outlives its source."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

PLOTS = "plots"
REPORT = "report.html"
INDEX = "scanfit-index.json"


@dataclass(frozen=True)
class Drawing:
    """A plot's file, with the saved file that it was drawn from and that one's fingerprint."""

    content: bytes
    drawn_from: str
    fingerprint: str


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def sealed(report: bytes) -> bytes:
    """The report with a last line by which it can be known as ours and unchanged."""
    return report + f"<!-- scanfit {_checksum(report)} -->\n".encode()


def our_report(folder: Path) -> list[Path]:
    """The report in a folder, unless it is missing or someone else has written or edited it."""
    content = _content(folder / REPORT)
    return [folder / REPORT] if content == sealed(content[: -len(sealed(b""))]) else []


def plot_files(folder: Path, drawings: Mapping[str, Drawing]) -> dict[Path, bytes]:
    """Where the plots go.

    Parameters
    ----------
    folder
        The folder that holds `plots/`.
    drawings
        The plots, by the names of their files.

    Returns
    -------
    dict
        The bytes of each plot and of the index that lists them, by their paths.
    """
    index = {
        name: {
            "source": drawn.drawn_from,
            "fingerprint": drawn.fingerprint,
            "sha256": _checksum(drawn.content),
        }
        for name, drawn in drawings.items()
    }
    files = {folder / PLOTS / name: drawn.content for name, drawn in drawings.items()}
    if not files:
        return {}
    # The index comes first, so that a killed job leaves no plot that is not known to be ours.
    return {folder / PLOTS / INDEX: json.dumps(index, indent=1).encode(), **files}


def our_plots(folder: Path, outdated: Callable[[str, str], bool] | None = None) -> list[Path]:
    """The plots in a folder that scanfit drew and that nobody has changed.

    Parameters
    ----------
    folder
        The folder that holds `plots/`.
    outdated
        Chooses plots by the name of the saved file that they show, and by its fingerprint. Without it,
        all are chosen.

    Returns
    -------
    list of Path
        The chosen plots, and last the index, if it would list nothing else.
    """
    try:
        index = json.loads(_content(folder / PLOTS / INDEX))
        ours = {
            path: outdated is None or outdated(entry["source"], entry["fingerprint"])
            for path in (folder / PLOTS).iterdir()
            if (entry := index.get(path.name)) and entry["sha256"] == _checksum(_content(path))
        }
    except (ValueError, LookupError, TypeError, AttributeError, OSError):
        return []  # without a sound index, no file is known to be ours
    stale = [path for path, is_outdated in ours.items() if is_outdated]
    return [*stale, folder / PLOTS / INDEX] if len(stale) == len(ours) else stale


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""
