"""Options and terminal output that the commands share."""

import json
import sys
import types
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

import click
from pydantic import BaseModel
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from spectrafuse_assets import progress
from spectrafuse_assets.settings import (
    Options,
    Settings,
    default_outdir,
    environment_options,
    parse,
)

F = TypeVar("F", bound=Callable[..., Any])

outdir_option = click.option(
    "--outdir",
    type=click.Path(file_okay=False, path_type=Path),
    default=default_outdir,
    help="Output folder.  [default: $SPECTRAFUSE_HOME, then ./results]",
)
round_option = click.option(
    "--round",
    "round_number",
    type=int,
    metavar="N",
    help="Read the DB as this round left it.  [default: the current round]",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def model_options(model: type[BaseModel], only: Sequence[str] | None = None) -> Callable[[F], F]:
    """A flag for each field. One that is not given arrives as None: see `given`."""

    def decorate(function: F) -> F:
        for name, field in reversed(model.model_fields.items()):
            if only is not None and name not in only:
                continue
            flag = name.replace("_", "-")
            default = field.get_default(call_default_factory=True)
            if isinstance(default, list | tuple):
                default = ", ".join(map(str, default)) or None
            text = field.description or ""
            text += "" if default is None else f"  [default: {default}]"
            kind = _without_none(field.annotation)
            many = get_origin(kind) in (list, tuple)
            function = click.option(
                f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}",
                name,
                type=_click_type(get_args(kind)[0] if many else kind),
                multiple=many,
                default=None,
                help=text,
            )(function)
        return function

    return decorate


def given(flags: dict[str, Any]) -> Options:
    return {name: value for name, value in flags.items() if value not in (None, ())}


def settings_of(flags: dict[str, Any]) -> Settings:
    """Of these flags alone; one that is not given may be set in the environment."""
    environment = environment_options(Settings)
    return parse(Settings, {n: environment[n] for n in flags if n in environment} | given(flags))


def _without_none(annotation: Any) -> Any:
    if get_origin(annotation) in (Union, types.UnionType):
        return next(each for each in get_args(annotation) if each is not type(None))
    return annotation


def _click_type(kind: Any) -> Any:
    if get_origin(kind) is Literal:
        return click.Choice(get_args(kind))
    return kind if kind in (bool, int, float) else str


def say(text: str, *, err: bool = False) -> None:
    click.echo("\n".join(map(_printable, text.split("\n"))), err=err)


def print_json(result: Any) -> None:
    click.echo(json.dumps(result, indent=2, default=str))


def print_table(
    columns: Sequence[str], rows: Iterable[Sequence[Any]], title: str | None = None
) -> None:
    """Numbers and shares align right. Cells are text, never markup."""
    cells = [list(row) for row in rows]
    table = Table(title=Text(_printable(title)) if title else None, title_justify="left")
    for position, name in enumerate(columns):
        numeric = any(
            isinstance(row[position], int | float) or str(row[position]).endswith("%")
            for row in cells
        )
        table.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in cells:
        table.add_row(*(Text(_cell(value)) for value in row))
    # A pipe has no width, and a folded ID could not be searched for.
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:,}" if type(value) is int else _printable(str(value))


def _printable(text: str) -> str:
    """Names come from input files, and must not steer the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show the steps' progress on a terminal's standard error."""
    console = Console(stderr=True)
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )

    @contextmanager
    def listener(description: str, total: int | None) -> Iterator[progress.Advance]:
        task = bars.add_task(_printable(description), total=total)
        try:
            yield lambda done: bars.advance(task, done)
        finally:
            bars.remove_task(task)

    with bars, progress.listening(listener):
        yield
