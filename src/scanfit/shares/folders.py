"""Many jobs save their toys into one folder, and none of them destroys those of another."""

import logging
from contextlib import suppress
from itertools import count
from pathlib import Path

from scanfit.errors import InputError
from scanfit.results.studies import Toys
from scanfit.saving import save_study
from scanfit.shares.likeness import difference, is_within, seeds_of
from scanfit.storage.folders import Location, check_writable, replace_files, sole_writer
from scanfit.storage.json_records import to_json
from scanfit.storage.reading import read_study, saved_files

SHARES = "shares"


def save_toys(toys: Toys, folder: Location, *, plots: bool = False) -> None:
    """Save toys as `Toys.save` describes."""
    check_writable(folder)
    path = Path(folder)
    with sole_writer(path):
        if toys.share is not None:
            _save_share(toys, path)
            return
        _keep_earlier_toys(toys, path)
        save_study(toys, path, plots=plots)


def _save_share(toys: Toys, folder: Path) -> None:
    assert toys.share is not None
    name = f"toys-seed{toys.seed}-{toys.share[0]}of{toys.share[1]}.json"
    file = folder / SHARES / name
    earlier = _read([file]).get(file)
    # A job that was run again and then interrupted must not replace its own whole share.
    if toys.missing and earlier and earlier.requested == toys.requested and is_within(toys, [earlier]):
        return
    replace_files({file: to_json(toys).encode()})


def _keep_earlier_toys(new: Toys, folder: Path) -> None:
    """Before `new` replaces the folder's toys, copy those into `shares/` unless nothing would be lost."""
    new_seeds = set(seeds_of(new).tolist())
    for old in _read(saved_files(Toys, folder)).values():
        seeds = set(seeds_of(old).tolist())
        # As with every other result, the same command replaces what it gave before, even after a change.
        is_run_again = seeds == new_seeds and (difference(old, new) is not None or is_within(old, [new]))
        if not is_run_again and not is_within(old, _shares_with(seeds, folder).values()):
            file = _free_name(folder, old)
            replace_files({file: to_json(old).encode()})
            logging.getLogger("scanfit").warning("The earlier toys of %s are kept as %s.", folder, file)
    # A copy from a shorter or interrupted run of this seed would overlap with the new toys in a merge.
    file = folder / SHARES / f"toys-seed{new.seed}.json"
    shorter = _read([file]).get(file) if new.seeds is None else None
    if shorter and shorter.toys < new.toys and is_within(shorter, [new]):
        replace_files({file: to_json(new).encode()})


def _shares_with(seeds: set[int], folder: Path) -> dict[Path, Toys]:
    return _read([file for seed in seeds for file in (folder / SHARES).glob(f"toys-seed{seed}[.-]*")])


def _free_name(folder: Path, toys: Toys) -> Path:
    endings = ("" if number == 1 else f"-copy{number}" for number in count(1))
    files = (folder / SHARES / f"toys-seed{toys.seed}{ending}.json" for ending in endings)
    return next(file for file in files if not file.exists())


def _read(files: list[Path]) -> dict[Path, Toys]:
    """The toys of those files that can be read."""
    found = {}
    for file in files:
        with suppress(InputError):
            found[file] = read_study(Toys, file)
    return found


def toys_in(folder: Path) -> dict[Path, Toys]:
    """All toys of a folder of results, by their files.

    `toys.json` is left out if it only repeats the files in `shares/`, as it does after a merge.
    """
    files = sorted([*(folder / SHARES).glob("toys-*.json"), *folder.glob("toys-seed*.json")])
    found = {file: read_study(Toys, file) for file in files}
    for file in saved_files(Toys, folder):
        if not is_within(whole := read_study(Toys, file), found.values()):
            found[file] = whole
    if not found:
        raise InputError(f"{folder} holds no toys")
    return found
