"""`spectrafuse rollback`."""

from pathlib import Path

import click

from spectrafuse_assets.cli.common import json_option, outdir_option, print_json, progress_bars, say


@click.command("rollback")
@click.argument("number", metavar="ROUND", type=int)
@outdir_option
@json_option
def command(number: int, outdir: Path, as_json: bool) -> None:
    """Make a kept round the current one again.

    Later rounds stay on disk until the next round is made, so this can be undone until then.
    """
    from spectrafuse_assets.maintenance.rollback import roll_back
    from spectrafuse_assets.store.home import Home

    with progress_bars():
        record = roll_back(Home.open(outdir), number).manifest.history[-1]
    if as_json:
        print_json({"round": number, "members": record.members, "clusters": record.clusters})
    else:
        say(f"Round {number} is current: {record.members:,} members, {record.clusters:,} clusters.")
