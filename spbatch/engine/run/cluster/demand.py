"""Show an adaptive cluster the work that has not been submitted yet."""

from __future__ import annotations

import uuid
from typing import Any

from distributed import Client, Future

from spbatch.engine.run.cluster.flights import task_key

_MOST = 1000
"""Enough to treble a cluster of any size, since tasks grow with it."""


class Demand:
    """Stand-ins for waiting tasks. They need a resource that no worker has, so none runs."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._shown = 0
        self._future: Future[Any] | None = None

    def show(self, waiting: int) -> None:
        count = min(waiting, _MOST)
        if 0.7 * self._shown <= count <= 1.5 * self._shown:
            return
        earlier, self._future, self._shown = self._future, None, count
        if count:
            graph: dict[str, Any] = {task_key(): (int,) for _ in range(count)}
            graph[last := f"waiting-{uuid.uuid4().hex}"] = (len, list(graph))
            self._future = self._client.get(graph, last, sync=False, resources={"spbatch": 1})
        if earlier is not None:
            earlier.release()

    def close(self) -> None:
        self.show(0)
