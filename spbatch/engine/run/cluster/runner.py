"""Keep a cluster's fit workers busy, with a bounded number of tasks at the scheduler."""

from __future__ import annotations

import contextlib
import itertools
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing

from distributed import Client

from spbatch.core.errors import UsageError
from spbatch.engine.run.agenda import Agenda
from spbatch.engine.run.cluster.connection import wait_until, watching
from spbatch.engine.run.cluster.demand import Demand
from spbatch.engine.run.cluster.flights import Flights
from spbatch.engine.run.cluster.roster import Roster
from spbatch.engine.run.runner import Execution, Probe, Runner

_IN_FLIGHT_A_THREAD = 3
_CALL_SECONDS = 1.0
# A worker pauses at 80 % of its limit, and takes no task until it is below that again.
_USABLE_SHARE = 0.75
_UNLIMITED_WORKER_BYTES = 4 * 10**9


class ClusterRunner(Runner):
    def __init__(self, client: Client, execution: Execution, notify: Callable[[str], None]) -> None:
        self.execution = execution
        self._client, self._notify = client, notify
        self._roster = roster = Roster(client, notify)
        self.address = roster.address
        roster.call()
        if not roster.fit and not roster.faults:
            self._await_workers()
        roster.refuse_if_none_is_fit()
        self.threads = self._count_threads()
        self.threads_a_process = max(member.threads for member in roster.fit.values())
        limit = min(member.memory or _UNLIMITED_WORKER_BYTES for member in roster.fit.values())
        self.memory_limit = min(int(limit * _USABLE_SHARE), execution.memory_bytes or limit)

    def work(self, agenda: Agenda) -> None:
        flights, demand = Flights(self._client, self._roster, agenda), Demand(self._client)
        next_call = time.monotonic() + _CALL_SECONDS
        with closing(flights), closing(demand):
            while agenda or flights:
                window = self.execution.workers or self.threads * _IN_FLIGHT_A_THREAD
                flights.launch(window, self.threads)
                ended = flights.landed(next_call - time.monotonic())
                if time.monotonic() > next_call:
                    self._call_roster()
                    ended = itertools.chain(ended, flights.stranded())
                    self._show(demand, agenda.sociable(self.threads) + len(agenda.solitary))
                    next_call = time.monotonic() + _CALL_SECONDS
                for errand, result in ended:
                    errand.on_result(result)
        self._roster.name_the_unfit()

    def requiring(self, probe: Probe) -> contextlib.AbstractContextManager[None]:
        return self._roster.requiring(probe)

    def remarks(self) -> list[str]:
        by_fault = defaultdict(list)
        for address, fault in self._roster.faults.items():
            by_fault[fault].append(address)
        return [
            f"The worker at {first} was not used: it {fault}."
            + (f" The same goes for {len(more):,} more." if more else "")
            for fault, (first, *more) in by_fault.items()
        ]

    def close(self) -> None:
        self._roster.close()

    def _count_threads(self) -> int:
        threads = sum(member.threads for member in self._roster.fit.values())
        return min(threads, self.execution.workers or threads)

    def _call_roster(self) -> None:
        self._roster.call()
        self._roster.name_the_unfit()
        threads = self._count_threads()
        if self.threads and not threads:
            self._notify("The cluster has no usable worker left. Waiting for one to join.")
        self.threads = threads

    def _show(self, demand: Demand, waiting: int) -> None:
        is_at_its_cap = self.threads == self.execution.workers
        with watching(self._client, self._roster.address):
            demand.show(0 if is_at_its_cap else waiting)

    def _await_workers(self) -> None:
        roster = self._roster
        self._notify(f"Waiting up to {self.execution.wait:g} s for a worker to join.")
        with closing(Demand(self._client)) as demand:
            demand.show(1)
            if not wait_until(
                lambda: roster.call() and (roster.fit or roster.faults), self.execution.wait
            ):
                raise UsageError(
                    f"the scheduler at {self.address} has no workers; start some with "
                    f"`dask worker {self.address}`, or wait longer"
                )
