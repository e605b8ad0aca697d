"""Keep two runs out of one output folder, without a dead run ever blocking it.

Each run posts a lease, and yields if it sees a live one. Where the file system has `flock`, the run
holds that too, which tells the next run at once whether this one has died.
"""

from __future__ import annotations

import contextlib
import contextvars
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

from spbatch.core.errors import UsageError
from spbatch.engine.state.receipts import State
from spbatch.formats.remote.access import is_remote

LEASE_SECONDS = 60


@contextlib.contextmanager
def locked(state: State) -> Iterator[Lease]:
    """Hold the output folder, or raise `UsageError` if a live run does."""
    with _flock(state) as is_locked:
        lease, ended = Lease(state, is_locked), threading.Event()
        lease.post()
        in_context = contextvars.copy_context().run
        renewer = threading.Thread(
            target=in_context, args=(lease.renew, ended), name="spbatch-lease", daemon=True
        )
        renewer.start()
        try:
            lease.clear_others()
            yield lease
        finally:
            ended.set()
            renewer.join()
            lease.give_up()


class Lease:
    def __init__(self, state: State, is_locked: bool) -> None:
        self._state, self._is_locked = state, is_locked
        self._folder = f"{state.root}/leases"
        self._url = f"{self._folder}/{state.run_id}"

    def post(self) -> None:
        holder = {"host": socket.gethostname(), "process": os.getpid(), "locked": self._is_locked}
        self._state.storage.write(self._url, json.dumps(holder | {"time": time.time()}).encode())

    def renew(self, ended: threading.Event) -> None:
        """Until the run has `ended`, or another has taken the lease for expired and removed it."""
        while not ended.wait(LEASE_SECONDS / 6):
            with contextlib.suppress(OSError):
                if not self._is_posted():
                    return
                self.post()

    def check(self) -> None:
        if not self._is_posted():
            raise self._state.taken_over()

    def give_up(self) -> None:
        with contextlib.suppress(OSError):
            self._state.storage.remove(self._url)

    def clear_others(self) -> None:
        storage = self._state.storage
        for entry in storage.entries(self._folder):
            url = f"{self._folder}/{entry.name}"
            if url == self._url or entry.name.startswith("."):  # a lease that is being written
                continue
            # One that a power cut has left unreadable is dead.
            with contextlib.suppress(FileNotFoundError, json.JSONDecodeError):
                if self._is_live(other := json.loads(storage.read(url))):
                    where = f" on {other['host']} (a dead run lets go within {LEASE_SECONDS} s)"
                    raise _in_use(self._state, where)
            storage.remove(url)

    def _is_posted(self) -> bool:
        return self._state.storage.entry(self._url) is not None

    def _is_live(self, other: dict[str, Any]) -> bool:
        if self._is_locked and other.get("locked"):
            return False
        if other["host"] == socket.gethostname() and not _is_running(other["process"]):
            return False
        return time.time() - other["time"] < LEASE_SECONDS


def _is_running(process: int) -> bool:
    import psutil

    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def _in_use(state: State, detail: str = "") -> UsageError:
    return UsageError(
        f"{state.output} is in use by another spbatch run{detail}; "
        "wait for it to end, or choose another output folder"
    )


@contextlib.contextmanager
def _flock(state: State) -> Iterator[bool]:
    """Whether there is such a lock to hold. Object stores lack it, as do many network mounts."""
    if is_remote(state.output):
        yield False
        return
    os.makedirs(state.root, exist_ok=True)
    with open(f"{state.root}/lock", "ab") as file:
        is_locked = False
        try:
            import fcntl

            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_locked = True
        except BlockingIOError:
            raise _in_use(state) from None
        except (ImportError, OSError):
            pass
        yield is_locked
