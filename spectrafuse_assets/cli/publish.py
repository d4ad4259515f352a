"""`spectrafuse publish`."""

from pathlib import Path
from typing import Any

import click

from spectrafuse_assets.cli import common
from spectrafuse_assets.settings import Settings


@click.command("publish")
@click.option(
    "--output",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Write a release here instead: plain files, checksums, settings and datasets.",
)
@common.round_option
@common.model_options(Settings, ["min_quality_ratio", "threads", "scheduler"])
@common.outdir_option
@common.json_option
def command(
    output: Path | None, round_number: int | None, outdir: Path, as_json: bool, **flags: Any
) -> None:
    """Bring cluster_db/ and msp/ up to the current round.

    Only partitions that have changed are written.
    """
    from spectrafuse_assets.defs.sync import sync_partitions
    from spectrafuse_assets.library.publishing import published_library
    from spectrafuse_assets.maintenance.publish import publish, write_release
    from spectrafuse_assets.parallel import Runner
    from spectrafuse_assets.store.snapshot import Snapshot

    settings = common.settings_of(flags)
    runner = Runner(settings.thread_count, settings.scheduler)
    snapshot = Snapshot.open(outdir, round_number)
    home = snapshot.home
    if output:
        with common.progress_bars():
            files = write_release(snapshot, output, runner, settings.min_quality_ratio)
        result = {"round": snapshot.number, "output": output, "files": files}
        text = f"Wrote round {snapshot.number} to {output}: {files:,} files."
    elif snapshot.number != Snapshot.head(home).number:
        raise click.UsageError("--round needs --output: the output folder shows its current round")
    else:
        before = published_library(home)
        with common.progress_bars():
            library = publish(home, runner, settings.min_quality_ratio)
        sync_partitions(home)
        written = sum(not before or each not in before.files for each in library.files)
        total = len(library.files)
        result = {"round": library.round, "partitions": total, "partitions_written": written}
        text = (
            f"Round {library.round} is published: {written:,} of {total:,} partitions had changed."
        )
    common.print_json(result) if as_json else common.say(text)
