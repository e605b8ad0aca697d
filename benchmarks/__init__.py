"""Speed and quality, measured beside peers. Run each as `python -m benchmarks.NAME`."""

import os

# Peers and spbatch get one thread each. BLAS reads these once, when it is loaded.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"
