"""Tasks go to workers in batches: large enough to be worth sending, and short enough to lose little."""

import math
import pickle
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from typing import Any

from scanfit.errors import InputError

# After this long, a worker hands back what it has finished, and leaves the rest of its batch.
BATCH_SECONDS = 1.0
# One batch is running and one is waiting, so that no worker stands idle.
BATCHES_A_WORKER = 2
# How often a long wait is broken off, to see whether there still are workers.
LOOK_SECONDS = 1.0

_last = threading.local()


def packed(thing: object) -> bytes:
    """A function or tasks as bytes. Functions go by value, so a worker needs no copy of the model's file."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(thing))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"the analysis cannot be sent to workers ({error}); run it in one process") from None


def run_batch(function: bytes, batch: bytes) -> list[Any]:
    """What a worker does: the outcomes of the first tasks of a batch, at least one."""
    # The next batch mostly has the same function, and gains from what that has already computed.
    if getattr(_last, "packed", None) != function:
        _last.function, _last.packed = pickle.loads(function), function
    run, outcomes = _last.function, []
    deadline = time.monotonic() + BATCH_SECONDS
    for task in pickle.loads(batch):
        outcomes.append(run(task))
        if time.monotonic() > deadline:
            break
    return outcomes


def in_batches(
    tasks: Sequence[object], submit: Callable[[bytes], Any], count_workers: Callable[[], int]
) -> Generator[tuple[int, Any], None, None]:
    """Keep the workers busy until all tasks are finished.

    Parameters
    ----------
    tasks
        All tasks.
    submit
        Sends off a packed batch, and returns the future of what `run_batch` gives for it.
    count_workers
        How many workers there are now. It is called regularly, and may raise to end the wait.

    Yields
    ------
    tuple
        The index of a task, and its outcome.
    """
    waiting, size = deque(range(len(tasks))), 1
    running: dict[Any, list[int]] = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    while waiting or running:
        places = BATCHES_A_WORKER * max(count_workers(), 1)
        while waiting and len(running) < places:
            # Towards the end the batches shrink, so that the workers finish together.
            batch = [waiting.popleft() for _ in range(min(size, math.ceil(len(waiting) / places)))]
            future = submit(packed([tasks[index] for index in batch]))
            running[future] = batch
            future.add_done_callback(ended.put)
        try:
            future = ended.get(timeout=LOOK_SECONDS)
        except queue.Empty:
            continue
        batch, outcomes = running.pop(future), future.result()
        left = batch[len(outcomes) :]
        waiting.extendleft(reversed(left))
        size = len(outcomes) if left else 2 * len(outcomes)
        yield from zip(batch, outcomes, strict=False)
