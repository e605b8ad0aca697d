"""The tasks that are with the scheduler, and the workers on which each may run."""

from __future__ import annotations

import pickle
import time
import uuid
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker, as_completed

from spbatch.engine.run.agenda import Agenda, Errand, WorkerDied
from spbatch.engine.run.cluster.admission import Sealed, Stranger
from spbatch.engine.run.cluster.connection import watching
from spbatch.engine.run.cluster.roster import Roster

_MOST_SETBACKS = 2
_SHARE_TO_RESERVE = 4
"""While there is other work, one worker in this many may be kept for solitary errands."""
_BYTES_A_GRAPH = 4 * 10**6
_POLL_SECONDS = 0.002

Workers = frozenset[str]


class _Flight(NamedTuple):
    errand: Errand
    workers: Workers | None
    """None for any, which costs the scheduler least."""


class Flights:
    def __init__(self, client: Client, roster: Roster, agenda: Agenda) -> None:
        self._client, self._roster, self._agenda = client, roster, agenda
        self._flights: dict[Future[Any], _Flight] = {}
        self._ended = as_completed(loop=client.loop, with_results=True, raise_errors=False)
        self._busy: set[str] = set()
        """The workers that have a solitary errand."""
        self._reserved: set[str] = set()

    def __len__(self) -> int:
        return len(self._flights)

    def launch(self, window: int, threads: int) -> None:
        """Submit errands until `window` are in flight."""
        fit = self._roster.fit
        self._reserve(threads)
        for address in self._empty_workers()[: max(window - len(self), 0)]:
            if self._agenda.solitary:
                self._busy.add(address)
                self._submit([self._agenda.solitary.popleft()], frozenset([address]))
        if len(fit) > len(self._reserved) and len(self) < window:
            is_open = not (self._reserved or self._roster.has_others)
            workers = None if is_open else frozenset(fit.keys() - self._reserved)
            self._submit(self._agenda.take(window - len(self), threads), workers)

    def landed(self, seconds: float) -> Iterator[tuple[Errand, Any]]:
        """The errands that have ended, with their results. It waits this long for the first."""
        deadline = time.monotonic() + seconds
        while not self._ended.has_ready() and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        strangers, has_bounced = set(), False
        for future, result in self._ended.next_batch(block=False):
            if future not in self._flights:
                continue
            status, errand = future.status, self._take_back(future)
            error = result[1] if status == "error" else result
            if isinstance(error, KilledWorker):
                yield errand, WorkerDied()
            elif isinstance(result, Stranger):
                strangers.add(result.address)
                self._agenda.add(errand)
            elif not isinstance(error, BaseException) or status == "finished":
                yield errand, result
            # This is how a task ends on a worker that lacks this version of spbatch.
            elif (
                isinstance(error, ImportError | AttributeError) and errand.setbacks < _MOST_SETBACKS
            ):
                has_bounced = True
                self._agenda.add(errand._replace(setbacks=errand.setbacks + 1))
            else:
                with watching(self._client, self._roster.address):
                    raise error
        if strangers or has_bounced:
            self._roster.call(strangers)

    def stranded(self) -> Iterator[tuple[Errand, WorkerDied]]:
        """Take back the errands whose workers are all gone. Yield those that keep losing them."""
        fit = self._roster.fit
        for future, (errand, workers) in list(self._flights.items()):
            if workers is not None and not any(address in fit for address in workers):
                self._take_back(future)
                if errand.setbacks < _MOST_SETBACKS:
                    self._agenda.add(errand._replace(setbacks=errand.setbacks + 1))
                else:
                    yield errand, WorkerDied()

    def close(self) -> None:
        for future in self._flights:
            future.release()

    def _reserve(self, threads: int) -> None:
        """Choose the workers that get no more sociable errands."""
        if not (self._agenda.solitary or self._reserved):
            return
        fit = self._roster.fit
        most = len(fit)
        if self._agenda.sociable(threads) or len(self) > len(self._busy):
            most = max(len(fit) // _SHARE_TO_RESERVE, len(fit) > 1)
        count = min(most - len(self._busy), len(self._agenda.solitary))
        others = sorted(fit.keys() - self._busy, key=lambda at: (at not in self._reserved, at))
        self._reserved = (self._busy & fit.keys()) | {*others[: max(count, 0)]}

    def _empty_workers(self) -> list[str]:
        """The reserved workers on which no errand in flight can be."""
        if not (idle := self._reserved - self._busy):
            return []
        allowed = {flight.workers for flight in self._flights.values()}
        return [at for at in idle if all(each is not None and at not in each for each in allowed)]

    def _submit(self, errands: Sequence[Errand], workers: Workers | None) -> None:
        sealed: list[bytes] = []
        size = 0
        for number, errand in enumerate(errands, 1):
            sealed.append(pickle.dumps(Sealed(self._roster.token, pickle.dumps(errand.task))))
            size += len(sealed[-1])
            if size < _BYTES_A_GRAPH and number < len(errands):
                continue
            keys, allowed = [task_key() for _ in sealed], workers and list(workers)
            with watching(self._client, self._roster.address):
                futures = self._client.map(pickle.loads, sealed, key=keys, workers=allowed)
            for future, own in zip(futures, errands[number - len(sealed) : number], strict=True):
                self._flights[future] = _Flight(own, workers)
            self._ended.update(futures)
            sealed, size = [], 0

    def _take_back(self, future: Future[Any]) -> Errand:
        errand, workers = self._flights.pop(future)
        if errand.is_solitary and workers:
            self._busy -= workers
        future.release()
        return errand


def task_key() -> str:
    """The scheduler learns how long tasks take from those that share a prefix."""
    return f"spbatch-{uuid.uuid4().hex}"
