"""`spectrafuse report`."""

from pathlib import Path

import click

from spectrafuse_assets.cli.common import json_option, outdir_option, print_json, round_option, say


@click.command("report")
@click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="File to write.  [default: report.html in the output folder; report-round-N.html for "
    "an earlier round]",
)
@outdir_option
@round_option
@json_option
def command(output: Path | None, outdir: Path, round_number: int | None, as_json: bool) -> None:
    """Write report.html for the current round.

    It is one file that opens in any browser, offline. Every round refreshes it too.
    """
    from spectrafuse_assets.library.output import check_output
    from spectrafuse_assets.store.snapshot import Snapshot
    from spectrafuse_assets.web.report import write_report

    snapshot = Snapshot.open(outdir, round_number)
    if output:
        check_output(output, snapshot.home)
        output = output.resolve()
    elif round_number is not None and round_number != Snapshot.head(snapshot.home).number:
        output = snapshot.home.report.with_stem(f"report-round-{round_number}")
    path = write_report(snapshot, output)
    if as_json:
        print_json({"report": path, "round": snapshot.number})
    else:
        say(f"Wrote the report of round {snapshot.number} to {path}")
