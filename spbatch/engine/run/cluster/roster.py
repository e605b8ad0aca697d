"""Which of a cluster's workers can be used. Each is checked when it is first seen.

A `WorkerPlugin` cannot do this: a worker that fails to unpickle one does not start, and it would
stay with the scheduler after its client was killed.
"""

from __future__ import annotations

import contextlib
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, cast

from distributed import Client

from spbatch.core.errors import RunError, UsageError
from spbatch.core.version import __version__
from spbatch.engine.run.cluster.admission import admit, dismiss
from spbatch.engine.run.cluster.connection import watching
from spbatch.engine.run.runner import Probe
from spbatch.formats.remote.access import current

_PATIENCE_SECONDS = 60


class Member(NamedTuple):
    threads: int
    memory: int


class Roster:
    """Several threads may use it. Its dicts are replaced, and never changed."""

    def __init__(self, client: Client, notify: Callable[[str], None]) -> None:
        self.token = uuid.uuid4().hex
        self.fit: Mapping[str, Member] = {}
        self.faults: Mapping[str, str] = {}
        """Why each of the workers that are not used was refused."""
        self.has_others = False
        """Whether the cluster now has workers that are not fit."""
        self._client, self._scheduler = client, cast(Any, client.scheduler)
        self.address: str = self._scheduler.address
        self._notify, self._access = notify, current()
        self._probes: list[Probe] = []
        self._named: set[str] = set()
        self._lock = threading.RLock()

    def call(self, doubted: Iterable[str] = ()) -> bool:
        """Check newcomers and the `doubted`, and drop leavers. Tell whether anyone is present."""
        with self._lock:
            present = self._ask(self._scheduler.ncores)
            kept = self.fit.keys() & present.keys() - {*doubted}
            self.fit = {address: self.fit[address] for address in kept}
            if new := [*present.keys() - kept - self.faults.keys()]:
                self._admit(self._of_this_version(new), present, self._probes)
            self.has_others = len(present) > len(self.fit)
            return bool(present)

    @contextlib.contextmanager
    def requiring(self, probe: Probe) -> Iterator[None]:
        with self._lock:
            self._probes = [*self._probes, probe]
        try:
            with self._lock:
                members = {address: member.threads for address, member in self.fit.items()}
                self._admit([*members], members, [probe])
                self.call()
                self.refuse_if_none_is_fit()
            yield
        finally:
            with self._lock:
                self._probes = [other for other in self._probes if other is not probe]

    def refuse_if_none_is_fit(self) -> None:
        if self.has_others and self.faults and not self.fit:
            raise UsageError("the worker at {} {}".format(*[*self.faults.items()][-1]))
        self.name_the_unfit()

    def name_the_unfit(self) -> None:
        with self._lock:
            for address in self.faults.keys() - self._named:
                self._named.add(address)
                self._notify(f"The worker at {address} is not used: it {self.faults[address]}.")

    def close(self) -> None:
        """Take the secrets off the workers."""
        with contextlib.suppress(RunError), watching(self._client, self.address):
            if present := [*self.fit.keys() & self._ask(self._scheduler.ncores).keys()]:
                self._client.run(dismiss, self.token, workers=present, on_error="ignore")

    def _of_this_version(self, addresses: list[str]) -> list[str]:
        """Nothing is sent that a worker must unpickle, since another Python could crash on that."""
        question = {"op": "versions", "packages": ["spbatch"]}
        answers = self._ask(
            self._scheduler.broadcast, msg=question, workers=addresses, on_error="ignore"
        )
        faults = {address: _mismatch(versions) for address, versions in answers.items()}
        self.faults = {**self.faults, **{at: fault for at, fault in faults.items() if fault}}
        return [address for address, fault in faults.items() if not fault]

    def _admit(self, addresses: list[str], threads: Mapping[str, int], probes: list[Probe]) -> None:
        if not addresses:
            return
        with watching(self._client, self.address):
            arguments = self.token, self._access, probes
            answers = self._client.run(admit, *arguments, workers=addresses, on_error="return")
        refused = [address for address, answer in answers.items() if isinstance(answer, str)]
        # What fails here as well, as for an input that has just been deleted, is no worker's fault.
        fair = [probe for probe in probes if not probe()] if refused else probes
        fit, faults = dict(self.fit), dict(self.faults)
        for address, answer in answers.items():
            fit.pop(address, None)
            if isinstance(answer, int):
                fit[address] = Member(threads[address], answer)
            elif isinstance(answer, str) and fair == probes:
                faults[address] = answer
            elif not isinstance(answer, str | OSError):  # One that cannot be reached is leaving.
                faults[address] = f"cannot run spbatch: {answer}"
        self.fit, self.faults = fit, faults
        if fair != probes:
            self._admit(refused, threads, fair)

    def _ask(self, question: Callable[..., Any], **arguments: Any) -> Any:
        with watching(self._client, self.address):
            return self._client.sync(question, callback_timeout=_PATIENCE_SECONDS, **arguments)


def _mismatch(versions: Mapping[str, Any]) -> str:
    python = ".".join(versions["host"]["python"].split(".")[:2])
    if python != (ours := "{}.{}".format(*sys.version_info)):
        return f"runs Python {python}, not {ours}; start it with Python {ours}"
    if (found := versions["packages"].get("spbatch")) is None:
        return f"does not have spbatch; install spbatch {__version__} there"
    if found != __version__:
        return f"has spbatch {found}, not {__version__}; install the same version there"
    return ""
