"""`spectrafuse report`."""

from pathlib import Path

import click

from spectrafuse_assets.cli.common import json_option, outdir_option, print_json, round_option, say


@click.command("report")
@outdir_option
@round_option
@json_option
def command(outdir: Path, round_number: int | None, as_json: bool) -> None:
    """Write report.html for the current round.

    It is one file that opens in any browser, offline. Every round refreshes it too.
    """
    from spectrafuse_assets.store.snapshot import Snapshot
    from spectrafuse_assets.web.report import write_report

    snapshot = Snapshot.open(outdir, round_number)
    path = write_report(snapshot)
    if as_json:
        print_json({"report": path, "round": snapshot.number})
    else:
        say(f"Wrote the report of round {snapshot.number} to {path}")
