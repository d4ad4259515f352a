"""`spectrafuse recluster`."""

from pathlib import Path
from typing import Any

import click

from spectrafuse_assets.cli import common
from spectrafuse_assets.cli.corrections import ROUND_OPTIONS, conclude, dry_run_option
from spectrafuse_assets.settings import DatabaseSettings, Settings

_OPTIONS = [*DatabaseSettings.model_fields, "engine", "mz_window_size", "mz_window_overlap"]


@click.command("recluster")
@click.option("--species", multiple=True, help="Only this species. Can be repeated.")
@click.option("--instrument", multiple=True, help="Only this instrument. Can be repeated.")
@click.option("--charge", multiple=True, type=int, help="Only this charge. Can be repeated.")
@click.option(
    "--identified/--no-identified",
    default=None,
    help="Only the identified DB, or only the no-ID DB.  [default: both]",
)
@dry_run_option
@common.model_options(Settings, [*_OPTIONS, *ROUND_OPTIONS])
@common.outdir_option
@common.json_option
def command(
    species: tuple[str, ...],
    instrument: tuple[str, ...],
    charge: tuple[int, ...],
    dry_run: bool,
    outdir: Path,
    as_json: bool,
    **flags: Any,
) -> None:
    """Cluster the stored members afresh, as one round of all datasets would.

    An option that is left out stays as the DB has it, whatever default is shown here. A new
    cluster takes the old ID that it shares most members with.
    """
    from spectrafuse_assets.maintenance.recluster import recluster
    from spectrafuse_assets.store.home import Home

    home = Home.open(outdir)
    with common.progress_bars():
        done = recluster(
            home,
            common.given(flags),
            species=species,
            instrument=instrument,
            charge=charge,
            dry_run=dry_run,
        )
    conclude(home, done, dry_run=dry_run, as_json=as_json)
