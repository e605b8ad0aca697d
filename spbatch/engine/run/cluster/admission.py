"""A worker's side of its check: it runs only the tasks of a run that has admitted it."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from typing import Any, NamedTuple

from distributed import Worker, get_worker

from spbatch.core.memory import machine_memory
from spbatch.engine.run.runner import Probe
from spbatch.formats.remote.access import Access, granted

_admitted: dict[tuple[str, str], Access] = {}
"""By the worker's address and the run's token. One process may hold several workers."""


class Stranger(NamedTuple):
    """The result of a task that reached a worker which has not been admitted."""

    address: str


class Sealed(NamedTuple):
    """Unpickling it runs its task. A scheduler sees only bytes, and so needs no spbatch."""

    token: str
    pickled_task: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _attend, tuple(self)


def _attend(token: str, pickled_task: bytes) -> Any:
    address = get_worker().address
    if (access := _admitted.get((address, token))) is None:
        return Stranger(address)
    with granted(access):
        return pickle.loads(pickled_task)()


def admit(token: str, access: Access, probes: Sequence[Probe], dask_worker: Worker) -> str | int:
    """The first fault that the probes find; or else the worker's memory, 0 if it has no limit."""
    with granted(access):
        if fault := next(filter(None, (probe() for probe in probes)), None):
            dismiss(token, dask_worker)
            return fault
    _admitted[dask_worker.address, token] = access
    return min(dask_worker.memory_manager.memory_limit or 0, machine_memory())


def dismiss(token: str, dask_worker: Worker) -> None:
    _admitted.pop((dask_worker.address, token), None)
