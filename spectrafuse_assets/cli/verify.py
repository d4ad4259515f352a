"""`spectrafuse verify`."""

from pathlib import Path

import click

from spectrafuse_assets.cli.common import (
    json_option,
    outdir_option,
    print_json,
    progress_bars,
    round_option,
    say,
)
from spectrafuse_assets.errors import StoreError


@click.command("verify")
@outdir_option
@round_option
@json_option
def command(outdir: Path, round_number: int | None, as_json: bool) -> None:
    """Check checksums, schemas, keys, counts, and the MSP against the DB."""
    from spectrafuse_assets.maintenance.verify import verify
    from spectrafuse_assets.store.home import Home

    with progress_bars():
        verdict = verify(Home.open(outdir), round_number)
    if as_json:
        print_json({"ok": not verdict.faults, **verdict._asdict()})
    elif not verdict.faults:
        sound = f"Round {verdict.round} is sound: {verdict.files:,} files checked."
        say("\n".join([sound if verdict.round else "There is no round yet.", *verdict.notes]))
    if verdict.faults:
        raise StoreError("\n  ".join([f"round {verdict.round} is not sound:", *verdict.faults]))
