"""From the paths and flags that a user types to registered datasets."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from spectrafuse_assets.cli.common import F, given, json_option, model_options, outdir_option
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
    from spectrafuse_assets.intake.paths import locate_datasets

    if not paths:
        raise click.UsageError("give at least one PATH: a project folder, or a file")
    return locate_datasets(paths, dataset_name)
