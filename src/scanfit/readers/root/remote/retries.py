"""Which failures of the network are worth another try, and how long to wait for it."""

import logging
import random
import threading
from collections.abc import Callable
from typing import TypeVar

from scanfit.errors import FetchError

Answer = TypeVar("Answer")

# Long enough for a busy storage server, and short enough that a dead one is noticed.
SILENCE_SECONDS = 60
# Before each further try. Together they outlast the restart of a server.
PAUSES_SECONDS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
# Each pause is longer by a random share up to this, so that many jobs do not all come back at once.
MOST_SCATTER = 0.25
# A server may ask for a longer pause, and gets at most this.
LONGEST_PAUSE_SECONDS = 60


class PassingError(Exception):
    """A failure that may be over in a moment. The message holds no URL, since that may hold a secret."""

    def __init__(self, reason: str, pause: float = 0.0) -> None:
        super().__init__(reason)
        self.pause = pause  # in seconds, if the server asks for one


class Retries:
    """The patience with one file, which messages call `name`."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._has_warned = False
        self.ended = threading.Event()  # set it to break off all pauses

    def run(self, request: Callable[[], Answer]) -> Answer:
        """The answer to a request, which is made again after each `PassingError`."""
        pauses = iter(PAUSES_SECONDS)
        while True:
            try:
                return request()
            except PassingError as error:
                pause = next(pauses, None)
                if pause is None or self._wait(pause, error):
                    tries = len(PAUSES_SECONDS) + 1
                    raise FetchError(f"cannot fetch the file, after {tries} tries: {error}") from None

    def _wait(self, pause: float, error: PassingError) -> bool:
        """True if the file was closed in the meantime."""
        if not self._has_warned:
            self._has_warned = True
            logging.getLogger("scanfit").warning("%s: %s; trying again ...", self._name, error)
        pause = max(pause, min(error.pause, LONGEST_PAUSE_SECONDS))
        return self.ended.wait(pause * random.uniform(1, 1 + MOST_SCATTER))
