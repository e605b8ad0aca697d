"""Reach a dask scheduler, and notice when it is lost."""

from __future__ import annotations

import contextlib
import logging
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError

from distributed import Client

from spbatch.core.errors import RunError, UsageError

_TALKERS = (
    *(f"distributed.{name}" for name in ("batched", "client", "core", "utils")),
    *("asyncio", "tornado.application"),
)


@contextlib.contextmanager
def connected(scheduler: str | os.PathLike[str] | Client, wait: float) -> Iterator[Client]:
    """A client for an address or a scheduler file. A caller's own client is left open."""
    if isinstance(scheduler, Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            raise UsageError("the dask client must be running, and not asynchronous")
        yield scheduler
        return
    name = os.fspath(scheduler)
    is_file = os.path.isfile(name) or name.endswith(".json") or ":" not in name
    if is_file and not wait_until(lambda: os.path.isfile(name), wait):
        raise UsageError(f"{name} is neither a scheduler file nor an address like tcp://host:8786")
    where = {"scheduler_file" if is_file else "address": name}
    try:
        client = Client(**where, timeout=wait, set_as_default=False, name="spbatch")
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UsageError(
            f"cannot reach the scheduler at {name} ({error.__cause__ or error}); check that "
            "`dask scheduler` runs there, and that both sides have the same TLS settings"
        ) from error
    with _hushed_once_lost(client):
        try:
            yield client
        finally:
            with contextlib.suppress(OSError, CancelledError):
                client.close(timeout=2)


@contextlib.contextmanager
def _hushed_once_lost(client: Client) -> Iterator[None]:
    """dask logs a traceback for each thing that fails with the connection. One line will do."""

    def is_news(record: logging.LogRecord) -> bool:
        error = record.exc_info and record.exc_info[1]
        return client.status == "running" and not isinstance(error, OSError)

    loggers = [logging.getLogger(name) for name in _TALKERS]
    for logger in loggers:
        logger.addFilter(is_news)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_news)


def wait_until(condition: Callable[[], object], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True


@contextlib.contextmanager
def watching(client: Client, address: str) -> Iterator[None]:
    """Tasks turn their own `OSError`s into other errors, so one here is the connection's."""
    lost = RunError(f"lost the connection to the scheduler at {address}")
    if client.status != "running":
        raise lost
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError | CancelledError) or client.status != "running":
            raise lost from error
        raise
