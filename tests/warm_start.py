"""The programs that `faults` kills, with their imports done and their kernels loaded."""

import numpy as np
from distributed.cli import dask_scheduler, dask_worker

import spbatch.cli
import spbatch.engine.run.cluster.runner
import spbatch.report
from spbatch.__main__ import main

PROGRAMS = {"spbatch": main, "scheduler": dask_scheduler.main, "worker": dask_worker.main}

spbatch.denoise(np.eye(64, dtype=np.uint8), "2mf")
spbatch.denoise(np.ones((5, 64, 64), np.uint16), "outliers")
