"""`spectrafuse withdraw`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spectrafuse_assets.cli import common
from spectrafuse_assets.cli.corrections import ROUND_OPTIONS, conclude, dry_run_option
from spectrafuse_assets.errors import InputError
from spectrafuse_assets.settings import Settings

if TYPE_CHECKING:
    from spectrafuse_assets.store.home import Home


@click.command("withdraw")
@click.argument("names", metavar="DATASET...", nargs=-1, required=True)
@click.option("--purge", is_flag=True, help="Also delete the spectra and downloads from the disk.")
@click.option("--yes", is_flag=True, help="Purge without asking.")
@dry_run_option
@common.model_options(Settings, ROUND_OPTIONS)
@common.outdir_option
@common.json_option
def command(
    names: tuple[str, ...],
    purge: bool,
    yes: bool,
    dry_run: bool,
    outdir: Path,
    as_json: bool,
    **flags: Any,
) -> None:
    """Take datasets out of the DB, as a round of its own.

    No other member moves. `rollback` undoes it, unless it was purged.
    """
    from spectrafuse_assets.maintenance.withdraw import withdraw
    from spectrafuse_assets.store.home import Home

    home = Home.open(outdir)
    if purge and not yes and not dry_run:
        _ask(home, list(names))
    with common.progress_bars():
        done = withdraw(home, names, purge=purge, dry_run=dry_run, options=common.given(flags))
    conclude(home, done, dry_run=dry_run, as_json=as_json)


def _ask(home: "Home", names: list[str]) -> None:
    from spectrafuse_assets.maintenance.purging import plan
    from spectrafuse_assets.maintenance.withdraw import check_names
    from spectrafuse_assets.store.snapshot import Snapshot

    head = Snapshot.head(home)
    check_names(head, names, purge=True)
    rounds = ", ".join(map(str, plan(head, names).rounds)) or "none"
    common.say(
        f"This deletes the spectra of {', '.join(names)} from {home.root}, and cannot be undone.\n"
        f"Rounds that it breaks, which can then be neither read nor rolled back to: {rounds}",
        err=True,
    )
    try:
        agreed = click.confirm("Purge?", err=True)
    except click.Abort:
        agreed = False
    if not agreed:
        raise InputError("nothing was changed. To purge without being asked, give --yes.")
