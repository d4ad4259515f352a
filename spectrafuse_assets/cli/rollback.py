"""`spectrafuse rollback`."""

from pathlib import Path
from typing import Any

import click

from spectrafuse_assets.cli.common import (
    json_option,
    model_options,
    outdir_option,
    print_json,
    progress_bars,
    say,
    settings_of,
)
from spectrafuse_assets.settings import Settings


@click.command("rollback")
@click.argument("number", metavar="ROUND", type=int)
@model_options(Settings, ["publish"])
@outdir_option
@json_option
def command(number: int, outdir: Path, as_json: bool, **flags: Any) -> None:
    """Make a kept round the current one again.

    Later rounds stay readable, so another rollback can undo this.
    """
    from spectrafuse_assets.defs.sync import sync_partitions
    from spectrafuse_assets.maintenance.rollback import roll_back
    from spectrafuse_assets.store.home import Home

    home = Home.open(outdir)
    with progress_bars():
        record = roll_back(home, number, publish=settings_of(flags).publish).manifest.history[-1]
    sync_partitions(home)
    if as_json:
        print_json({"round": number, "members": record.members, "clusters": record.clusters})
    else:
        say(f"Round {number} is current: {record.members:,} members, {record.clusters:,} clusters.")
