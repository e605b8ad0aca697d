"""The `spbatch` command. Only what `--help` needs is imported before a command runs."""

from __future__ import annotations

from typing import Annotated

import typer

from spbatch import __version__
from spbatch.cli import commands, demo, run

app = typer.Typer(
    help="Remove salt-and-pepper noise and hot pixels from large image sets.",
    epilog="Exit status: 0 all done, 1 some inputs failed, 2 wrong call, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    commands.process,
    commands.noise,
    commands.compare,
    commands.entropy,
    run.run,
    demo.demo,
):
    app.command(no_args_is_help=_command is not demo.demo)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"spbatch {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass
