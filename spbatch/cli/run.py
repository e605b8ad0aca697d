"""The `spbatch run` command."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer

from spbatch.cli.flags import Running, command, output_flag
from spbatch.cli.terminal import SOME_FAILED, say, shown

if TYPE_CHECKING:
    from spbatch.report.sweep_records import Study
    from spbatch.workflow.model import Workflow


@command()
def run(
    running: Running,
    file: Annotated[str, typer.Argument(metavar="WORKFLOW.yaml", help="The workflow file.")],
    output: Annotated[
        str | None, output_flag("The output folder. By default the file's, or WORKFLOW-results.")
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option(
            "--input",
            "-i",
            metavar="INPUT",
            help="Images to use in place of the file's datasets. Repeat it for several.",
        ),
    ] = None,
) -> None:
    """Run a workflow file: a pipeline, or a sweep that finds the best settings."""
    from spbatch.cli.progress import watching
    from spbatch.engine.runners import Execution
    from spbatch.workflow import configured
    from spbatch.workflow.running import execute

    # A flag that is left at its default yields to the file.
    names = (field.name for field in dataclasses.fields(Execution))
    flags = {n: getattr(running, n) for n in names if getattr(running, n) != getattr(Running, n)}
    workflow = configured(file, output, [*(inputs or ())], **flags)
    if running.dry_run:
        _print_plan(workflow, running.overwrite)
        return
    with watching() as observer:
        study = execute(workflow, running.overwrite, observer, running.debug)
    _print_summary(workflow, study)
    if study.failed:
        raise typer.Exit(SOME_FAILED)


def _print_plan(workflow: Workflow, overwrite: bool) -> None:
    from spbatch.report.text import counted, printable
    from spbatch.workflow.running import count_finished, prepare

    lines = [f"Output: {shown(workflow.output)}"]
    for series in prepare(workflow, overwrite):
        runs, images = len(series.points), len(series.inventory.inputs)
        lines.append(
            f"{series.experiment.name or 'Work'}: {counted(runs, 'run')} on "
            f"{counted(images, 'image')}; {count_finished(series, overwrite):,} of "
            f"{counted(runs * images, 'result')} already done"
        )
    print(*map(printable, lines), sep="\n")


def _print_summary(workflow: Workflow, study: Study) -> None:
    from spbatch.engine.walking import REPORT_FOLDER
    from spbatch.report import headline
    from spbatch.report.sweep_records import study_verdict

    if workflow.size == 1:
        sentences = headline(study.trials[0].results)
    else:
        sentences = [sentence.text for sentence in study_verdict(study)]
    for sentence in sentences:
        say(sentence)
    for sweep in study.sweeps:
        if sweep.best and len(sweep.settings) > 1:
            label = f"Best of {sweep.name}" if sweep.name else "Best"
            say(sweep.best.command, label=label, colour="green")
    if any(experiment.keep_images for experiment in workflow.experiments):
        say(shown(study.output), label="Images", colour="green")
    say(shown(f"{study.output}/{REPORT_FOLDER}/report.html"), label="Report", colour="green")
