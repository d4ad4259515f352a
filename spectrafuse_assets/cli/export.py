"""`spectrafuse export`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import click

from spectrafuse_assets.cli import common
from spectrafuse_assets.library.options import ExportFormat, ExportOptions
from spectrafuse_assets.settings import parse


@click.command("export")
@click.option("--format", type=click.Choice(get_args(ExportFormat)), required=True)
@click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    required=True,
    help="File to write, compressed if its name ends in .gz.",
)
@common.model_options(ExportOptions)
@common.outdir_option
@common.round_option
@common.json_option
def command(
    format: ExportFormat,
    output: Path,
    outdir: Path,
    round_number: int | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Write the library in a format that search engines load."""
    from spectrafuse_assets.library.export.exporting import MISFIT, export
    from spectrafuse_assets.store.snapshot import Snapshot

    options = parse(ExportOptions, common.given(flags))
    with common.progress_bars():
        result = export(Snapshot.open(outdir, round_number), format, output, options)
    for warning in result.warnings:
        common.say(f"Warning: {warning}", err=True)
    if as_json:
        common.print_json({"output": output, "format": format, **asdict(result)})
        return

    common.say(f"Wrote {result.entries:,} entries of {result.clusters:,} clusters to {output}")
    if options.decoys:
        lacking = result.entries - result.decoys
        note = f"; {lacking:,} entries have no reversal that could serve" if lacking else ""
        common.say(f"Added {result.decoys:,} decoys{note}")
    if result.estimated_fdr is not None:
        without = result.entries_without_pep
        note = f"; {without:,} entries have none" if without else ""
        common.say(f"Estimated FDR: {100 * result.estimated_fdr:.3g}% (the mean PEP{note})")
    elif options.identified:
        common.say("Estimated FDR: unknown, since no entry has a PEP")
    if result.filtered:
        common.print_table(["Filtered out", "Clusters"], result.filtered.items())
    if refused := [each for each in result.skipped.items() if each[0] != MISFIT]:
        common.print_table([f"Not possible in {format}", "Clusters"], refused)
    if misfits := result.skipped.get(MISFIT):
        common.say(f"Left out {misfits:,} clusters whose {MISFIT}; --keep-misfits keeps them")
    if format == "nist-msp" and options.identified and options.dialect == "nist":
        common.say("SpectraST and Skyline read some modifications otherwise: see --dialect")
    if result.unaligned_runs:
        common.say(
            f"Warning: {result.unaligned_runs:,} of the runs share too few peptides with the rest "
            "to be aligned, and were scaled by their own range of retention times.",
            err=True,
        )
