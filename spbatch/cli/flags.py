"""Flags that commands share, and flags made from the options that schemes declare."""

import dataclasses
import functools
import inspect
import shlex
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spbatch.cli import storage
from spbatch.cli.terminal import explaining_errors, quietly
from spbatch.core.options import REQUIRED, Option, Options
from spbatch.core.pixel_map import PixelMap

if TYPE_CHECKING:
    from spbatch.engine.run.runner import Execution

Function = Callable[..., None]

_INPUTS, _OUTPUTS, _RUNNING = "Reading the images", "Writing the results", "Running"


def flag(
    spelling: str,
    metavar: str | None,
    help: str,
    heading: str | None = None,
    choices: Iterable[str] = (),
    **settings: Any,
) -> Any:
    """The `choices` are offered by shell completion; the value is checked where it is used."""
    if offered := list(choices):
        settings["autocompletion"] = lambda: offered
    return typer.Option(
        *spelling.split(),
        metavar=metavar,
        help=help,
        rich_help_panel=heading,
        show_default=False,
        **settings,
    )


def output_flag(default: str) -> Any:
    return flag("--output -o", "OUT", f"The output folder. [{default}]")


def _defaults(uses: Mapping[str, Option], named: bool) -> str:
    """Such as ` [mf, 2mf: 25; ae: 1]`, which also tells the schemes that take the option."""
    owners_by_default: dict[Any, list[str]] = {}
    for owner, option in uses.items():
        owners_by_default.setdefault(option.default, []).append(owner)
    if not named:
        (default,) = owners_by_default
        if default is REQUIRED:
            return " [required]"
        return "" if default is None or default is False else f" [{default}]"
    parts = (
        ", ".join(owners) + ("" if default is None or default is False else f": {default}")
        for default, owners in owners_by_default.items()
    )
    return f" [{'; '.join(parts)}]"


def _exact_number(text: str) -> float:
    """A float would round the top of a 64-bit type."""
    return int(text) if text.lstrip("+-").isdecimal() else _number(text)


