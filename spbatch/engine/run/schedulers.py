"""Choose between this machine's threads and a cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from spbatch.engine.run.local.threads import LocalRunner
from spbatch.engine.run.runner import Execution, Runner


@contextlib.contextmanager
def open_runner(
    execution: Execution, notify: Callable[[str], None] = lambda message: None
) -> Iterator[Runner]:
    """The cluster that `execution` or dask's configuration names; else this machine's threads."""
    import dask.config

    scheduler = (
        execution.scheduler
        or dask.config.get("scheduler-address", None)
        or dask.config.get("scheduler-file", None)
    )
    if scheduler is None:
        yield LocalRunner(execution)
        return
    from spbatch.engine.run.cluster.connection import connected
    from spbatch.engine.run.cluster.runner import ClusterRunner

    with (
        connected(scheduler, execution.wait) as client,
        contextlib.closing(ClusterRunner(client, execution, notify)) as runner,
    ):
        yield runner
