"""`spectrafuse add`."""

import shlex
from pathlib import Path
from typing import Any

import click

from spectrafuse_assets.cli.common import print_json, say
from spectrafuse_assets.cli.datasets import checked_options, dataset_arguments, locate
from spectrafuse_assets.settings import HOME_VARIABLE, Settings, environment_options, parse

_OF_READING = {"identified", "decoy_prefix"}


@click.command("add")
@dataset_arguments
def command(
    paths: tuple[str, ...],
    outdir: Path,
    parquet_dir: tuple[str, ...],
    dataset_name: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Register datasets for the UI or `dagster asset materialize`.

    The options are stored with each dataset, and apply wherever it is then run from.
    """
    options = checked_options(flags)
    located = locate([*paths, *parquet_dir], dataset_name)

    from spectrafuse_assets.defs.instance import add_partitions, instance_folder, open_instance
    from spectrafuse_assets.intake.remote import is_remote
    from spectrafuse_assets.readers.dataset import open_dataset
    from spectrafuse_assets.store.home import Home
    from spectrafuse_assets.store.registry import register

    settings = parse(Settings, environment_options(Settings) | options)
    for name, location in located.items():
        if not is_remote(location):
            open_dataset(name, Path(location), **settings.model_dump(include=_OF_READING))
    home = Home.create(outdir)
    for name, location in located.items():
        register(home, name, location, options)
    with open_instance(home) as instance:
        add_partitions(home, instance, list(located))

    environment = {HOME_VARIABLE: str(home.root), "DAGSTER_HOME": str(instance_folder(home))}
    if as_json:
        print_json({"datasets": located, "environment": environment})
        return
    say(f"Registered {', '.join(located)}. Open `spectrafuse ui`, or run:\n")
    say(f"  export {' '.join(f'{key}={shlex.quote(path)}' for key, path in environment.items())}")
    for name in located:
        say(
            "  dagster asset materialize -m spectrafuse_assets.definitions --select '*' "
            f"--partition {shlex.quote(name)}"
        )
