"""Run whole commands, and measure their time and memory."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

SPBATCH = Path(sys.executable).with_name("spbatch")


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak resident memory."""
    user_seconds: float
    system_seconds: float


def cost_of(*command: object) -> Cost:
    """A child starts with its parent's peak memory, so a small process stands in between."""
    launcher = (
        "import resource, subprocess, sys, time\n"
        "start = time.perf_counter()\n"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)\n"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN)\n"
        "print(time.perf_counter() - start, used.ru_maxrss * 1024 / 1e6, *used[:2])"
    )
    os.sync()  # So that what an earlier step wrote is not flushed during this one.
    ended = subprocess.run(
        [sys.executable, "-c", launcher, *map(str, command)], capture_output=True, text=True
    )
    if ended.returncode:
        sys.exit(ended.stderr)
    return Cost(*map(float, ended.stdout.split()))
