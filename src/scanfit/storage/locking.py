"""One writer at a time in a folder, also between the machines of a network file system.

The lock is a file that is created exclusively, since the locks of the operating system do not reach
other machines on every network file system. Its holder touches it regularly, so that a job that waits
can tell a killed holder from a slow one. The machines' clocks need not agree.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from scanfit.errors import InputError

if TYPE_CHECKING:
    from filelock import SoftFileLease

LOCK_FILE = ".scanfit.lock"
# A lock that nobody has touched for this long is taken over. NFS clients may show a file's old time
# for 60 s, so it has to be longer than that. All jobs must use the same value: never change it.
ABANDONED_AFTER_SECONDS = 90.0
TOUCHES_PER_LEASE = 18  # so that a short hang of the network loses no lock
SILENT_WAIT_SECONDS = 5.0  # an ordinary save by another job is over by then, and is not worth a message


class _Held(threading.local):
    """The locks of this thread, by folder."""

    def __init__(self) -> None:
        self.leases: dict[Path, SoftFileLease] = {}


_held = _Held()


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    """Wait until no other job writes into a folder, and keep the others out.

    A thread that holds the lock already may take it again.

    Parameters
    ----------
    folder
        An existing folder.
    """
    from filelock import SoftFileLease

    place = folder.resolve()
    if place in _held.leases:
        yield
        return
    lease = SoftFileLease(
        place / LOCK_FILE,
        lease_duration=ABANDONED_AFTER_SECONDS,
        heartbeat_interval=ABANDONED_AFTER_SECONDS / TOUCHES_PER_LEASE,
    )
    try:
        _wait_for(lease, folder)
        _held.leases[place] = lease
        yield
    finally:
        _held.leases.pop(place, None)
        lease.release()


def _wait_for(lease: "SoftFileLease", folder: Path) -> None:
    from filelock import Timeout

    try:
        lease.acquire(timeout=SILENT_WAIT_SECONDS)
    except Timeout:
        logging.getLogger("scanfit").warning("Waiting for another job that writes into %s ...", folder)
        lease.acquire()


def confirm_locks() -> None:
    """Refuse to go on if another job has taken over a lock, as it does while this job is suspended."""
    for folder, lease in _held.leases.items():
        owner = lease.owner
        if owner is None or owner.token != lease.token:
            raise InputError(f"cannot write into {folder}: another job took over the folder's lock")
