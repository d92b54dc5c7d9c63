"""A row of the benchmark's table, and the timing and comparing that every row needs."""

import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import peers

import scanfit

MOST_MEGABYTES = 500


@dataclass(frozen=True)
class Row:
    work: str
    seconds: float
    peer: str
    peer_seconds: float
    most: float  # of our time over the peer's
    megabytes: float | None = None
    most_megabytes: float = MOST_MEGABYTES

    @property
    def met(self) -> bool:
        return self.seconds <= self.most * self.peer_seconds and (self.megabytes or 0) < self.most_megabytes

    def __str__(self) -> str:
        def ratio(value: float) -> str:
            return f"{1 / value:.3g}× faster" if self.most < 0.7 else f"{value:.3g}× the time"

        def shown(seconds: float) -> str:
            return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"

        ours = shown(self.seconds) + (f", {self.megabytes:.0f} MB" if self.megabytes else "")
        target = ratio(self.most) + ("" if self.met else " (MISSED)")
        cells = (
            self.work,
            ours,
            self.peer,
            shown(self.peer_seconds),
            ratio(self.seconds / self.peer_seconds),
            target,
        )
        return f"| {' | '.join(cells)} |"


def fastest(*works: Callable[[], object], repeats: int = 15) -> list[float]:
    """The least time of each, taken in turn so that a busy moment hits all alike."""
    seconds = np.empty((repeats, len(works)))
    for repeat, number in np.ndindex(seconds.shape):
        start = time.perf_counter()
        works[number]()
        seconds[repeat, number] = time.perf_counter() - start
    return seconds.min(axis=0).tolist()


def estimates(result: scanfit.Result) -> peers.Estimates:
    if not result.valid:
        raise SystemExit(f"a fit failed: {result.warnings}")
    return {name: (result.parameters[name].value, result.parameters[name].error) for name in result.free}


def require_same(what: str, ours: peers.Estimates, theirs: peers.Estimates, share: float = 0.05) -> None:
    for name, (value, error) in ours.items():
        if not np.abs(np.subtract((value, error), theirs[name])).max() <= share * error:
            raise SystemExit(f"{what} differs in {name}: {theirs[name]}, against our {value, error}")


def command(*words: object) -> Callable[[], object]:
    return lambda: subprocess.run(list(map(str, words)), capture_output=True, check=True)
