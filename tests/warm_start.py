"""The programs that `faults` kills, with their imports done and their kernels loaded."""

import gc
import tempfile
from pathlib import Path

from distributed.cli import dask_scheduler, dask_worker
from distributed.versions import get_versions
from typer.testing import CliRunner

import spbatch.cli
import spbatch.engine.run.cluster.runner
from spbatch.__main__ import main
from tests import faults

PROGRAMS = {"spbatch": main, "scheduler": dask_scheduler.main, "worker": dask_worker.main}

for load in faults.LOADS:
    with tempfile.TemporaryDirectory() as name:
        faults.prepare(Path(name), load)
get_versions()
CliRunner().invoke(spbatch.cli.app, ["process", "--help"])
gc.freeze()
