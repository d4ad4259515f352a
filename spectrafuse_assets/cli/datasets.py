"""From the paths and flags that a user types to registered datasets."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from spectrafuse_assets.cli.common import F, given, json_option, model_options, outdir_option
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.settings import Options, Settings, environment_options, parse

_PATH_OPTIONS = ("sdrf", "existing_cluster_db")


def dataset_arguments(function: F) -> F:
    decorators: list[Callable[[F], F]] = [
        click.argument("paths", nargs=-1, metavar="PATH..."),
        outdir_option,
        click.option("--parquet-dir", multiple=True, help="Another way to give a PATH."),
        click.option("--dataset-name", help="Else the folder's name, or the file's stem."),
        model_options(Settings),
        json_option,
    ]
    for decorator in reversed(decorators):
        function = decorator(function)
    return function


def checked_options(flags: dict[str, Any]) -> Options:
    """Paths become absolute, since Dagster may run the steps from another folder."""
    options = given(flags)
    parse(Settings, environment_options(Settings) | options)
    for name in set(_PATH_OPTIONS) & set(options):
        options[name] = str(Path(options[name]).expanduser().absolute())
    return options


def locate(paths: Sequence[str], dataset_name: str | None) -> dict[str, str]:
    """Each dataset's location, by its name."""
    from spectrafuse_assets.intake.remote import remote_location
    from spectrafuse_assets.readers.dataset import find_datasets
    from spectrafuse_assets.store.registry import check_name

    if not paths:
        raise click.UsageError("give at least one PATH: a project folder, or a file")
    located: dict[str, str] = {}
    for text in paths:
        remote = None if Path(text).exists() else remote_location(text)
        if remote:
            found = [(dataset_name or remote[0], remote[1])]
        else:
            found = [(name, str(path)) for name, path in find_datasets(Path(text), dataset_name)]
        for name, location in found:
            check_name(name)
            if located.setdefault(name, location) != location:
                raise InputError(
                    f"{located[name]} and {location} would both be dataset {name!r}. Put the "
                    "files of one dataset in one folder, or run them apart with --dataset-name."
                )
    return located
