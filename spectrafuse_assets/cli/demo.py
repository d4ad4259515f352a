"""`spectrafuse demo`."""

from pathlib import Path

import click

from spectrafuse_assets.cli.common import json_option, outdir_option, progress_bars, say
from spectrafuse_assets.errors import StoreError

_DATASETS = 3
_PSMS = 4000


@click.command("demo")
@outdir_option
@json_option
def command(outdir: Path, as_json: bool) -> None:
    """Simulate three datasets, and run them as rounds."""
    say(f"Simulating {_DATASETS} datasets of {_PSMS:,} PSMs. None of it is real data.", err=as_json)

    from spectrafuse_assets.cli.rounds import run_rounds
    from spectrafuse_assets.simulation.projects import simulate
    from spectrafuse_assets.store.home import Home
    from spectrafuse_assets.store.snapshot import Snapshot

    home = Home.create(outdir)
    folder = home.root / "simulated"
    manifest = Snapshot.head(home).manifest
    is_adopted = any(record.adopted_from for record in manifest.history)
    if is_adopted or not all(dataset.simulated for dataset in manifest.datasets):
        raise StoreError(
            f"{home.root} holds a DB of your own data, which simulated spectra must stay out of. "
            "Use another --outdir."
        )
    with progress_bars():
        projects = simulate(folder, datasets=_DATASETS, psms=_PSMS)
    located = {project.name: str(project) for project in projects}
    run_rounds(outdir, located, {}, one_round=False, as_json=as_json)
    say(f"{home.root} now holds simulated data. Give your own data another --outdir.", err=as_json)
