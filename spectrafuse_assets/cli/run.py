"""`spectrafuse run`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from spectrafuse_assets.cli.corrections import dry_run_option
from spectrafuse_assets.cli.datasets import checked_options, dataset_arguments, locate
from spectrafuse_assets.errors import SpectraFuseError


@click.command("run")
@click.option("--one-round", is_flag=True, help="Merge all datasets in a single round.")
@dry_run_option
@dataset_arguments
def command(
    paths: tuple[str, ...],
    outdir: Path,
    parquet_dir: tuple[str, ...],
    dataset_name: str | None,
    one_round: bool,
    dry_run: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Merge datasets into the cluster DB, one round each.

    PATH is a project folder, a folder of project folders, a file of PSMs, search results or
    spectra, or a PRIDE accession to download. Later rounds inherit the options that shape the DB.
    """
    options = checked_options(flags)
    located = locate([*paths, *parquet_dir], dataset_name)
    _start_hashing(located)

    from spectrafuse_assets.cli.rounds import run_rounds

    run_rounds(outdir, located, options, one_round=one_round, as_json=as_json, dry_run=dry_run)


def _start_hashing(located: dict[str, str]) -> None:
    """Of the first dataset's first file, which takes as long as Dagster's start."""
    from spectrafuse_assets.formats.files import hash_ahead
    from spectrafuse_assets.readers.qpx.files import shards, view_entries

    path = Path(next(iter(located.values())))
    with suppress(OSError, SpectraFuseError):  # the round will say what is wrong
        entries = view_entries(path, "psm") if path.is_dir() else [path]
        hash_ahead([shard for entry in entries for shard in shards(entry)][:1])
