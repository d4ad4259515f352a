"""`spectrafuse run`."""

from pathlib import Path
from typing import Any

import click

from spectrafuse_assets.cli.datasets import checked_options, dataset_arguments, locate


@click.command("run")
@click.option("--one-round", is_flag=True, help="Merge all datasets in a single round.")
@dataset_arguments
def command(
    paths: tuple[str, ...],
    outdir: Path,
    parquet_dir: tuple[str, ...],
    dataset_name: str | None,
    one_round: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Merge datasets into the cluster DB, one round each.

    PATH is a project folder, a folder of project folders, a QPX, mzML or MGF file, or a PRIDE
    accession to download. Options that shape the DB are inherited by later rounds.
    """
    options = checked_options(flags)
    located = locate([*paths, *parquet_dir], dataset_name)

    from spectrafuse_assets.cli.rounds import run_rounds

    run_rounds(outdir, located, options, one_round=one_round, as_json=as_json)