def _number(text: str) -> float:
    """A number, which may be a percentage."""
    try:
        return float(f"{text[:-1].strip()}e-2" if text.endswith("%") else text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a number") from None


Inputs = Annotated[list[str], typer.Argument(metavar="INPUT")]
Sample = Annotated[
    int | None, flag("--sample", "N", "Try only N images of each folder first.", _INPUTS)
]
DataRange = Annotated[
    tuple[float, float] | None,
    flag(
        "--range",
        "LO HI",
        "The intensity range. By default each image's own: 0 4095 for 12-bit data.",
        _INPUTS,
    ),
]
Dataset = Annotated[
    str | None,
    flag(
        "--dataset",
        "PATH",
        "Where the frames are in each HDF5 file. [as its convention says]",
        _INPUTS,
    ),
]
Bayer = Annotated[
    bool | None,
    flag(
        "--bayer/--no-bayer",
        None,
        "Planes are 2 x 2 colour mosaics: treat the colours apart. [as the file says]",
        _INPUTS,
    ),
]
Nodata = Annotated[
    float | None,
    flag(
        "--nodata",
        "V",
        "The value of missing pixels, which stay and affect no others. [as the file says]",
        _INPUTS,
        parser=_exact_number,
    ),
]
Format = Annotated[
    str,
    flag(
        "--format",
        "FORMAT",
        "same (the default), tiff, png, zarr (OME-Zarr) or hdf5. Outputs are never lossy.",
        _OUTPUTS,
        choices=("same", "tiff", "png", "zarr", "hdf5"),
    ),
]
SaveMask = Annotated[
    bool, flag("--save-mask", None, "Also write which pixels were replaced.", _OUTPUTS)
]
Provenance = Annotated[
    bool,
    flag(
        "--provenance", None, "Let each output say how it was made, where its format can.", _OUTPUTS
    ),
]
Debug = Annotated[bool, flag("--debug", None, "Stop at an error, with its traceback.", _RUNNING)]


def _running(spelling: str, metavar: str | None, help: str) -> Any:
    return flag(spelling, metavar, help, _RUNNING)


@dataclass(frozen=True)
class Running:
    """The flags that say how to run, none of which changes a result."""

    workers: Annotated[int | None, _running("--workers", "N", "Tasks at a time. [one a core]")] = (
        None
    )
    memory_limit: Annotated[
        str | None,
        _running(
            "--memory-limit",
            "SIZE",
            "Such as 4GB, for this process or each worker. [half the machine's]",
        ),
    ] = None
    tile: Annotated[
        int | None, _running("--tile", "N", "Cut planes into blocks of about N x N pixels.")
    ] = None
    scheduler: Annotated[
        str | None,
        _running(
            "--scheduler", "ADDRESS", "Run on a dask cluster: its address, or its scheduler file."
        ),
    ] = None
    wait: Annotated[
        float | None,
        _running("--wait", "SECONDS", "How long to wait for the scheduler, and for a worker. [15]"),
    ] = None
    storage_option: Annotated[
        list[str] | None,
        _running(
            "--storage-option",
            "[URL:]KEY=VALUE",
            "For fsspec, such as anon=true; with a URL, only for what lies there. Repeat it for "
            "several.",
        ),
    ] = None
    dry_run: Annotated[bool, _running("--dry-run", None, "Print the plan, and write nothing.")] = (
        False
    )
    overwrite: Annotated[
        bool, _running("--overwrite", None, "Allow an OUT that holds other results or other files.")
    ] = False
    redo: Annotated[
        bool,
        _running("--redo", None, "Also make again what is finished, such as by an older revision."),
    ] = False
    quiet: Annotated[bool, _running("--quiet -q", None, "Print only failures and errors.")] = False
    json: Annotated[
        bool, _running("--json", None, "Print the summary as JSON, on standard output.")
    ] = False
    debug: Debug = False

    def job_settings(self) -> dict[str, Any]:
        return {"redo": self.redo, "debug": self.debug}

    def execution_settings(self) -> dict[str, Any]:
        """The fields of `Execution` that were given."""
        names = "workers", "memory_limit", "tile", "scheduler", "wait"
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def execution(self) -> "Execution":
        from spbatch.engine.run.runner import Execution

        return Execution(**self.execution_settings())


def invocation() -> str:
    """The command line, less its secrets; empty where another program called the command."""
    words = storage.without_secrets(sys.argv[1:])
    return shlex.join(["spbatch", *words]) if "spbatch" in sys.argv[0] else ""


def command(
    owners: Mapping[str, type[Options]] | None = None,
    heading: str = "Options",
    without: Collection[str] = (),
) -> Callable[[Function], Function]:
    """Give a command the `Running` flags as `running`, and explain its errors.

    Each option that the `owners` declare becomes a flag too; those given arrive as `options`.
    `without` names switches of `Running` that mean nothing to this command.
    """
    declared = _declared_flags(owners or {}, heading)
    shared = {
        f.name: (f.type, f.default) for f in dataclasses.fields(Running) if f.name not in without
    }

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def run(**given: Any) -> None:
            running = Running(**{name: given.pop(name) for name in shared})
            if declared:
                options = {name: given.pop(name) for name in declared}
                given["options"] = {name: v for name, v in options.items() if v is not None}
            with (
                explaining_errors(running.debug),
                quietly(running.quiet),
                storage.granting(running.storage_option or ()),
            ):
                function(running=running, **given)

        # typer makes the flags from the signature.
        own = inspect.signature(function).parameters.values()
        parameters = [each for each in own if each.name not in ("running", "options")]
        parameters += [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind
            )
            for name, (kind, default) in (declared | shared).items()
        ]
        run.__dict__["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def _declared_flags(
    owners: Mapping[str, type[Options]], heading: str
) -> dict[str, tuple[Any, None]]:
    uses_by_name: dict[str, dict[str, Option]] = {}
    for owner, options in owners.items():
        for name, option in options.declared().items():
            uses_by_name.setdefault(name, {})[owner] = option

    metavars = {bool: None, PixelMap: "MAP", int: "N", float: "X", str: "NAME"}
    flags: dict[str, tuple[Any, None]] = {}
    for name, uses in uses_by_name.items():
        first = next(iter(uses.values()))
        text = first.help + _defaults(uses, named=len(owners) > 1)
        parser = _number if first.kind is float else None
        spelling = f"--{name.replace('_', '-')}"
        made = flag(spelling, metavars[first.kind], text, heading, first.choices, parser=parser)
        kind: Any = str if first.kind is PixelMap else first.kind
        flags[name] = Annotated[kind | None, made], None
    return flags
