"""Flags that commands share, and flags made from the options that schemes declare."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

from spbatch.cli.terminal import explaining_errors
from spbatch.options import REQUIRED, Option, Options

if TYPE_CHECKING:
    from spbatch.engine.runners import Execution

Command = Callable[..., None]

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT",
        help="Folders (searched recursively), files, quoted patterns or URLs such as s3://...",
        show_default=False,
    ),
]
DataRange = Annotated[
    tuple[float, float] | None,
    typer.Option(
        "--range",
        metavar="LO HI",
        help="The intensity range. By default each image's own: 0 4095 for 12-bit data.",
    ),
]
Format = Annotated[
    str,
    typer.Option(
        "--format",
        metavar="FORMAT",
        help="same, tiff, png or zarr (OME-Zarr). Lossy inputs are always written losslessly.",
    ),
]


def output_flag(help: str) -> Any:
    return typer.Option("--output", "-o", metavar="OUT", help=help, show_default=False)


def _running(name: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=help, metavar=metavar, rich_help_panel="Running")


@dataclass(frozen=True)
class Running:
    """The flags that say how to run, none of which changes a result."""

    workers: Annotated[
        int | None, _running("--workers", "Tasks at a time. By default, one a core.", "N")
    ] = None
    memory_limit: Annotated[
        str | None,
        _running(
            "--memory-limit",
            "Such as 4GB, for this process or each worker. By default half the machine's.",
            "SIZE",
        ),
    ] = None
    tile: Annotated[
        int | None, _running("--tile", "Cut planes into blocks of at most N x N pixels.", "N")
    ] = None
    scheduler: Annotated[
        str | None,
        _running("--scheduler", "Run on a dask cluster: its address or scheduler file.", "ADDRESS"),
    ] = None
    wait: Annotated[
        float, _running("--wait", "How long to wait for the scheduler and a worker.", "SECONDS")
    ] = 15
    dry_run: Annotated[bool, _running("--dry-run", "Print the plan, and write nothing.")] = False
    overwrite: Annotated[
        bool, _running("--overwrite", "Allow an OUT that holds other results or other files.")
    ] = False
    debug: Annotated[bool, _running("--debug", "Stop at an error, with its traceback.")] = False

    def execution(self) -> Execution:
        from spbatch.engine.runners import Execution

        return Execution(**{f.name: getattr(self, f.name) for f in dataclasses.fields(Execution)})


def command(
    owners: Mapping[str, type[Options]] | None = None, panel: str | None = None
) -> Callable[[Command], Command]:
    """Give a command the `Running` flags as `running`, and explain its errors.

    Each option that the `owners` declare becomes a flag too; those given arrive as `options`.
    """

    def decorate(function: Command) -> Command:
        declared = _declared_parameters(owners or {}, panel)
        shared = _parameters(Running)

        @functools.wraps(function)
        def run(**given: Any) -> None:
            running = Running(**{name: given.pop(name) for name in shared})
            if declared:
                options = {name: given.pop(name) for name in declared}
                given["options"] = {name: v for name, v in options.items() if v is not None}
            with explaining_errors(running.debug):
                function(running=running, **given)

        own = _parameters(function, leave_out=("running", "options"))
        parameters = own | declared | shared
        run.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
        run.__annotations__ = {name: each.annotation for name, each in parameters.items()}
        return run

    return decorate


def _parameters(owner: Any, leave_out: tuple[str, ...] = ()) -> dict[str, inspect.Parameter]:
    hints = get_type_hints(owner, include_extras=True)
    return {
        name: parameter.replace(annotation=hints[name], kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in inspect.signature(owner).parameters.items()
        if name not in leave_out
    }


def _declared_parameters(
    owners: Mapping[str, type[Options]], panel: str | None
) -> dict[str, inspect.Parameter]:
    by_name: dict[str, dict[str, Option]] = {}
    for owner, options in owners.items():
        for name, option in options.declared().items():
            by_name.setdefault(name, {})[owner] = option

    parameters = {}
    for name, uses in by_name.items():
        first = next(iter(uses.values()))
        flag = typer.Option(
            "--" + name.replace("_", "-"),
            help=first.help,
            metavar={int: "N", float: "X", str: "NAME"}.get(first.kind),
            parser=_number if first.kind is float else None,
            show_default=_defaults(uses, named=len(owners) > 1) or False,
            rich_help_panel=panel,
        )
        annotation = Annotated[first.kind | None, flag]  # type: ignore[name-defined]
        parameters[name] = inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
        )
    return parameters


def _defaults(uses: Mapping[str, Option], named: bool) -> str:
    """Such as `mf, 2mf: 25; ae: 1`, which also tells the schemes that take the option."""
    owners_by_default: dict[Any, list[str]] = {}
    for owner, option in uses.items():
        owners_by_default.setdefault(option.default, []).append(owner)
    if not named:
        (default,) = owners_by_default
        return "" if default is False or default in (None, REQUIRED) else str(default)
    return "; ".join(
        f"{', '.join(owners)}: {'none' if default is None else default}"
        for default, owners in owners_by_default.items()
    )


def _number(text: str) -> float:
    """A number, which may be a percentage."""
    try:
        return float(f"{text[:-1].strip()}e-2" if text.endswith("%") else text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a number") from None
