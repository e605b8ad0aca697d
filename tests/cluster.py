"""Real `dask scheduler` and `dask worker` processes, on loopback only."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
import zlib

from distributed import Client

LOOPBACK = "127.0.0.1"
DASK = [sys.executable, "-m", "dask"]


def free_port():
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def preload(folder, code):
    """Flags that make a worker run `code` as it starts."""
    path = folder / f"preload_{zlib.crc32(code.encode())}.py"
    path.write_text(code)
    return "--preload", path


class Processes(contextlib.ExitStack):
    """Starts processes, each in a group of its own, and ends them all on exit."""

    def start(self, command, env=None, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        process = subprocess.Popen(
            list(map(str, command)), env=os.environ | (env or {}), process_group=0, **options
        )
        self.enter_context(process)
        self.callback(kill, process)
        return process


def kill(process):
    """`kill -9`, of a worker's nanny too."""
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Cluster(Processes):
    def __init__(self, *scheduler_flags, protocol="tcp", env=None):
        super().__init__()
        self.port = free_port()
        self.address = f"{protocol}://{LOOPBACK}:{self.port}"
        self.workers = []
        self._env = env or {}
        self.scheduler = self._start(
            *("scheduler", "--host", LOOPBACK, "--port", self.port, "--protocol", protocol),
            *("--no-jupyter", *scheduler_flags),
        )

    def add_worker(self, *flags, nanny=False, env=None, **options):
        worker = self._start(
            *("worker", self.address, "--host", LOOPBACK, "--nthreads", 1),
            *("--memory-limit", "2GB", "--nanny" if nanny else "--no-nanny", *flags),
            env=env,
            **options,
        )
        self.workers.append(worker)
        return worker

    def _start(self, *arguments, env=None, **options):
        quiet = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        return self.start([*DASK, *arguments, *quiet], self._env | (env or {}), **options)

    def client(self):
        return Client(self.address, timeout=120, set_as_default=False)

    def wait_for_workers(self, count):
        with self.client() as client:
            client.wait_for_workers(count, timeout=120)


@contextlib.contextmanager
def running_cluster(workers, *scheduler_flags, **options):
    with Cluster(*scheduler_flags, **options) as started:
        for _ in range(workers):
            started.add_worker()
        started.wait_for_workers(workers)
        yield started
