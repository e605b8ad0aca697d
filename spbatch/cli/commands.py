"""The commands that run one job over files."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from spbatch.cli.flags import DataRange, Format, Inputs, Running, command, output_flag
from spbatch.metrics.entropy import EntropyMap
from spbatch.metrics.scores import Scoring
from spbatch.schemes import DEFAULT_SCHEME, SCHEMES, make_scheme
from spbatch.schemes.noise import Noise


@command(SCHEMES, panel="Scheme options (the defaults name the schemes that take each)")
def process(
    running: Running,
    options: dict[str, Any],
    inputs: Inputs,
    output: Annotated[
        str | None, output_flag("The output folder. By default INPUT-denoised.")
    ] = None,
    scheme: Annotated[
        str,
        typer.Option(
            "--scheme",
            metavar="SCHEME",
            help=f"One of {', '.join(SCHEMES)}. Use adaptive for salt-and-pepper noise, "
            "and outliers for the hot pixels of detectors.",
        ),
    ] = DEFAULT_SCHEME,
    reference: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Clean images to score against, paired by path."),
    ] = None,
    data_range: DataRange = None,
    output_format: Format = "same",
    save_mask: Annotated[
        bool, typer.Option("--save-mask", help="Also write which pixels were replaced.")
    ] = False,
) -> None:
    """Denoise images, and report how it went. Run it again to resume."""
    _run(
        "process",
        inputs,
        output,
        running,
        reference,
        transform=make_scheme(scheme, options),
        scoring=None if reference is None else Scoring(),
        data_range=data_range,
        output_format=output_format,
        save_mask=save_mask,
    )


@command({"noise": Noise})
def noise(
    running: Running,
    options: dict[str, Any],
    inputs: Inputs,
    output: Annotated[str | None, output_flag("The output folder. By default INPUT-noisy.")] = None,
    data_range: DataRange = None,
    output_format: Format = "same",
) -> None:
    """Corrupt clean images with seeded salt-and-pepper noise."""
    _run(
        "noise",
        inputs,
        output,
        running,
        transform=Noise.build(options, "noise"),
        data_range=data_range,
        output_format=output_format,
    )


@command()
def compare(
    running: Running,
    reference: Annotated[str, typer.Argument(metavar="REFERENCE", help="The clean images.")],
    candidates: Annotated[
        list[str],
        typer.Argument(metavar="CANDIDATE", help="Sets to score, paired with it by path."),
    ],
    output: Annotated[
        str | None, output_flag("The report's folder. By default REFERENCE-comparison.")
    ] = None,
    data_range: DataRange = None,
    gaussian_weights: Annotated[
        bool, typer.Option("--gaussian-weights", help="Use a Gaussian window in SSIM.")
    ] = False,
) -> None:
    """Score sets of images from any tool against clean ones, side by side."""
    scoring = Scoring(gaussian=gaussian_weights)
    _run("compare", candidates, output, running, reference, scoring=scoring, data_range=data_range)


@command({"entropy": EntropyMap}, panel="Entropy")
def entropy(
    running: Running,
    options: dict[str, Any],
    inputs: Inputs,
    output: Annotated[
        str | None, output_flag("The output folder. By default INPUT-entropy.")
    ] = None,
    data_range: DataRange = None,
    output_format: Annotated[
        str, typer.Option("--format", metavar="FORMAT", help="tiff or zarr.")
    ] = "tiff",
) -> None:
    """Write each image's entropy map, as floating-point values from 0 to 1."""
    _run(
        "entropy",
        inputs,
        output,
        running,
        transform=EntropyMap(**options),
        data_range=data_range,
        output_format=output_format,
    )


def _run(
    name: str,
    inputs: list[str],
    output: str | None,
    running: Running,
    reference: str | None = None,
    **settings: Any,
) -> None:
    from spbatch.batch import output_folder
    from spbatch.cli.launch import launch
    from spbatch.engine.job import Job

    named_after = [reference] if reference and name == "compare" else inputs
    folder = output_folder(name, named_after, output)
    job = Job(command=name, output=folder, debug=running.debug, **settings)
    launch(job, inputs, running, reference)
