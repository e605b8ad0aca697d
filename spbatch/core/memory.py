"""How much memory there is, and how sizes are written."""

from __future__ import annotations

import contextlib
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROCESS_BYTES = 300 * 10**6
"""What the interpreter, the libraries and the compiler take before any image."""
_CGROUP_FILES = (("", "memory.max"), ("", "memory.high"), ("memory", "memory.limit_in_bytes"))


def machine_memory() -> int:
    """The machine's memory, or the share of it that a container or a batch system allows."""
    import psutil

    return min(psutil.virtual_memory().total, *_cgroup_limits(Path("/")), _resident_limit())


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Of this process's control group and each above it, since any of them may hold the limit."""
    groups = {"/"}
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.update([path, *map(str, PurePosixPath(path).parents)])
    for group, (mount, name) in itertools.product(groups, _CGROUP_FILES):
        with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
            yield int((root / "sys/fs/cgroup" / mount / group.lstrip("/") / name).read_text())


def _resident_limit() -> int:
    """Linux does not enforce this one, but SLURM sets it, and kills a job that goes over."""
    with contextlib.suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_RSS)[0]) > 0:
            return limit
    return sys.maxsize


def in_bytes(count: float) -> str:
    """A size in the decimal units that `--memory-limit 4GB` uses."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.0f} PB"
