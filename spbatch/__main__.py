"""`python -m spbatch` is the `spbatch` command."""

from spbatch.cli import main

main()
