"""The `spbatch demo` command."""

from __future__ import annotations

from typing import Annotated

import typer

from spbatch.cli.flags import output_flag
from spbatch.cli.terminal import explaining_errors, say, shown


def demo(
    output: Annotated[
        str, output_flag("Where to put it. By default spbatch-demo.")
    ] = "spbatch-demo",
    debug: Annotated[bool, typer.Option("--debug", help="Show an error's traceback.")] = False,
) -> None:
    """Corrupt a few photographs, restore them, and say where to look."""
    with explaining_errors(debug):
        from spbatch import report
        from spbatch.cli.progress import watching
        from spbatch.demo import DENSITY, run_demo
        from spbatch.engine.walking import REPORT_FOLDER

        say(f"Corrupting {DENSITY:.0%} of the pixels of a few photographs, and restoring them.")
        say("The first run compiles the kernels, and takes longer than later ones.")
        with watching() as observer:
            results, picture = run_demo(output, observer)
        for sentence in report.headline(results):
            say(sentence)
        say(shown(picture), label="Before and after", colour="green")
        say(shown(results.output), label="Images", colour="green")
        say(shown(f"{results.output}/{REPORT_FOLDER}/report.html"), label="Report", colour="green")
        if results.failed:
            raise typer.Exit(1)
