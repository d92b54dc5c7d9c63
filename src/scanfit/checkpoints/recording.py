"""An executor that runs no task twice, even if the job was killed in between."""

import json
import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.checkpoints.digests import Digester
from scanfit.checkpoints.encoding import decoded, encoded
from scanfit.checkpoints.journal import Journal
from scanfit.errors import counted
from scanfit.fitting.methods import Fitter
from scanfit.parallel.base import Executor, Outcome, Task
from scanfit.parallel.edition import edition
from scanfit.storage.folders import check_writable

# Hexadecimal digits of a digest, in the name of a file and in the key of a task. No two match by chance.
NAME_DIGITS, KEY_DIGITS = 20, 24


class CheckpointFolder(PathLike[str]):
    """A folder that remembers which checkpoints were used in it, so that those can be deleted afterwards."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self._path = Path(path)
        self._journals: list[Journal] = []

    def __fspath__(self) -> str:
        return str(self._path)

    def journal(self, name: str) -> Journal:
        self._journals.append(Journal(self._path, name))
        return self._journals[-1]

    def discard(self) -> None:
        """Delete the checkpoints that were used through this object, and no others."""
        for journal in self._journals:
            journal.delete()


@contextmanager
def with_checkpoint(
    executor: Executor, folder: str | PathLike[str] | None, study: str, fitter: Fitter, options: object
) -> Iterator[Executor]:
    """Give an executor a checkpoint, for the length of a `with` block.

    Parameters
    ----------
    executor
        Runs the tasks that the checkpoint does not hold.
    folder
        Where the checkpoint is kept. With None, there is none.
    study
        The kind of study. It starts the names of the files.
    fitter, options
        The analysis with its method, and all else that decides the study's numbers.
    """
    if folder is None:
        yield executor
        return
    check_writable(folder)
    place = folder if isinstance(folder, CheckpointFolder) else CheckpointFolder(folder)
    digester = Digester()
    identity = digester([edition(), fitter, options, _values_of_users_code(fitter)])
    with closing(place.journal(f"{study}-{identity[:NAME_DIGITS]}")) as journal:
        earlier = journal.read()
        if earlier:
            logging.getLogger("scanfit").warning(
                "Going on from the checkpoint in %s, with %s.",
                Path(folder),
                counted(len(earlier), "finished step"),
            )
        yield _Recording(executor, journal, earlier, digester)


def _values_of_users_code(fitter: Fitter) -> Array | None:
    """A user's function may read a file that scanfit knows nothing of. A change there shows in its values."""
    if not fitter.predictor.runs_user_code:
        return None
    values = Fitter(fitter.problem).predictor(fitter.problem.parameters.start).value
    return values.astype(np.float32)  # another machine's rounding does not make another analysis


class _Recording:
    """A task is known by its own digest and that of its function, not by its place in the study."""

    def __init__(
        self, executor: Executor, journal: Journal, earlier: dict[str, bytes], digester: Digester
    ) -> None:
        self._executor, self._journal, self._earlier, self._digest = executor, journal, earlier, digester

    def map(
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> Generator[tuple[int, Outcome], None, None]:
        work = self._digest(function)
        keys = [self._digest([work, task])[:KEY_DIGITS] for task in tasks]
        left = []
        for index, key in enumerate(keys):
            if found := self._recall(key):
                yield index, found[0]
            else:
                left.append(index)
        with closing(self._executor.map(function, [tasks[index] for index in left])) as outcomes:
            for place, outcome in outcomes:
                text = json.dumps(encoded(outcome), separators=(",", ":"))
                self._journal.append(keys[left[place]], text.encode())
                yield left[place], outcome

    def _recall(self, key: str) -> list[Any]:
        """The outcome in a list, since it may be None itself. The list is empty if there is no outcome."""
        with suppress(KeyError, ValueError, TypeError, RecursionError):
            return [decoded(json.loads(self._earlier[key]))]
        return []
