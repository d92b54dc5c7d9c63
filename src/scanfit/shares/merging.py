"""Join toys that ran as separate jobs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from scanfit.errors import InputError
from scanfit.results.studies import ToyNotes, Toys, numbers_of_share
from scanfit.shares.folders import toys_in
from scanfit.shares.likeness import difference, names_of, seeds_of
from scanfit.storage.reading import read_study
from scanfit.studies.toy_doubts import warnings_of

Given = Toys | str | PathLike[str]

MOST_RANGES = 20  # in a message, so that it stays within about two lines


@dataclass(frozen=True)
class _Part:
    name: str  # for messages
    toys: Toys
    notes: ToyNotes


def merge_toys(parts: Given | Iterable[Given], *, partial: bool = False) -> Toys:
    """Join the shares of one study of toys, or the toys of several seeds.

    Parameters
    ----------
    parts
        One or several of these: a folder into which the jobs saved, a file of toys, or a `Toys`.
    partial
        Whether to merge even if some toys are missing. A warning then says which.

    Returns
    -------
    Toys
        All toys, in the order of their seeds and numbers. Shares give the same as one whole run.

    Raises
    ------
    InputError
        If a toy is there twice, if the parts belong to different analyses, or if toys are missing.

    Examples
    --------
    >>> shares = [analysis.toys(20, seed=1, share=(k, 2)) for k in (1, 2)]
    >>> toys = scanfit.merge_toys(shares)
    """
    found = list(_read([parts] if isinstance(parts, Toys | str | PathLike) else parts))
    if not found:
        raise InputError("there are no toys to merge")
    found.sort(key=lambda part: names_of(part.toys)[:1])
    _check_together(found)
    merged = _joined(found)
    assert merged.notes is not None
    warnings = warnings_of(merged, merged.notes)
    if merged.missing:
        missing = f"{merged.missing:,} of {merged.requested:,} toys are missing: {_gaps(merged, found)}"
        if not partial:
            raise InputError(f"{missing}. Run those jobs again, or ask for a partial merge (--partial)")
        warnings.append(f"{missing}. If slow fits are the reason, the pulls are biased.")
    return replace(merged, warnings=tuple(warnings))


def _read(given: Iterable[Given]) -> Iterator[_Part]:
    for place, item in enumerate(given, 1):
        if isinstance(item, Toys):
            named = {f"part {place}": item}
        elif Path(item).is_dir():
            named = {str(file): toys for file, toys in toys_in(Path(item)).items()}
        else:
            named = {str(item): read_study(Toys, item)}
        for name, toys in named.items():
            if toys.notes is None:
                raise InputError(f"{name} was made by an older scanfit, whose toys cannot be merged")
            has_its_notes = len(toys.notes.failures) == toys.failed and toys.notes.requested
            if not has_its_notes or any(len(mask) != toys.toys for mask in toys.notes.at_limit.values()):
                raise InputError(f"{name}: it is damaged: its notes do not fit its toys")
            yield _Part(name, toys, toys.notes)


def _check_together(parts: Sequence[_Part]) -> None:
    owners: dict[tuple[int, int], _Part] = {}
    for part in parts:
        if reason := difference(parts[0].toys, part.toys):
            raise InputError(f"{parts[0].name} and {part.name} {reason}, so they cannot be merged")
        for seed, number in names_of(part.toys):
            if (owner := owners.setdefault((seed, number), part)) is not part:
                raise InputError(
                    f"{owner.name} and {part.name} overlap: both hold toy {number} of seed {seed}"
                )


def _joined(parts: Sequence[_Part]) -> Toys:
    """All toys in order, still with the warnings of the first part."""
    first, sets = parts[0], [part.toys for part in parts]
    seeds, index = np.concatenate([seeds_of(it) for it in sets]), np.concatenate([it.index for it in sets])
    names = [name for it in sets for name in names_of(it)]
    order = np.array(sorted(range(len(names)), key=names.__getitem__), dtype=np.intp)

    def joined(arrays: Iterable[Any]) -> Any:
        return np.concatenate(list(arrays))[order]

    requested: dict[str, int] = {}
    for part in parts:
        requested |= {
            seed: max(count, requested.get(seed, 0)) for seed, count in part.notes.requested.items()
        }
    if len(requested) > 1 and seeds.dtype.kind != "i":
        raise InputError("toys of several seeds can only be merged if the seeds are below 2**63")
    failed = np.flatnonzero(~np.concatenate([it.valid for it in sets])).tolist()
    reasons = dict(zip(failed, (reason for part in parts for reason in part.notes.failures), strict=True))
    notes = replace(
        first.notes,
        requested=requested,
        failures=tuple(reasons[place] for place in order.tolist() if place in reasons),
        at_limit={
            name: joined(part.notes.at_limit.get(name, np.zeros(part.toys.toys, bool)) for part in parts)
            for name in sorted({name for part in parts for name in part.notes.at_limit})
        },
    )
    return replace(
        first.toys,
        requested=sum(requested.values()),
        index=index[order],
        valid=joined(it.valid for it in sets),
        chi2=joined(it.chi2 for it in sets),
        values={name: joined(it.values[name] for it in sets) for name in first.toys.truth},
        errors={name: joined(it.errors[name] for it in sets) for name in first.toys.truth},
        share=None,
        seeds=seeds[order] if len(requested) > 1 else None,
        notes=notes,
    )


def _gaps(merged: Toys, parts: Sequence[_Part]) -> str:
    """The missing toys: as the shares to run again if the study was split in one way, or else by number."""
    assert merged.notes is not None
    gaps = []
    for seed, count in merged.notes.requested.items():
        missing = set(range(count)) - set(merged.index[seeds_of(merged) == int(seed)].tolist())
        splits = {(it.toys.share or (1, 1))[1] for it in parts if seed in it.notes.requested}
        if not missing:
            continue
        if len(splits) == 1 and (shares := splits.pop()) > 1:
            open_shares = [
                number
                for number in range(1, shares + 1)
                if not missing.isdisjoint(numbers_of_share(count, (number, shares)))
            ]
            gaps.append(
                f"share{'s' * (len(open_shares) > 1)} {_ranges(open_shares)} of {shares} with seed {seed}"
            )
        else:
            gaps.append(f"number{'s' * (len(missing) > 1)} {_ranges(sorted(missing))} with seed {seed}")
    return "; ".join(gaps)


def _ranges(numbers: list[int]) -> str:
    """Rising numbers as "1,4-7", which is how Slurm takes them."""
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda it: it[1] - it[0])]
    texts = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return ",".join(texts[:MOST_RANGES]) + (",..." if len(texts) > MOST_RANGES else "")
