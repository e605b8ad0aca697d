"""The entry point of `spbatch` and `python -m spbatch`."""

import gc
import os


def main() -> None:
    # Importing Numba and dask makes many objects and no garbage, and nothing here uses BLAS.
    gc.set_threshold(20_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from spbatch.cli import app

    try:
        app(prog_name="spbatch")
    finally:
        gc.freeze()  # Spares the interpreter a last search through them all.


if __name__ == "__main__":
    main()
